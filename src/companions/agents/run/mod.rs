//! The loop that tells the router what happens, and does what that wishes.

mod monitor_events;

use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::errno::Errno;
use nix::sys::prctl::set_child_subreaper;
use nix::sys::signal::Signal::{self, SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};

use super::command_line::Plan;
use super::launch::Recipe;
use super::limits::Moment;
use super::monitor_handle::Ward;
use super::program_state::{Seat, Wish};
use super::redirect::{End, Stream};
use super::router::Router;
use super::routes::{SinkId, SourceId, Wiring};
use super::streams::{Locks, Streams};
use super::{Place, monitor_protocol};
use crate::cli::Failure;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::cgroup::Cgroup;
use crate::sys::process::Pid;
use crate::sys::procfs::children;
use crate::text::escaped;

pub(super) const ENDING_SIGNALS: [Signal; 4] = [SIGTERM, SIGINT, SIGHUP, SIGQUIT];

/// What one source may give in one turn of the loop.
const READ_LEN: usize = 64 << 10;

/// A token is an index, times the number of these kinds, plus its kind.
const KINDS: usize = 4;
const SOURCE: usize = 0;
const SINK: usize = 1;
const WARD: usize = 2;
const SIGNALS: usize = 3;

pub(super) struct Run<'a> {
    wiring: &'a Wiring,
    router: Router<'a>,
    streams: Streams,
    buffer: Vec<u8>,
    _locks: Locks,
    /// `None` once the program has ended.
    wards: Vec<Option<Ward>>,
    /// Children from before the exec of runagents, which are not its to kill.
    strangers: Vec<Pid>,
    poll: Poll,
    signals: Signals,
    /// By the clock that the wardens read too.
    began: Duration,
    respite_until: Option<Moment>,
    /// Once there is one, the run is cut short and no more is relayed.
    failure: Option<Failure>,
}

impl<'a> Run<'a> {
    /// If it fails, the wardens that there are see their sockets close.
    pub fn start(plan: &Plan, wiring: &'a Wiring, recipes: &[Recipe]) -> Result<Self, SystemError> {
        let (mut locks, mut wards) = (Locks::new(), Vec::new());
        // To open a FIFO may take any time, so signals are caught only afterwards.
        let mut streams = Streams::open(wiring, recipes, &mut locks)?;
        let signals = Signals::catch(&[&ENDING_SIGNALS[..], &[SIGCHLD, SIGXFSZ]].concat())?;
        set_child_subreaper(true).context("cannot become a reaper of orphans")?;
        let (strangers, cgroup) = (children(Pid::own()), Cgroup::own().ok());
        for (place, recipe) in recipes.iter().enumerate() {
            let theirs = streams.hand_over()?;
            let tree = cgroup
                .as_ref()
                .and_then(|own| new_cgroup(own, Place(place)));
            let ward = Ward::start(recipe, theirs, tree, || {
                (streams, wards) = Default::default()
            })?;
            wards.push(Some(ward));
        }
        wards.iter_mut().flatten().for_each(Ward::await_start);
        let (router, poll) = (
            Router::new(plan, wiring),
            Poll::new().context("cannot make an epoll")?,
        );
        let began = monitor_protocol::clock();
        let run = Self {
            wiring,
            router,
            streams,
            buffer: vec![0; READ_LEN],
            _locks: locks,
            wards,
            strangers,
            poll,
            signals,
            began,
            respite_until: None,
            failure: None,
        };
        run.register()
            .context("cannot watch the streams")
            .map(|()| run)
    }

    fn register(&self) -> std::io::Result<()> {
        let registry = self.poll.registry();
        let ports = [
            (&self.streams.sources, SOURCE, Interest::READABLE),
            (&self.streams.sinks, SINK, Interest::WRITABLE),
        ];
        for (ports, kind, interest) in ports {
            for (index, port) in ports.iter().enumerate() {
                port.iter().try_for_each(|port| {
                    port.register(registry, Token(index * KINDS + kind), interest)
                })?;
            }
        }
        let watch =
            |fd, token| registry.register(&mut SourceFd(&fd), Token(token), Interest::READABLE);
        for (index, ward) in self.wards.iter().flatten().enumerate() {
            watch(ward.socket.as_raw_fd(), index * KINDS + WARD)?;
        }
        watch(self.signals.as_fd().as_raw_fd(), SIGNALS)
    }

