//! runagents' event loop. It passes input and measurements to the router, writes the router's
//! output, and puts each program in the state that the router wants.

mod monitor_events;

use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::errno::Errno;
use nix::sys::prctl::set_child_subreaper;
use nix::sys::signal::Signal::{self, SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};

use super::command_line::RunPlan;
use super::launch::LaunchSpec;
use super::limits::RunInstant;
use super::monitor_handle::MonitorHandle;
use super::program_state::{DesiredState, ProgramState};
use super::redirect::{Endpoint, StdStream};
use super::router::Router;
use super::routes::{RoutingTable, SinkId, SourceId};
use super::streams::{Locks, OpenStreams};
use super::{ProgramIndex, monitor_protocol};
use crate::cli::Failure;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::cgroup::Cgroup;
use crate::sys::process::Pid;
use crate::sys::procfs::children;
use crate::text::escaped;

/// The signals that abort the run.
pub(super) const ENDING_SIGNALS: [Signal; 4] = [SIGTERM, SIGINT, SIGHUP, SIGQUIT];

/// The number of bytes that are read from one source in one iteration of the loop.
const READ_LEN: usize = 64 << 10;

/// A mio token is `index * TOKEN_KINDS + kind`, where the kind is one of the next four constants.
const TOKEN_KINDS: usize = 4;
const SOURCE: usize = 0;
const SINK: usize = 1;
const MONITOR: usize = 2;
const SIGNALS: usize = 3;

pub(super) struct RunLoop<'a> {
    routes: &'a RoutingTable,
    router: Router<'a>,
    streams: OpenStreams,
    buffer: Vec<u8>,
    _locks: Locks,
    /// Each program's monitor, or `None` once the program has ended.
    monitors: Vec<Option<MonitorHandle>>,
    /// The children that this process had before it executed runagents. They must not be killed.
    inherited_children: Vec<Pid>,
    poll: Poll,
    signals: Signals,
    /// The start of the run, by the clock that the monitors use.
    began: Duration,
    /// Deadlines are not enforced before this time. See `may_enforce_deadlines`.
    catch_up_until: Option<RunInstant>,
    /// The error that aborted the run. Nothing is relayed once it is set.
    failure: Option<Failure>,
}

impl<'a> RunLoop<'a> {
    /// Opens the streams and starts the monitors. After an error, the monitors that were already
    /// started see their sockets close, and clean up.
    pub fn start(
        plan: &RunPlan,
        routes: &'a RoutingTable,
        specs: &[LaunchSpec],
    ) -> Result<Self, SystemError> {
        let mut locks = Locks::new();
        let mut monitors = Vec::new();
        // Opening a FIFO can block for ever, so signals are caught only afterwards.
        let mut streams = OpenStreams::open(routes, specs, &mut locks)?;
        let signals = Signals::catch(&[&ENDING_SIGNALS[..], &[SIGCHLD, SIGXFSZ]].concat())?;
        set_child_subreaper(true).context("cannot become a subreaper")?;
        let inherited_children = children(Pid::own());
        let own_cgroup = Cgroup::own().ok();
        for (index, spec) in specs.iter().enumerate() {
            let stdio = streams.take_next_stdio()?;
            let cgroup = own_cgroup
                .as_ref()
                .and_then(|parent| new_cgroup(parent, ProgramIndex(index)));
            let close_parent_fds = || {
                streams = OpenStreams::default();
                monitors = Vec::new();
            };
            let monitor = MonitorHandle::start(spec, stdio, cgroup, close_parent_fds)?;
            monitors.push(Some(monitor));
        }
        for monitor in monitors.iter_mut().flatten() {
            monitor.await_start();
        }
        let router = Router::new(plan, routes);
        let poll = Poll::new().context("cannot create an epoll instance")?;
        let began = monitor_protocol::clock();
        let run = Self {
            routes,
            router,
            streams,
            buffer: vec![0; READ_LEN],
            _locks: locks,
            monitors,
            inherited_children,
            poll,
            signals,
            began,
            catch_up_until: None,
            failure: None,
        };
        run.register().context("cannot watch the streams")?;
        Ok(run)
    }

