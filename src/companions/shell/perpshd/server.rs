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

use super::access::Access;
use super::flow::Passage;
use super::launch::{Launched, launch};
use super::peer::Peer;
use super::port::Port;
use super::process::{Process, Progress};
use super::rules::{Action, MOST_CHANNELS, Rules};
use crate::cli::{info, warn};
use crate::companions::shell::message::{ChannelId, Frame, Reply, Request, Spawn};
use crate::companions::signals::Signals;
use crate::error::{Context, OsError, SystemError};
use crate::sys::descriptors::{close_all_on_exec, open_null_stdio};
use crate::sys::process::{Pid, reap};
use crate::text::escaped;

const SIGNALS: Token = Token(1);

/// Pieces of output in one turn, after which datagrams have theirs.
const MOST_PIECES: usize = 64;

/// How long an exec is waited for, so that `pid` comes before the answers to later requests.
const LAUNCH_PATIENCE: Duration = Duration::from_millis(20);

/// Nothing tells when a peer has read, so output that must wait is tried again, ever more slowly.
const SOONEST_RETRY: Duration = Duration::from_millis(1);
const LATEST_RETRY: Duration = Duration::from_millis(50);

/// Between SIGTERM and SIGKILL, when perpshd ends.
const GRACE: Duration = Duration::from_secs(2);

/// What came of a channel's turn.
enum Step {
    Taken,
    Held,
    Idle,
}

pub(super) struct Server {
    poll: Poll,
    signals: Signals,
    port: Port,
    rules: Rules,
    processes: BTreeMap<ChannelId, Process>,
    /// The channels that may have something to do, in the order of their turns.
    stirred: VecDeque<ChannelId>,
    retry: Duration,
    /// Children whose channels were reclaimed, and which have yet to be reaped.
    released: Vec<Pid>,
}

/// All of its descriptors have the same.
fn token_of(process: &Process) -> Token {
    Token(process.pid.get() as usize + SIGNALS.0)
}

