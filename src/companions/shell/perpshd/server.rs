//! perpshd's event loop. Each turn handles the requests that have arrived, in order, and then lets
//! the channels send output in round-robin order.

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
use nix::sys::signal::Signal::{self, SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGTERM};
use nix::unistd::geteuid;

use super::access::AccessPolicy;
use super::channels::{ChannelAction, ChannelTable, MAX_CHANNELS, Requester};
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

/// How many replies the channels may produce in one turn, before requests are read again.
const MAX_REPLIES_PER_TURN: usize = 64;

/// How long to wait for an exec, so that `pid` usually comes before the replies to later requests.
const EXEC_TIMEOUT: Duration = Duration::from_millis(20);

/// No event reports that a peer has read, so blocked output is retried after a delay that doubles
/// within these bounds.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(1);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(50);

/// How long processes have between SIGTERM and SIGKILL when perpshd shuts down.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// How long perpshd goes on relaying after that SIGKILL.
const KILL_TIMEOUT: Duration = Duration::from_millis(50);

const SHUTDOWN_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The result of one channel's turn to send.
enum TurnResult {
    /// The channel produced a reply, and may have more.
    Progressed,
    /// The peer cannot take output now.
    Blocked,
    /// The channel has nothing to send until its next event.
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

/// Returns the event token that all the descriptors of `process` share.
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
        let table = ChannelTable::new(geteuid());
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
            if let Err(error) = self.poll.poll(&mut events, timeout)
                && error.kind() != ErrorKind::Interrupted
            {
                return Err(error).context("cannot wait for events");
            }
            let next_read = self.receive();
            let signals = self.signals.take();
            if signals.iter().any(|&signal| signal != SIGCHLD) {
                self.shut_down();
                return Ok(());
            }
            self.unreaped
                .retain(|&pid| matches!(reap(Some(pid)), Ok(None)));

