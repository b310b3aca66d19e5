//! The process between runagents and one program.
//!
//! It inherits the program's orphans, so all that descend from the program descend from it, with or without
//! a cgroup. It reads `/proc` so that runagents need not, and it kills them all when its socket closes,
//! which that does even if runagents is killed.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::prctl::{set_child_subreaper, set_pdeathsig};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::socket::{MsgFlags, recv, send};
use nix::unistd::{pipe2, read, write};

use super::accounting::{Census, kill_descendants};
use super::launch::Recipe;
use super::limits::Totals;
use super::monitor_protocol::{self, LONGEST_PACKET, News, Stance};
use crate::cli::Exit;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::exec::begin_session;
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::is_ready;
use crate::sys::pipe::unread_bytes;
use crate::sys::process::{self, Fork, Pid};
use crate::sys::procfs::children;

const DEFAULT_INTERVAL: Duration = Duration::from_millis(1);

/// While nothing stirs the interval doubles, up to these.
const LONGEST_REST: Duration = Duration::from_millis(16);
const LONGEST_REST_IN_HOLD: Duration = Duration::from_millis(256);

/// A running program's rest is longer in a crowd, whose wardens could otherwise starve runagents.
const REST_PER_PROGRAM: Duration = Duration::from_millis(2);

/// A pause is this many times as long as the measuring was, up to the longest.
const REST_PER_WORK: u32 = 20;
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// The whole life of a warden.
pub(super) fn serve(
    recipe: &Recipe,
    streams: [OwnedFd; 3],
    socket: &OwnedFd,
    tree: Option<&Cgroup>,
) -> ! {
    let last = match Warden::start(recipe, streams, socket, tree) {
        Ok(mut warden) => {
            warden.watch();
            warden.finish()
        }
        Err(error) => News::Ended(Totals::default(), Err(error.to_string())),
    };
    let _ = tree.map(Cgroup::remove);
    tell(socket, &last, MsgFlags::empty());
    std::process::exit(Exit::Success.code().into())
}

/// Unlike `write`, `send` does not count among the bytes written.
fn tell(socket: &OwnedFd, news: &News, flags: MsgFlags) {
    let _ = send(socket.as_raw_fd(), &news.encode(), flags);
}

/// runagents has closed the socket.
struct Dismissed;

fn is_closed_and_empty(pipe: &OwnedFd) -> bool {
    is_ready(pipe.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(true)
        && unread_bytes(pipe.as_fd()) == Ok(0)
}

struct Warden<'a> {
    recipe: &'a Recipe<'a>,
    socket: &'a OwnedFd,
    tree: Option<&'a Cgroup>,
    signals: Signals,
    /// It is collected last, so that runagents never signals a number that is another's.
    program: Pid,
    /// It says why there was no exec.
    complaints: OwnedFd,
    has_executed: bool,
    is_over: bool,
    census: Census,
    stance: Stance,
    has_had_strays: bool,
}