    fn register(&self) -> std::io::Result<()> {
        let registry = self.poll.registry();
        let stream_fds = [
            (&self.streams.sources, SOURCE, Interest::READABLE),
            (&self.streams.sinks, SINK, Interest::WRITABLE),
        ];
        for (stream_fds, kind, interest) in stream_fds {
            for (index, stream_fd) in stream_fds.iter().enumerate() {
                if let Some(stream_fd) = stream_fd {
                    stream_fd.register(registry, Token(index * TOKEN_KINDS + kind), interest)?;
                }
            }
        }
        let watch =
            |fd, token| registry.register(&mut SourceFd(&fd), Token(token), Interest::READABLE);
        for (index, monitor) in self.monitors.iter().flatten().enumerate() {
            watch(monitor.socket.as_raw_fd(), index * TOKEN_KINDS + MONITOR)?;
        }
        watch(self.signals.as_fd().as_raw_fd(), SIGNALS)
    }

    /// Runs the loop until every process has gone and all output has been delivered. Returns each
    /// program's final state, and the error that aborted the run, if any.
    pub fn finish(mut self) -> (Vec<ProgramState>, Option<Failure>) {
        let mut events = Events::with_capacity(256);
        loop {
            let now = self.now();
            let already_read = self.read_monitors(now);
            for source in (0..self.streams.sources.len()).map(SourceId) {
                if !already_read.contains(&source) {
                    self.read(source, now);
                }
            }
            if self.may_enforce_deadlines(now) {
                self.router.enforce_deadlines(now);
            }
            // Suspend an agent before the controller can see its line, and write an agent's input
            // before it is resumed.
            self.apply_desired_states(|desired_state| desired_state != DesiredState::Running);
            for sink in 0..self.streams.sinks.len() {
                self.write(SinkId(sink));
            }
            self.apply_desired_states(|desired_state| desired_state == DesiredState::Running);
            let OpenStreams { sources, sinks, .. } = &self.streams;
            if self.monitors.iter().all(Option::is_none)
                && sources.iter().chain(sinks).all(Option::is_none)
            {
                return (self.router.programs, self.failure);
            }
            let timeout = self.timeout();
            if let Err(error) = self.poll.poll(&mut events, timeout)
                && error.kind() != ErrorKind::Interrupted
            {
                let failure = SystemError::new("cannot wait", error).into();
                return (self.router.programs, Some(failure));
            }
            for event in &events {
                self.handle_poll_event(event);
            }
        }
    }

    fn now(&self) -> RunInstant {
        self.to_run_instant(monitor_protocol::clock())
    }

    fn to_run_instant(&self, reading: Duration) -> RunInstant {
        RunInstant(reading.saturating_sub(self.began))
    }

    /// Returns how long the next poll may block. Polling is edge-triggered, so it must not block
    /// while a source can still make progress.
    fn timeout(&self) -> Option<Duration> {
        let buffers = &self.router.buffers;
        for (index, stream_fd) in self.streams.sources.iter().enumerate() {
            let Some(stream_fd) = stream_fd else { continue };
            let source = SourceId(index);
            if (stream_fd.is_ready && buffers.may_read(source)) || buffers.has_no_reader(source) {
                return Some(Duration::ZERO);
            }
        }
        let due = self.catch_up_until.or(self.router.next_deadline())?;
        Some(due.0.saturating_sub(self.now().0))
    }

    fn handle_poll_event(&mut self, event: &mio::event::Event) {
        let index = event.token().0 / TOKEN_KINDS;
        let stream_fd = match event.token().0 % TOKEN_KINDS {
            SOURCE => &mut self.streams.sources[index],
            SINK => &mut self.streams.sinks[index],
            MONITOR => {
                if let Some(monitor) = &mut self.monitors[index] {
                    monitor.is_readable = true;
                }
                return;
            }
            _ => return self.take_signals(),
        };
        if let Some(stream_fd) = stream_fd {
            stream_fd.is_ready = true;
            stream_fd.has_hung_up |= event.is_read_closed();
        }
    }