    /// Returns once every process is gone, and all their output is delivered.
    pub fn finish(mut self) -> (Vec<Seat>, Option<Failure>) {
        let mut events = Events::with_capacity(256);
        loop {
            let now = self.now();
            let heard = self.hear_wardens(now);
            let others = (0..self.streams.sources.len())
                .map(SourceId)
                .filter(|it| !heard.contains(it));
            others.for_each(|source| self.read(source, now));
            if self.may_judge(now) {
                self.router.pass_time(now);
            }
            // An agent is stopped before it can be answered, and has its input before it wakes.
            self.grant(|wish| wish != Wish::Run);
            (0..self.streams.sinks.len()).for_each(|sink| self.write(SinkId(sink)));
            self.grant(|wish| wish == Wish::Run);
            let Streams { sources, sinks, .. } = &self.streams;
            if self.wards.iter().all(Option::is_none)
                && sources.iter().chain(sinks).all(Option::is_none)
            {
                return (self.router.seats, self.failure);
            }
            let timeout = self.timeout();
            match self.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    return (
                        self.router.seats,
                        Some(SystemError::new("cannot wait", error).into()),
                    );
                }
                _ => events.iter().for_each(|event| self.notice(event)),
            }
        }
    }

    fn now(&self) -> Moment {
        self.moment_of(monitor_protocol::clock())
    }

    fn moment_of(&self, reading: Duration) -> Moment {
        Moment(reading.saturating_sub(self.began))
    }

    fn timeout(&self) -> Option<Duration> {
        let plumbing = &self.router.plumbing;
        let can_go_on = self
            .streams
            .sources
            .iter()
            .enumerate()
            .any(|(index, port)| {
                let source = SourceId(index);
                port.as_ref().is_some_and(|port| {
                    (port.is_ready && plumbing.may_read(source)) || plumbing.is_unheard(source)
                })
            });
        if can_go_on {
            return Some(Duration::ZERO);
        }
        self.respite_until
            .or(self.router.next_deadline())
            .map(|due| due.0.saturating_sub(self.now().0))
    }

    fn notice(&mut self, event: &mio::event::Event) {
        let (index, kind) = (event.token().0 / KINDS, event.token().0 % KINDS);
        let port = match kind {
            SOURCE => &mut self.streams.sources[index],
            SINK => &mut self.streams.sinks[index],
            WARD => {
                return self.wards[index]
                    .iter_mut()
                    .for_each(|ward| ward.has_news = true);
            }
            _ => return self.take_signals(),
        };
        if let Some(port) = port {
            port.is_ready = true;
            port.has_hung_up |= event.is_read_closed();
        }
    }

    fn read(&mut self, source: SourceId, now: Moment) {
        let plumbing = &self.router.plumbing;
        let outcome = match &mut self.streams.sources[source.0] {
            None => return,
            Some(_) if plumbing.is_unheard(source) => Ok(Some(0)),
            Some(port) if port.is_ready && plumbing.may_read(source) => port.read(&mut self.buffer),
            Some(_) => return,
        };
        match outcome {
            Ok(None) => {}
            Ok(Some(0)) => {
                self.streams.sources[source.0] = None;
                self.router.end_source(source, now);
            }
            Ok(Some(len)) => self.router.read(source, &self.buffer[..len], now),
            Err(errno) => self.fail_on("read", &self.wiring.sources[source.0].end, errno),
        }
    }

    fn write(&mut self, sink: SinkId) {
        let (Some(port), plumbing) = (&mut self.streams.sinks[sink.0], &mut self.router.plumbing)
        else {
            return;
        };
        while port.is_ready && plumbing.backlog(sink) > 0 {
            match port.write(plumbing.waiting(sink)) {
                Ok(count) => plumbing.take(sink, count.unwrap_or(0)),
                Err(Errno::EPIPE) => plumbing.close_sink(sink),
                Err(errno) => return self.fail_on("write", &self.wiring.sinks[sink.0], errno),
            }
        }
        if plumbing.is_spent(sink) {
            self.streams.sinks[sink.0] = None;
        }
    }

    fn grant(&mut self, is_due: fn(Wish) -> bool) {
        for (ward, wish) in self
            .wards
            .iter_mut()
            .zip(self.router.seats.iter().map(Seat::wish))
        {
            ward.iter_mut()
                .filter(|_| is_due(wish))
                .for_each(|ward| ward.grant(wish));
        }
    }

    fn take_signals(&mut self) {
        for signal in self.signals.take() {
            match signal {
                // A program may have stopped its warden.
                SIGCHLD => self
                    .wards
                    .iter()
                    .flatten()
                    .for_each(|ward| _ = ward.warden.signal(SIGCONT)),
                // The write fails too.
                SIGXFSZ => {}
                _ => self.fail(format!("the run was cut short by {signal}")),
            }
        }
    }

    fn fail_on(&mut self, verb: &str, end: &End, errno: Errno) {
        let name = |stream: Stream| ["stdin", "stdout", "stderr"][stream as usize];
        let what = match end {
            End::File(file) => escaped(&file.path).to_string(),
            End::Console(stream) => name(*stream).into(),
            End::Program(place, stream) => format!("the {} of program {}", name(*stream), place.0),
        };
        self.fail(SystemError::new(format_args!("cannot {verb} {what}"), errno).to_string());
    }

    fn fail(&mut self, why: String) {
        self.router.abandon(&why, self.now());
        // They are killed first, or they would end by themselves at the loss of their streams.
        self.grant(|wish| wish == Wish::End);
        self.streams
            .sources
            .iter_mut()
            .chain(&mut self.streams.sinks)
            .for_each(|port| *port = None);
        self.failure.get_or_insert(Failure::Refusal(why));
    }
}

/// `None` if this user may make none. The name may be in use by a runagents in another PID namespace.
fn new_cgroup(parent: &Cgroup, place: Place) -> Option<Cgroup> {
    let tree = Cgroup(
        parent
            .0
            .join(format!("runagents.{}.{}", Pid::own(), place.0)),
    );
    std::fs::create_dir(&tree.0).ok().map(|()| tree)
}