impl<'a> Warden<'a> {
    fn start(
        recipe: &'a Recipe<'a>,
        streams: [OwnedFd; 3],
        socket: &'a OwnedFd,
        tree: Option<&'a Cgroup>,
    ) -> Result<Self, SystemError> {
        begin_session()?;
        let signals = Signals::catch(&[Signal::SIGCHLD])?;
        SigSet::all()
            .thread_block()
            .and_then(|()| process::set_nocldstop())
            .and_then(|()| set_child_subreaper(true))
            // Were it stopped, it would not see its socket close.
            .and_then(|()| set_pdeathsig(Signal::SIGCONT))
            .context("cannot become the program's warden")?;
        let (complaints, mouth) =
            pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).context("cannot make a pipe")?;
        let warden = Pid::own();
        let Fork::Parent { child: program } = process::fork().context("cannot fork")? else {
            let failure = recipe.follow(&streams, warden);
            let _ = write(mouth, failure.to_string().as_bytes());
            std::process::exit(Exit::System.code().into())
        };
        process::await_stop(program);
        let mut census = Census::default();
        // The warden does its work without a cgroup too.
        let tree = tree.filter(|tree| census.overlook_writes(|| tree.admit(program)).is_ok());
        tell(socket, &News::Started(program), MsgFlags::empty());
        Ok(Self {
            recipe,
            socket,
            tree,
            signals,
            program,
            complaints,
            has_executed: false,
            is_over: false,
            census,
            stance: Stance::Run,
            has_had_strays: false,
        })
    }

    /// Until runagents closes the socket.
    fn watch(&mut self) {
        let interval = self.recipe.settings.interval.unwrap_or(DEFAULT_INTERVAL);
        let mut pause = interval;
        loop {
            let began = Instant::now();
            let stirs = self.measure();
            pause = match stirs {
                // It has only to wait for its dismissal.
                _ if self.is_over => LONGEST_REST_IN_HOLD,
                true => interval,
                false => (pause * 2).min(self.longest_rest()).max(interval),
            };
            let rest = (began.elapsed() * REST_PER_WORK).min(LONGEST_PAUSE);
            let rested = Instant::now();
            while let Some(left) = pause.max(rest).checked_sub(rested.elapsed()) {
                self.wait(left);
                match self.last_order() {
                    Err(Dismissed) => return,
                    Ok(Some(stance)) if stance != self.stance => {
                        self.adopt(stance);
                        pause = interval;
                    }
                    Ok(_) => {}
                }
                if !self.signals.take().is_empty() && self.collect_orphans() {
                    break;
                }
            }
        }
    }

    fn longest_rest(&self) -> Duration {
        match self.stance {
            Stance::Hold => LONGEST_REST_IN_HOLD,
            Stance::Run => LONGEST_REST.max(REST_PER_PROGRAM * self.recipe.programs as u32),
        }
    }

    fn wait(&self, longest: Duration) {
        let mut both = [self.socket.as_fd(), self.signals.as_fd()]
            .map(|it| PollFd::new(it, PollFlags::POLLIN));
        // A longer time may not fit a `time_t`.
        let _ = ppoll(
            &mut both,
            Some(longest.min(Duration::from_secs(3600)).into()),
            None,
        );
    }

    /// Returns whether the program is over.
    fn collect_orphans(&mut self) -> bool {
        let has_ended = process::has_ended(self.program);
        let orphans = || {
            children(Pid::own())
                .into_iter()
                .filter(|&child| child != self.program)
        };
        orphans().for_each(|orphan| self.census.collect(orphan));
        has_ended && !(self.recipe.settings.waits_for_children && orphans().next().is_some())
    }

    /// Returns whether anything stirs.
    fn measure(&mut self) -> bool {
        self.is_over = process::has_ended(self.program) && self.collect_orphans();
        let taken = monitor_protocol::clock();
        // Until the exec it is a copy of runagents, for which no program is to answer.
        self.has_executed = self.has_executed || is_closed_and_empty(&self.complaints);
        let stirs = self.has_executed && self.census.take(self.program, self.tree);
        self.has_had_strays |= !self.census.strays.is_empty();
        if self.stance == Stance::Hold {
            self.signal_strays(Signal::SIGSTOP);
        }
        let Self {
            stance,
            has_had_strays,
            is_over,
            ..
        } = *self;
        let news = News::Measured {
            totals: self.census.totals,
            taken,
            stance,
            has_had_strays,
            is_over,
        };
        // If it does not fit, the next says as much, except for the time of the end.
        tell(
            self.socket,
            &news,
            if is_over {
                MsgFlags::empty()
            } else {
                MsgFlags::MSG_DONTWAIT
            },
        );
        stirs
    }

    fn last_order(&self) -> Result<Option<Stance>, Dismissed> {
        let (mut order, mut last) = ([0], None);
        loop {
            match recv(self.socket.as_raw_fd(), &mut order, MsgFlags::MSG_DONTWAIT) {
                Ok(1..) => last = Stance::decode(order[0].into()),
                Err(Errno::EAGAIN) => return Ok(last),
                Ok(0) | Err(_) => return Err(Dismissed),
            }
        }
    }

    fn adopt(&mut self, stance: Stance) {
        self.stance = stance;
        if self.has_had_strays {
            self.census.take(self.program, self.tree);
            self.signal_strays(if stance == Stance::Hold {
                Signal::SIGSTOP
            } else {
                Signal::SIGCONT
            });
        }
    }

    fn signal_strays(&self, signal: Signal) {
        self.census
            .strays
            .iter()
            .for_each(|stray| _ = stray.signal(signal));
    }

    fn finish(mut self) -> News {
        self.program.signal_survivors(Some(Signal::SIGKILL));
        self.tree
            .into_iter()
            .for_each(|tree| self.census.overlook_writes(|| tree.kill()));
        let mut exit = Err("it may not be signalled, and is left running".to_owned());
        kill_descendants(&[], |child, end| {
            if child == self.program {
                exit = Ok(end);
            }
        });
        self.census.take(self.program, self.tree);
        let mut complaint = [0; LONGEST_PACKET];
        match read(&self.complaints, &mut complaint) {
            Ok(len @ 1..) => News::Ended(
                Totals::default(),
                Err(String::from_utf8_lossy(&complaint[..len]).into()),
            ),
            _ => News::Ended(self.census.totals, exit),
        }
    }
}