impl Server {
    pub fn open(access: &Access) -> Result<Self, SystemError> {
        open_null_stdio().context("cannot open /dev/null")?;
        close_all_on_exec();
        let signals = Signals::catch(&[SIGCHLD, SIGHUP, SIGINT, SIGTERM])?;
        let port = Port::open(access)?;
        let poll = Poll::new().context("cannot make an event queue")?;
        port.watch(poll.registry())
            .context("cannot make an event queue")?;
        poll.registry()
            .register(
                &mut SourceFd(&signals.as_fd().as_raw_fd()),
                SIGNALS,
                Interest::READABLE,
            )
            .context("cannot make an event queue")?;
        port.announce();
        let rules = Rules::new(geteuid().is_root());
        Ok(Self {
            poll,
            signals,
            port,
            rules,
            processes: BTreeMap::new(),
            stirred: VecDeque::new(),
            retry: SOONEST_RETRY,
            released: Vec::new(),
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
            self.released
                .retain(|&pid| matches!(reap(Some(pid)), Ok(None)));
            let is_stirred = |process| {
                !signals.is_empty()
                    || events
                        .iter()
                        .any(|event| event.token() == token_of(process))
            };
            let stirred: Vec<_> = self
                .processes
                .iter()
                .filter(|(_, it)| is_stirred(it))
                .map(|(&id, _)| id)
                .collect();
            stirred.into_iter().for_each(|id| self.stir(id));
            let retry = self.relay();
            timeout = next_read.into_iter().chain(retry).min();
        }
    }

    fn stir(&mut self, id: ChannelId) {
        if !self.stirred.contains(&id) {
            self.stirred.push_back(id);
        }
    }

    /// Returns how soon to read again, if no event will say so.
    fn receive(&mut self) -> Option<Duration> {
        let batch = self.port.receive(self.poll.registry());
        for arrival in batch.arrivals {
            self.take(arrival.peer, &arrival.bytes);
        }
        batch.next_read
    }

    fn take(&mut self, peer: Peer, datagram: &[u8]) {
        match Request::decode(datagram) {
            Frame::Message(id, request) => {
                if let Err(text) = request.and_then(|request| self.serve(peer, id, request)) {
                    self.port.answer(peer, Reply::Error(text).encode(id));
                }
                self.stir(id);
            }
            Frame::Pause => self.port.flow.pause(peer),
            Frame::Resume => self.port.resume(peer),
            Frame::Noise => {}
        }
    }

    /// An error is the text of the reply.
    fn serve(&mut self, peer: Peer, id: ChannelId, request: Request) -> Result<(), String> {
        let action = self.rules.obey(
            peer,
            self.port.flow.is_paused(peer),
            id,
            request,
            Instant::now(),
        )?;
        if matches!(action, Action::Spawn(_)) && self.rules.is_full() {
            return self.spawn_when_full(peer, id, action);
        }
        self.perform(peer, id, action)
            .map_err(|error| error.to_string())
    }

    /// The abandoned channel is reclaimed last, so that a spawn that fails ends no process.
    fn spawn_when_full(&mut self, peer: Peer, id: ChannelId, spawn: Action) -> Result<(), String> {
        let Some(abandoned) = self.abandoned() else {
            return Err(format!("all {MOST_CHANNELS} channels are in use"));
        };
        self.perform(peer, id, spawn)
            .map_err(|error| error.to_string())?;
        if self.rules.channels.len() > MOST_CHANNELS {
            self.reclaim(abandoned);
        }
        Ok(())
    }

    fn abandoned(&mut self) -> Option<ChannelId> {
        self.rules
            .abandoned(|peer| self.port.presence(peer), Instant::now())
    }

    /// Frees a channel and its descriptors at once. Its process is killed unless it is detached.
    fn reclaim(&mut self, id: ChannelId) {
        let Some(channel) = self.rules.channels.remove(&id) else {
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
        self.released.push(process.pid);
    }

    fn perform(&mut self, peer: Peer, id: ChannelId, action: Action) -> Result<(), SystemError> {
        match (
            action,
            self.processes
                .get_mut(&id)
                .zip(self.rules.channels.get_mut(&id)),
        ) {
            (Action::Reply(reply), _) => self.port.answer(peer, reply.encode(id)),
            (Action::Spawn(spawn), _) => self.spawn(peer, id, spawn)?,
            (Action::Feed, Some((process, channel))) => process.feed(&mut channel.input),
            (Action::Signal(signal), Some((process, _))) => process
                .signal(signal)
                .context(format_args!("cannot send {signal}"))?,
            (Action::Resize(size), Some((process, _))) => {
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
        let mut process = Process::new(self.launch_reclaiming(&spawn)?);
        let watched = process.watch(self.poll.registry(), token_of(&process));
        watched
            .inspect_err(|_| process.abandon())
            .context("cannot watch the process")?;
        let path = escaped(OsStr::from_bytes(&spawn.path));
        match process.await_start(LAUNCH_PATIENCE) {
            Progress::Last(reply) => {
                self.port.answer(peer, reply.encode(id));
                return Ok(());
            }
            Progress::Reply(reply) => self.port.answer(peer, reply.encode(id)),
            Progress::Nothing => {}
        }
        info(format_args!(
            "channel {id}: pid {} runs {path} for {peer}",
            process.pid
        ));
        self.rules
            .open(peer, id, spawn, process.pid, Instant::now());
        self.processes.insert(id, process);
        Ok(())
    }

    /// Gives the stirred channels their turns, and says when that is next due.
    fn relay(&mut self) -> Option<Duration> {
        self.port.look_afresh();
        let (mut held, mut taken) = (VecDeque::new(), 0);
        while let Some(id) = (taken < MOST_PIECES)
            .then(|| self.stirred.pop_front())
            .flatten()
        {
            match self.step(id) {
                Step::Taken => {
                    taken += 1;
                    self.stirred.push_back(id);
                }
                Step::Held => held.push_back(id),
                Step::Idle => {}
            }
        }
        let has_more = !self.stirred.is_empty();
        held.extend(mem::take(&mut self.stirred));
        self.stirred = held;
        self.retry = if taken > 0 || self.stirred.is_empty() {
            SOONEST_RETRY
        } else {
            LATEST_RETRY.min(2 * self.retry)
        };
        (!self.stirred.is_empty()).then_some(if has_more { Duration::ZERO } else { self.retry })
    }

    fn step(&mut self, id: ChannelId) -> Step {
        let Some((process, channel)) = self
            .processes
            .get_mut(&id)
            .zip(self.rules.channels.get_mut(&id))
        else {
            return Step::Idle;
        };
        process.feed(&mut channel.input);
        let passage = self.port.passage(channel.peer);
        if passage == Passage::Wait && !process.is_long_killed() {
            return Step::Held;
        }
        let (reply, is_last) = match process.next() {
            Progress::Nothing => return Step::Idle,
            Progress::Reply(reply) => (channel.account(reply, Instant::now()), false),
            Progress::Last(reply) => (channel.account(reply, Instant::now()), true),
        };
        if let Reply::Exit(exit, _) = reply {
            info(format_args!("channel {id}: pid {} {exit}", process.pid));
        }
        match (passage, reply) {
            (Passage::Wait, Reply::Output(_, Some(_))) => {}
            (Passage::Wait, reply) => self.port.answer(channel.peer, reply.encode(id)),
            (_, reply) => self.port.pass(channel.peer, passage, &reply.encode(id)),
        }
        if is_last {
            self.processes.remove(&id);
            self.rules.channels.remove(&id);
        }
        Step::Taken
    }

    /// Ends what is not detached. Its last output and its exit are sent, as far as there is time.
    fn shut_down(&mut self) {
        self.rules.is_closing = true;
        self.rules
            .channels
            .retain(|_, channel| !channel.is_detached);
        let (bound, _detached): (BTreeMap<_, _>, _) = mem::take(&mut self.processes)
            .into_iter()
            .partition(|(id, _)| self.rules.channels.contains_key(id));
        self.processes = bound;
        // A group can outlast its leader, and its number is no other's until it is empty.
        let mut groups: Vec<_> = self.processes.values().map(|process| process.pid).collect();
        // An interactive shell ignores SIGTERM.
        for (signals, patience) in [
            (&[SIGTERM, SIGHUP, SIGCONT][..], GRACE),
            (&[SIGKILL], LATEST_RETRY),
        ] {
            for &signal in signals {
                groups
                    .iter()
                    .for_each(|group| _ = group.signal_survivors(Some(signal)));
            }
            let began = Instant::now();
            while !groups.is_empty() && began.elapsed() < patience {
                thread::sleep(5 * SOONEST_RETRY);
                self.receive();
                self.stirred = self.processes.keys().copied().collect();
                self.relay();
                groups.retain(|group| group.signal_survivors(None));
            }
        }
    }
}
