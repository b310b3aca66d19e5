//! perpshd's loop: datagrams in, in their order, and the processes' output out, by turns.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};
use std::{mem, thread};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::errno::Errno;
use nix::sys::signal::Signal::{SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGTERM};
use nix::unistd::geteuid;

use super::access::AccessPolicy;
use super::channels::{ChannelAction, ChannelTable, MAX_CHANNELS};
use super::flow::OutputAction;
use super::launch::{Launched, launch};
use super::peer::Peer;
use super::process::{ChannelProcess, NextReply};
use super::sockets::ServerSockets;
use crate::cli::{info, warn};
use crate::companions::shell::message::{ChannelId, ShellFrame, ShellReply, ShellRequest, Spawn};
use crate::companions::signals::Signals;
use crate::error::{Context, OsError, SystemError};
use crate::sys::descriptors::{close_all_on_exec, open_null_stdio};
use crate::sys::process::{Pid, reap};
use crate::text::escaped;

const SIGNALS: Token = Token(1);

/// Pieces of output in one turn, after which datagrams have theirs.
const MAX_REPLIES_PER_TURN: usize = 64;

/// How long an exec is waited for, so that `pid` comes before the answers to later requests.
const EXEC_TIMEOUT: Duration = Duration::from_millis(20);

/// Nothing tells when a peer has read, so output that must wait is tried again, ever more slowly.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(1);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(50);

/// Between SIGTERM and SIGKILL, when perpshd ends.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// What came of a channel's turn.
enum TurnResult {
    Progressed,
    Blocked,
    Idle,
}

pub(super) struct ShellServer {
    poll: Poll,
    signals: Signals,
    sockets: ServerSockets,
    table: ChannelTable,
    processes: BTreeMap<ChannelId, ChannelProcess>,
    /// The channels that may have something to do, in the order of their turns.
    run_queue: VecDeque<ChannelId>,
    retry_delay: Duration,
    /// Children whose channels were reclaimed, and which have yet to be reaped.
    unreaped: Vec<Pid>,
}

/// All of its descriptors have the same.
fn token_of(process: &ChannelProcess) -> Token {
    Token(process.pid.get() as usize + SIGNALS.0)
}

impl ShellServer {
    pub fn open(access: &AccessPolicy) -> Result<Self, SystemError> {
        open_null_stdio().context("cannot open /dev/null")?;
        close_all_on_exec();
        let signals = Signals::catch(&[SIGCHLD, SIGHUP, SIGINT, SIGTERM])?;
        let sockets = ServerSockets::open(access)?;
        let poll = Poll::new().context("cannot make an event queue")?;
        sockets
            .watch(poll.registry())
            .context("cannot make an event queue")?;
        poll.registry()
            .register(
                &mut SourceFd(&signals.as_fd().as_raw_fd()),
                SIGNALS,
                Interest::READABLE,
            )
            .context("cannot make an event queue")?;
        sockets.announce();
        let table = ChannelTable::new(geteuid().is_root());
        Ok(Self {
            poll,
            signals,
            sockets,
            table,
            processes: BTreeMap::new(),
            run_queue: VecDeque::new(),
            retry_delay: MIN_RETRY_DELAY,
            unreaped: Vec::new(),
        })
    }