            // SIGCHLD does not say reliably which children have exited, so every channel is checked.
            let got_sigchld = !signals.is_empty();
            let mut ready = Vec::new();
            for (&id, process) in &self.processes {
                let token = token_of(process);
                if got_sigchld || events.iter().any(|event| event.token() == token) {
                    ready.push(id);
                }
            }
            for id in ready {
                self.enqueue(id);
            }
            let next_relay = self.relay();
            timeout = [next_read, next_relay].into_iter().flatten().min();
        }
    }

    fn enqueue(&mut self, id: ChannelId) {
        if !self.run_queue.contains(&id) {
            self.run_queue.push_back(id);
        }
    }

    /// Handles a batch of messages. Returns how soon to read again, or `None` to wait for an event.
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
                let result = match request {
                    Ok(request) => self.serve(peer, id, request),
                    Err(text) => Err(text),
                };
                if let Err(text) = result {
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

    /// Carries out one request. An error is the text of the error reply.
    fn serve(&mut self, peer: Peer, id: ChannelId, request: ShellRequest) -> Result<(), String> {
        let requester = Requester {
            peer,
            is_paused: self.sockets.flow.is_paused(peer),
        };
        let action = self
            .table
            .handle_request(requester, id, request, Instant::now())?;
        if matches!(action, ChannelAction::Spawn(_)) && self.table.is_full() {
            return self.spawn_when_full(peer, id, action);
        }
        self.perform(peer, id, action)
            .map_err(|error| error.to_string())
    }

    /// Spawns in place of an abandoned channel. That channel is reclaimed only after the spawn, so
    /// that a spawn that fails kills no process.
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

    /// Frees a channel and its descriptors at once. The process is killed unless it is detached.
    fn reclaim(&mut self, id: ChannelId) {
        let Some(channel) = self.table.channels.remove(&id) else {
            return;
        };
        let Some(mut process) = self.processes.remove(&id) else {
            return;
        };
        let outcome = if channel.is_detached {
            "is detached and keeps running".to_owned()
        } else if let Err(errno) = process.signal(SIGKILL.into()) {
            format!("cannot be sent KILL: {}", OsError(errno))
        } else {
            "was sent KILL".to_owned()
        };
        warn(format_args!(
            "channel {id} had no client and was reclaimed; pid {} {outcome}",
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
        match action {
            ChannelAction::Reply(reply) => self.sockets.answer(peer, reply.encode(id)),
            ChannelAction::Spawn(spawn) => self.spawn(peer, id, spawn)?,
            ChannelAction::Feed => {
                if let Some(process) = self.processes.get_mut(&id)
                    && let Some(channel) = self.table.channels.get_mut(&id)
                {
                    process.feed(&mut channel.input);
                }
            }
            ChannelAction::Signal(signal) => {
                if let Some(process) = self.processes.get_mut(&id) {
                    process
                        .signal(signal)
                        .context(format_args!("cannot send {signal}"))?;
                }
            }
            ChannelAction::Resize(size) => {
                if let Some(process) = self.processes.get(&id) {
                    process.resize(size).context("cannot resize the terminal")?;
                }
            }
        }
        Ok(())
    }

    /// Launches a process, and reclaims abandoned channels if descriptors have run out. Under a low
    /// descriptor limit, that happens before the table of channels is full.
    fn launch_reclaiming(&mut self, spawn: &Spawn) -> Result<Launched, SystemError> {
        loop {
            let result = launch(spawn);
            let lacks_descriptors = result
                .as_ref()
                .is_err_and(|error| error.errno() == Errno::EMFILE);
            if lacks_descriptors && let Some(abandoned) = self.abandoned() {
                self.reclaim(abandoned);
            } else {
                return result;
            }
        }
    }

    fn spawn(&mut self, peer: Peer, id: ChannelId, spawn: Spawn) -> Result<(), SystemError> {
        let mut process = ChannelProcess::new(self.launch_reclaiming(&spawn)?);
        if let Err(error) = process.watch(self.poll.registry(), token_of(&process)) {
            process.abandon();
            return Err(error).context("cannot watch the process");
        }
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

    /// Lets the channels in the run queue send, one reply at a time. Returns how soon to call this
    /// again, or `None` to wait for an event.
    fn relay(&mut self) -> Option<Duration> {
        self.sockets.refresh_peer_status();
        let mut blocked = VecDeque::new();
        let mut reply_count = 0;
        while reply_count < MAX_REPLIES_PER_TURN
            && let Some(id) = self.run_queue.pop_front()
        {
            match self.relay_one(id) {
                TurnResult::Progressed => {
                    reply_count += 1;
                    self.run_queue.push_back(id);
                }
                TurnResult::Blocked => blocked.push_back(id),
                TurnResult::Idle => {}
            }
        }
        let has_runnable = !self.run_queue.is_empty();
        // The blocked channels go first next time.
        blocked.extend(mem::take(&mut self.run_queue));
        self.run_queue = blocked;

        self.retry_delay = if reply_count > 0 || self.run_queue.is_empty() {
            MIN_RETRY_DELAY
        } else {
            MAX_RETRY_DELAY.min(2 * self.retry_delay)
        };
        if has_runnable {
            Some(Duration::ZERO)
        } else if self.run_queue.is_empty() {
            None
        } else {
            Some(self.retry_delay)
        }
    }

    /// Writes the channel's pending input, and sends at most one reply.
    fn relay_one(&mut self, id: ChannelId) -> TurnResult {
        let Some(process) = self.processes.get_mut(&id) else {
            return TurnResult::Idle;
        };
        let Some(channel) = self.table.channels.get_mut(&id) else {
            return TurnResult::Idle;
        };
        process.feed(&mut channel.input);
        let action = self.sockets.output_action(channel.peer);
        if action == OutputAction::Wait && !process.killed_output_has_expired() {
            return TurnResult::Blocked;
        }

        let next = process.next();
        let is_last = matches!(next, NextReply::Last(_));
        let (NextReply::Reply(mut reply) | NextReply::Last(mut reply)) = next else {
            return TurnResult::Idle;
        };
        channel.account(&mut reply, Instant::now());
        if let ShellReply::Exit(exit, _) = reply {
            info(format_args!("channel {id}: pid {} {exit}", process.pid));
        }
        if action != OutputAction::Wait {
            self.sockets
                .deliver_output(channel.peer, action, &reply.encode(id));
        } else if !matches!(reply, ShellReply::Output(_, Some(_))) {
            // The output of a killed process has expired and is dropped, but the client still gets the
            // closing of the streams and the exit.
            self.sockets.answer(channel.peer, reply.encode(id));
        }
        if is_last {
            self.processes.remove(&id);
            self.table.channels.remove(&id);
        }
        TurnResult::Progressed
    }

    /// Terminates the processes that are not detached. Their last output and their exits are sent,
    /// as far as the timeouts allow.
    fn shut_down(&mut self) {
        self.table.is_shutting_down = true;
        self.table
            .channels
            .retain(|_, channel| !channel.is_detached);
        // `_detached` keeps the detached processes' descriptors open until this function returns.
        let (attached, _detached): (BTreeMap<_, _>, _) = mem::take(&mut self.processes)
            .into_iter()
            .partition(|(id, _)| self.table.channels.contains_key(id));
        self.processes = attached;

        // A process group can outlive its leader, and the kernel does not reuse the group's number
        // until the group is empty.
        let mut groups: Vec<_> = self.processes.values().map(|process| process.pid).collect();
        // SIGHUP is needed because an interactive shell ignores SIGTERM.
        self.signal_and_wait(&mut groups, &[SIGTERM, SIGHUP, SIGCONT], SHUTDOWN_TIMEOUT);
        self.signal_and_wait(&mut groups, &[SIGKILL], KILL_TIMEOUT);
    }

    /// Signals the process groups, and keeps serving until they are empty or `timeout` has passed.
    /// Groups that have become empty are removed from `groups`.
    fn signal_and_wait(&mut self, groups: &mut Vec<Pid>, signals: &[Signal], timeout: Duration) {
        for &signal in signals {
            for group in groups.iter() {
                group.signal_remaining_group(Some(signal));
            }
        }
        let began = Instant::now();
        while !groups.is_empty() && began.elapsed() < timeout {
            thread::sleep(SHUTDOWN_POLL_INTERVAL);
            self.receive();
            self.run_queue = self.processes.keys().copied().collect();
            self.relay();
            groups.retain(|group| group.signal_remaining_group(None));
        }
    }
}