    fn read(&mut self, source: SourceId, now: RunInstant) {
        let buffers = &self.router.buffers;
        let outcome = match &mut self.streams.sources[source.0] {
            None => return,
            Some(_) if buffers.has_no_reader(source) => Ok(Some(0)),
            Some(stream_fd) if stream_fd.is_ready && buffers.may_read(source) => {
                stream_fd.read(&mut self.buffer)
            }
            Some(_) => return,
        };
        match outcome {
            Ok(None) => {}
            Ok(Some(0)) => {
                self.streams.sources[source.0] = None;
                self.router.end_source(source, now);
            }
            Ok(Some(len)) => self.router.read(source, &self.buffer[..len], now),
            Err(errno) => self.fail_on("read", &self.routes.sources[source.0].end, errno),
        }
    }

    fn write(&mut self, sink: SinkId) {
        let buffers = &mut self.router.buffers;
        let Some(stream_fd) = &mut self.streams.sinks[sink.0] else {
            return;
        };
        while stream_fd.is_ready && buffers.backlog(sink) > 0 {
            match stream_fd.write(buffers.waiting(sink)) {
                Ok(count) => buffers.take(sink, count.unwrap_or(0)),
                Err(Errno::EPIPE) => buffers.close_sink(sink),
                Err(errno) => return self.fail_on("write", &self.routes.sinks[sink.0], errno),
            }
        }
        if buffers.is_finished(sink) {
            self.streams.sinks[sink.0] = None;
        }
    }

    /// Applies the desired state of each program for which `is_selected` accepts that state.
    fn apply_desired_states(&mut self, is_selected: fn(DesiredState) -> bool) {
        for (monitor, program) in self.monitors.iter_mut().zip(&self.router.programs) {
            let desired_state = program.desired_state();
            if let Some(monitor) = monitor
                && is_selected(desired_state)
            {
                monitor.set_state(desired_state);
            }
        }
    }

    fn take_signals(&mut self) {
        for signal in self.signals.take() {
            match signal {
                // A program may have sent SIGSTOP to its monitor.
                SIGCHLD => {
                    for monitor in self.monitors.iter().flatten() {
                        let _ = monitor.pid.signal(SIGCONT);
                    }
                }
                // The write that raised this signal also fails, and is reported there.
                SIGXFSZ => {}
                _ => self.fail(format!("the run was cut short by {signal}")),
            }
        }
    }

    fn fail_on(&mut self, verb: &str, end: &Endpoint, errno: Errno) {
        let name = |stream: StdStream| ["stdin", "stdout", "stderr"][stream as usize];
        let what = match end {
            Endpoint::File(file) => escaped(&file.path).to_string(),
            Endpoint::Console(stream) => name(*stream).into(),
            Endpoint::Program(program, stream) => {
                format!("the {} of program {}", name(*stream), program.0)
            }
        };
        self.fail(SystemError::new(format_args!("cannot {verb} {what}"), errno).to_string());
    }

    /// Aborts the run: kills every program and closes every stream.
    fn fail(&mut self, why: String) {
        self.router.abort(&why, self.now());
        // Kill the programs first, or they would exit by themselves when their streams close.
        self.apply_desired_states(|desired_state| desired_state == DesiredState::Killed);
        let OpenStreams { sources, sinks, .. } = &mut self.streams;
        for stream_fd in sources.iter_mut().chain(sinks) {
            *stream_fd = None;
        }
        self.failure.get_or_insert(Failure::Fatal(why));
    }
}

/// Creates a cgroup for a program. Returns `None` if this user may not, or if a runagents in
/// another PID namespace is using the name.
fn new_cgroup(parent: &Cgroup, program: ProgramIndex) -> Option<Cgroup> {
    let name = format!("runagents.{}.{}", Pid::own(), program.0);
    let path = parent.0.join(name);
    std::fs::create_dir(&path).ok()?;
    Some(Cgroup(path))
}
