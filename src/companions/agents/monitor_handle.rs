//! runagents' hold on one program: its process group, and the socket to its warden.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::sys::socket::{
    AddressFamily, MsgFlags, Shutdown, SockFlag, SockType, recv, send, shutdown, socketpair,
};

use super::launch::Recipe;
use super::monitor;
use super::monitor_protocol::{LONGEST_PACKET, News, Stance};
use super::program_state::Wish;
use crate::error::{Context, SystemError};
use crate::sys::cgroup::Cgroup;
use crate::sys::process::{self, Fork, Pid};
use crate::sys::retry_on_eintr;

pub(super) enum Heard {
    Nothing,
    News(News),
    /// The warden has gone without its last word.
    Lost,
}

pub(super) struct Ward {
    pub warden: Pid,
    pub socket: OwnedFd,
    pub has_news: bool,
    tree: Option<Cgroup>,
    /// Once it has started.
    leader: Option<Pid>,
    /// What was last done with it.
    state: Wish,
    /// The last that the warden was told.
    stance: Stance,
    has_strays: bool,
}

impl Ward {
    /// The warden runs no other program, so it calls `shed` to close what is not its own.
    pub fn start(
        recipe: &Recipe,
        streams: [OwnedFd; 3],
        tree: Option<Cgroup>,
        shed: impl FnOnce(),
    ) -> Result<Self, SystemError> {
        let forked = socketpair(
            AddressFamily::Unix,
            SockType::SeqPacket,
            None,
            SockFlag::SOCK_CLOEXEC,
        )
        .context("cannot make a socket pair")
        .and_then(|pair| Ok((pair, process::fork().context("cannot fork")?)));
        match forked.inspect_err(|_| _ = tree.as_ref().map(Cgroup::remove))? {
            ((socket, _), Fork::Parent { child }) => Ok(Self {
                warden: child,
                socket,
                has_news: false,
                tree,
                leader: None,
                state: Wish::Hold,
                stance: Stance::Run,
                has_strays: false,
            }),
            ((ours, theirs), Fork::Child) => {
                drop(ours);
                shed();
                monitor::serve(recipe, streams, &theirs, tree.as_ref())
            }
        }
    }

    /// Waits until the program is ready to be resumed, or cannot be. Any other news is left to be heard.
    pub fn await_start(&mut self) {
        if let Heard::News(News::Started(leader)) = self.receive(MsgFlags::MSG_PEEK) {
            self.leader = Some(leader);
        }
    }

    /// All that waits, up to the warden's last word.
    pub fn hear_all(&mut self) -> Vec<Heard> {
        self.has_news = false;
        let mut all = Vec::new();
        while !matches!(
            all.last(),
            Some(Heard::Nothing | Heard::Lost | Heard::News(News::Ended(..)))
        ) {
            all.push(self.receive(MsgFlags::MSG_DONTWAIT));
        }
        // To answer each of a backlog would put runagents further behind.
        if let [
            ..,
            Heard::News(News::Measured {
                stance,
                has_had_strays,
                ..
            }),
            Heard::Nothing,
        ] = all[..]
        {
            self.insist(stance, has_had_strays);
        }
        all
    }

    fn receive(&self, flags: MsgFlags) -> Heard {
        let mut packet = [0; LONGEST_PACKET];
        match retry_on_eintr(|| recv(self.socket.as_raw_fd(), &mut packet, flags)) {
            Err(Errno::EAGAIN) => Heard::Nothing,
            result => result
                .ok()
                .and_then(|len| News::decode(&packet[..len]))
                .map_or(Heard::Lost, Heard::News),
        }
    }

    pub fn grant(&mut self, wish: Wish) {
        if std::mem::replace(&mut self.state, wish) != wish {
            self.signal_group();
            match wish {
                Wish::End => _ = shutdown(self.socket.as_raw_fd(), Shutdown::Write),
                // A quick exchange costs the warden nothing, unless there are strays.
                _ if self.has_strays || self.stance == Stance::Hold => self.tell_warden(),
                _ => {}
            }
        }
    }

    /// After a measurement: corrects the warden, and stops a program that has had itself continued.
    fn insist(&mut self, stance: Stance, has_strays: bool) {
        self.has_strays = has_strays;
        if self.state == Wish::Hold {
            self.signal_group();
        }
        if Some(stance) != self.due_stance() {
            self.tell_warden();
        }
    }

    fn signal_group(&self) {
        let signal = match self.state {
            Wish::Hold => Signal::SIGSTOP,
            Wish::Run => Signal::SIGCONT,
            Wish::End => Signal::SIGKILL,
        };
        self.leader
            .into_iter()
            .for_each(|leader| _ = leader.signal_survivors(Some(signal)));
    }

    fn due_stance(&self) -> Option<Stance> {
        match self.state {
            Wish::Hold => Some(Stance::Hold),
            Wish::Run => Some(Stance::Run),
            Wish::End => None,
        }
    }

    /// An order that does not fit is given again by `insist`.
    fn tell_warden(&mut self) {
        if let Some(order) = self.due_stance() {
            self.stance = order;
            let _ = send(
                self.socket.as_raw_fd(),
                &[order as u8],
                MsgFlags::MSG_DONTWAIT,
            );
        }
    }

    /// Collects the warden. If it was lost, `sweep` is to kill its orphans.
    pub fn dismiss(self, sweep: Option<impl FnOnce()>) {
        drop(self.socket);
        let _ = self.warden.signal(Signal::SIGKILL);
        let _ = process::await_exit(self.warden);
        if let Some(sweep) = sweep {
            self.tree.iter().for_each(Cgroup::kill);
            sweep();
            let _ = self.tree.as_ref().map(Cgroup::remove);
        }
    }
}