    pub fn run(mut self) -> Result<(), SystemError> {
        let mut events = Events::with_capacity(256);
        let mut timeout = None;
        loop {
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    return Err(error).context("cannot wait for events");
                }
                _ => {}
            }
            let next_read = self.receive();
            let signals = self.signals.take();
            if signals.iter().any(|&signal| signal != SIGCHLD) {
                self.shut_down();
                return Ok(());
            }
            self.unreaped
                .retain(|&pid| matches!(reap(Some(pid)), Ok(None)));
            let is_stirred = |process| {
                !signals.is_empty()
                    || events
                        .iter()
                        .any(|event| event.token() == token_of(process))
            };
            let run_queue: Vec<_> = self
                .processes
                .iter()
                .filter(|(_, it)| is_stirred(it))
                .map(|(&id, _)| id)
                .collect();
            run_queue.into_iter().for_each(|id| self.enqueue(id));
            let retry_delay = self.relay();
            timeout = next_read.into_iter().chain(retry_delay).min();
        }
    }

    fn enqueue(&mut self, id: ChannelId) {
        if !self.run_queue.contains(&id) {
            self.run_queue.push_back(id);
        }
    }

    /// Returns how soon to read again, if no event will say so.
    fn receive(&mut self) -> Option<Duration> {
        let batch = self.sockets.receive(self.poll.registry());
        for message in batch.messages {
            self.handle_message(message.peer, &message.bytes);
        }
        batch.next_read
    }

    fn handle_message(&mut self, peer: Peer, datagram: &[u8]) {
        match ShellRequest::decode(datagram) {
            ShellFrame::Message(id, request) => {
                if let Err(text) = request.and_then(|request| self.serve(peer, id, request)) {
                    self.sockets
                        .answer(peer, ShellReply::Error(text).encode(id));
                }
                self.enqueue(id);
            }
            ShellFrame::Pause => self.sockets.flow.pause(peer),
            ShellFrame::Resume => self.sockets.resume(peer),
            ShellFrame::Ignored => {}
        }
    }

    /// An error is the text of the reply.
    fn serve(&mut self, peer: Peer, id: ChannelId, request: ShellRequest) -> Result<(), String> {
        let action = self.table.handle_request(
            peer,
            self.sockets.flow.is_paused(peer),
            id,
            request,
            Instant::now(),
        )?;
        if matches!(action, ChannelAction::Spawn(_)) && self.table.is_full() {
            return self.spawn_when_full(peer, id, action);
        }
        self.perform(peer, id, action)
            .map_err(|error| error.to_string())
    }

    /// The abandoned channel is reclaimed last, so that a spawn that fails ends no process.
    fn spawn_when_full(
        &mut self,
        peer: Peer,
        id: ChannelId,
        spawn: ChannelAction,
    ) -> Result<(), String> {
        let Some(abandoned) = self.abandoned() else {
            return Err(format!("all {MAX_CHANNELS} channels are in use"));
        };
        self.perform(peer, id, spawn)
            .map_err(|error| error.to_string())?;
        if self.table.channels.len() > MAX_CHANNELS {
            self.reclaim(abandoned);
        }
        Ok(())
    }

    fn abandoned(&mut self) -> Option<ChannelId> {
        self.table
            .abandoned(|peer| self.sockets.peer_status(peer), Instant::now())
    }

    /// Frees a channel and its descriptors at once. Its process is killed unless it is detached.
    fn reclaim(&mut self, id: ChannelId) {
        let Some(channel) = self.table.channels.remove(&id) else {
            return;
        };
        let Some(mut process) = self.processes.remove(&id) else {
            return;
        };
        let fate = if channel.is_detached {
            "runs on without it".to_owned()
        } else if let Err(errno) = process.signal(SIGKILL.into()) {
            format!("cannot be sent KILL: {}", OsError(errno))
        } else {
            "was sent KILL".to_owned()
        };
        warn(format_args!(
            "channel {id} had no client and was reclaimed; pid {} {fate}",
            process.pid
        ));
        self.unreaped.push(process.pid);
    }

    fn perform(
        &mut self,
        peer: Peer,
        id: ChannelId,
        action: ChannelAction,
    ) -> Result<(), SystemError> {
        match (
            action,
            self.processes
                .get_mut(&id)
                .zip(self.table.channels.get_mut(&id)),
        ) {
            (ChannelAction::Reply(reply), _) => self.sockets.answer(peer, reply.encode(id)),
            (ChannelAction::Spawn(spawn), _) => self.spawn(peer, id, spawn)?,
            (ChannelAction::Feed, Some((process, channel))) => process.feed(&mut channel.input),
            (ChannelAction::Signal(signal), Some((process, _))) => process
                .signal(signal)
                .context(format_args!("cannot send {signal}"))?,
            (ChannelAction::Resize(size), Some((process, _))) => {
                process.resize(size).context("cannot resize the terminal")?
            }
            (_, None) => {}
        }
        Ok(())
    }

    /// Under a low limit, abandoned channels use up the descriptors before they use up the channels.
    fn launch_reclaiming(&mut self, spawn: &Spawn) -> Result<Launched, SystemError> {
        loop {
            let result = launch(spawn);
            let lacks_descriptors = result
                .as_ref()
                .is_err_and(|error| error.cause.0 == Errno::EMFILE);
            if lacks_descriptors && let Some(abandoned) = self.abandoned() {
                self.reclaim(abandoned);
            } else {
                return result;
            }
        }
    }

    fn spawn(&mut self, peer: Peer, id: ChannelId, spawn: Spawn) -> Result<(), SystemError> {
        let mut process = ChannelProcess::new(self.launch_reclaiming(&spawn)?);
        let watched = process.watch(self.poll.registry(), token_of(&process));
        watched
            .inspect_err(|_| process.abandon())
            .context("cannot watch the process")?;
        let path = escaped(OsStr::from_bytes(&spawn.path));
        match process.await_start(EXEC_TIMEOUT) {
            NextReply::Last(reply) => {
                self.sockets.answer(peer, reply.encode(id));
                return Ok(());
            }
            NextReply::Reply(reply) => self.sockets.answer(peer, reply.encode(id)),
            NextReply::Nothing => {}
        }
        info(format_args!(
            "channel {id}: pid {} runs {path} for {peer}",
            process.pid
        ));
        self.table
            .open(peer, id, spawn, process.pid, Instant::now());
        self.processes.insert(id, process);
        Ok(())
    }

    /// Gives the stirred channels their turns, and says when that is next due.
    fn relay(&mut self) -> Option<Duration> {
        self.sockets.refresh_peer_status();
        let (mut held, mut taken) = (VecDeque::new(), 0);
        while let Some(id) = (taken < MAX_REPLIES_PER_TURN)
            .then(|| self.run_queue.pop_front())
            .flatten()
        {
            match self.step(id) {
                TurnResult::Progressed => {
                    taken += 1;
                    self.run_queue.push_back(id);
                }
                TurnResult::Blocked => held.push_back(id),
                TurnResult::Idle => {}
            }
        }
        let has_more = !self.run_queue.is_empty();
        held.extend(mem::take(&mut self.run_queue));
        self.run_queue = held;
        self.retry_delay = if taken > 0 || self.run_queue.is_empty() {
            MIN_RETRY_DELAY
        } else {
            MAX_RETRY_DELAY.min(2 * self.retry_delay)
        };
        (!self.run_queue.is_empty()).then_some(if has_more {
            Duration::ZERO
        } else {
            self.retry_delay
        })
    }

    fn step(&mut self, id: ChannelId) -> TurnResult {
        let Some((process, channel)) = self
            .processes
            .get_mut(&id)
            .zip(self.table.channels.get_mut(&id))
        else {
            return TurnResult::Idle;
        };
        process.feed(&mut channel.input);
        let output_action = self.sockets.output_action(channel.peer);
        if output_action == OutputAction::Wait && !process.killed_output_has_expired() {
            return TurnResult::Blocked;
        }
        let (reply, is_last) = match process.next() {
            NextReply::Nothing => return TurnResult::Idle,
            NextReply::Reply(reply) => (channel.account(reply, Instant::now()), false),
            NextReply::Last(reply) => (channel.account(reply, Instant::now()), true),
        };
        if let ShellReply::Exit(exit, _) = reply {
            info(format_args!("channel {id}: pid {} {exit}", process.pid));
        }
        match (output_action, reply) {
            (OutputAction::Wait, ShellReply::Output(_, Some(_))) => {}
            (OutputAction::Wait, reply) => self.sockets.answer(channel.peer, reply.encode(id)),
            (_, reply) => {
                self.sockets
                    .deliver_output(channel.peer, output_action, &reply.encode(id))
            }
        }
        if is_last {
            self.processes.remove(&id);
            self.table.channels.remove(&id);
        }
        TurnResult::Progressed
    }

    /// Ends what is not detached. Its last output and its exit are sent, as far as there is time.
    fn shut_down(&mut self) {
        self.table.is_shutting_down = true;
        self.table
            .channels
            .retain(|_, channel| !channel.is_detached);
        let (bound, _detached): (BTreeMap<_, _>, _) = mem::take(&mut self.processes)
            .into_iter()
            .partition(|(id, _)| self.table.channels.contains_key(id));
        self.processes = bound;
        // A group can outlast its leader, and its number is no other's until it is empty.
        let mut groups: Vec<_> = self.processes.values().map(|process| process.pid).collect();
        // An interactive shell ignores SIGTERM.
        for (signals, timeout) in [
            (&[SIGTERM, SIGHUP, SIGCONT][..], SHUTDOWN_TIMEOUT),
            (&[SIGKILL], MAX_RETRY_DELAY),
        ] {
            for &signal in signals {
                groups
                    .iter()
                    .for_each(|group| _ = group.signal_survivors(Some(signal)));
            }
            let began = Instant::now();
            while !groups.is_empty() && began.elapsed() < timeout {
                thread::sleep(5 * MIN_RETRY_DELAY);
                self.receive();
                self.run_queue = self.processes.keys().copied().collect();
                self.relay();
                groups.retain(|group| group.signal_survivors(None));
            }
        }
    }
}
