//! The monitor: the process between runagents and one program.
//!
//! The monitor is a subreaper, so every descendant of the program remains its descendant, with or
//! without a cgroup. It reads `/proc` and sends the totals, so that runagents' event loop does not
//! have to. It kills all its descendants when its socket closes, which also happens if runagents is
//! killed.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::prctl::{set_child_subreaper, set_pdeathsig};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::socket::{MsgFlags, recv, send};
use nix::unistd::read;

use super::accounting::{Accounting, kill_descendants};
use super::launch::LaunchSpec;
use super::limits::ResourceUsage;
use super::monitor_protocol::{self, MAX_PACKET_LEN, MonitorMessage, RunState};
use crate::cli::Exit;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::exec::begin_session;
use crate::exec::reporting_child::ExecErrorPipe;
use crate::sys::cgroup::Cgroup;
use crate::sys::descriptors::is_ready;
use crate::sys::pipe::unread_bytes;
use crate::sys::process::{self, Pid};
use crate::sys::procfs::children;

/// The time between measurements, unless `-mi` sets another.
const DEFAULT_INTERVAL: Duration = Duration::from_millis(1);

/// While the program is idle, the interval doubles up to this limit.
const MAX_IDLE_INTERVAL: Duration = Duration::from_millis(16);
/// The limit on the interval while the program is suspended.
const MAX_SUSPENDED_INTERVAL: Duration = Duration::from_millis(256);

/// The limit on the idle interval grows with the number of programs, because many monitors could
/// otherwise starve runagents of processor time.
const IDLE_INTERVAL_PER_PROGRAM: Duration = Duration::from_millis(2);

/// To bound the monitor's own load, the pause after a measurement is at least this many times as
/// long as the measurement took, up to `MAX_THROTTLE_PAUSE`.
const THROTTLE_FACTOR: u32 = 20;
const MAX_THROTTLE_PAUSE: Duration = Duration::from_millis(50);

/// The main function of the monitor process. `streams` become the program's stdin, stdout and
/// stderr.
pub(super) fn serve(
    spec: &LaunchSpec,
    streams: [OwnedFd; 3],
    socket: &OwnedFd,
    cgroup: Option<&Cgroup>,
) -> ! {
    let last = match Monitor::start(spec, streams, socket, cgroup) {
        Ok(mut monitor) => {
            monitor.run_until_parent_closes();
            monitor.finish()
        }
        Err(error) => MonitorMessage::Ended(ResourceUsage::default(), Err(error.to_string())),
    };
    if let Some(cgroup) = cgroup {
        let _ = cgroup.remove();
    }
    send_message(socket, &last, MsgFlags::empty());
    std::process::exit(Exit::Success.code().into())
}

/// Sends a message to runagents. Unlike `write`, `send` does not count as bytes written.
fn send_message(socket: &OwnedFd, message: &MonitorMessage, flags: MsgFlags) {
    let _ = send(socket.as_raw_fd(), &message.encode(), flags);
}

/// runagents has closed the socket.
struct ParentClosed;

fn become_subreaper() -> nix::Result<()> {
    SigSet::all().thread_block()?;
    process::set_nocldstop()?;
    set_child_subreaper(true)?;
    // A stopped monitor would not see its socket close when runagents dies.
    set_pdeathsig(Signal::SIGCONT)
}

fn is_closed_and_empty(pipe: &OwnedFd) -> bool {
    is_ready(pipe.as_fd(), PollFlags::POLLIN, Duration::ZERO) == Ok(true)
        && unread_bytes(pipe.as_fd()) == Ok(0)
}

struct Monitor<'a> {
    spec: &'a LaunchSpec<'a>,
    socket: &'a OwnedFd,
    cgroup: Option<&'a Cgroup>,
    signals: Signals,
    /// The program's own process. It is reaped last, so that runagents never signals a reused pid.
    program: Pid,
    /// A close-on-exec pipe, on which the child reports why it could not execute the program.
    exec_errors: OwnedFd,
    has_executed: bool,
    /// The program has exited. With `--wait-for-children`, so have all its descendants.
    has_finished: bool,
    accounting: Accounting,
    run_state: RunState,
    /// A descendant has been seen outside the program's process group at some time.
    has_left_group: bool,
}

impl<'a> Monitor<'a> {
    fn start(
        spec: &'a LaunchSpec<'a>,
        streams: [OwnedFd; 3],
        socket: &'a OwnedFd,
        mut cgroup: Option<&'a Cgroup>,
    ) -> Result<Self, SystemError> {
        begin_session()?;
        let signals = Signals::catch(&[Signal::SIGCHLD])?;
        become_subreaper().context("cannot become the program's monitor")?;
        let monitor = Pid::own();
        let child = ExecErrorPipe::new()?
            .fork(|| spec.execute(&streams, monitor).to_string().into_bytes())?;
        let program = child.pid;
        process::await_stop(program);
        let mut accounting = Accounting::default();
        // The cgroup is optional, so go on without it if the program cannot be moved there.
        if let Some(wanted) = cgroup
            && accounting
                .exclude_own_writes(|| wanted.admit(program))
                .is_err()
        {
            cgroup = None;
        }
        send_message(socket, &MonitorMessage::Started(program), MsgFlags::empty());
        Ok(Self {
            spec,
            socket,
            cgroup,
            signals,
            program,
            exec_errors: child.exec_errors,
            has_executed: false,
            has_finished: false,
            accounting,
            run_state: RunState::Running,
            has_left_group: false,
        })
    }

    /// Measures the program at intervals, and handles requests and SIGCHLD in the pauses.
    fn run_until_parent_closes(&mut self) {
        let interval = self.spec.settings.interval.unwrap_or(DEFAULT_INTERVAL);
        let mut pause = interval;
        loop {
            let began = Instant::now();
            let is_active = self.measure();
            pause = if self.has_finished {
                // Nothing is left to do but wait for runagents to close the socket.
                MAX_SUSPENDED_INTERVAL
            } else if is_active {
                interval
            } else {
                (pause * 2).min(self.max_idle_interval()).max(interval)
            };
            let throttle = (began.elapsed() * THROTTLE_FACTOR).min(MAX_THROTTLE_PAUSE);
            let pause_began = Instant::now();
            while let Some(left) = pause.max(throttle).checked_sub(pause_began.elapsed()) {
                self.wait(left);
                match self.latest_requested_state() {
                    Err(ParentClosed) => return,
                    Ok(Some(run_state)) if run_state != self.run_state => {
                        self.apply_run_state(run_state);
                        pause = interval;
                    }
                    Ok(_) => {}
                }
                if !self.signals.take().is_empty() && self.reap_orphans() {
                    break;
                }
            }
        }
    }

    fn max_idle_interval(&self) -> Duration {
        match self.run_state {
            RunState::Suspended => MAX_SUSPENDED_INTERVAL,
            RunState::Running => {
                MAX_IDLE_INTERVAL.max(IDLE_INTERVAL_PER_PROGRAM * self.spec.program_count as u32)
            }
        }
    }

    /// Waits for a request, a signal or the timeout.
    fn wait(&self, timeout: Duration) {
        let mut fds = [self.socket.as_fd(), self.signals.as_fd()]
            .map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        // A longer timeout may not fit in a `time_t`.
        let timeout = timeout.min(Duration::from_secs(3600));
        let _ = ppoll(&mut fds, Some(timeout.into()), None);
    }

    /// Reaps the orphans that have exited. Returns true if the program has finished.
    fn reap_orphans(&mut self) -> bool {
        let has_ended = process::has_ended(self.program);
        let orphans = || {
            children(Pid::own())
                .into_iter()
                .filter(|&child| child != self.program)
        };
        for orphan in orphans() {
            self.accounting.reap(orphan);
        }
        has_ended && !(self.spec.settings.waits_for_children && orphans().next().is_some())
    }

    /// Takes a measurement and sends it to runagents. Returns true if the program is active.
    fn measure(&mut self) -> bool {
        self.has_finished = process::has_ended(self.program) && self.reap_orphans();
        let taken = monitor_protocol::clock();
        // Before the exec the child is a copy of runagents, whose usage is not the program's.
        self.has_executed = self.has_executed || is_closed_and_empty(&self.exec_errors);
        let is_active = self.has_executed && self.accounting.measure(self.program, self.cgroup);
        self.has_left_group |= !self.accounting.outside_group.is_empty();
        if self.run_state == RunState::Suspended {
            self.signal_outside_group(Signal::SIGSTOP);
        }
        let message = MonitorMessage::Measured {
            usage: self.accounting.usage,
            taken,
            run_state: self.run_state,
            has_left_group: self.has_left_group,
            has_finished: self.has_finished,
        };
        // A measurement may be dropped if the socket is full, because the next one supersedes it.
        // The exception is one that gives the time at which the program finished.
        let flags = if self.has_finished {
            MsgFlags::empty()
        } else {
            MsgFlags::MSG_DONTWAIT
        };
        send_message(self.socket, &message, flags);
        is_active
    }

    /// Reads all pending requests from runagents, and returns the last.
    fn latest_requested_state(&self) -> Result<Option<RunState>, ParentClosed> {
        let mut request = [0];
        let mut latest = None;
        loop {
            match recv(
                self.socket.as_raw_fd(),
                &mut request,
                MsgFlags::MSG_DONTWAIT,
            ) {
                Ok(1..) => latest = RunState::decode(request[0].into()),
                Err(Errno::EAGAIN) => return Ok(latest),
                Ok(0) | Err(_) => return Err(ParentClosed),
            }
        }
    }

    /// Stops or continues the descendants outside the process group. runagents signals the group
    /// itself.
    fn apply_run_state(&mut self, run_state: RunState) {
        self.run_state = run_state;
        if self.has_left_group {
            self.accounting.measure(self.program, self.cgroup);
            self.signal_outside_group(match run_state {
                RunState::Suspended => Signal::SIGSTOP,
                RunState::Running => Signal::SIGCONT,
            });
        }
    }

    fn signal_outside_group(&self, signal: Signal) {
        for pid in &self.accounting.outside_group {
            let _ = pid.signal(signal);
        }
    }

    /// Kills and reaps everything, and returns the final message.
    fn finish(mut self) -> MonitorMessage {
        self.program.signal_remaining_group(Some(Signal::SIGKILL));
        if let Some(cgroup) = self.cgroup {
            self.accounting.exclude_own_writes(|| cgroup.kill());
        }
        let mut exit = Err("it may not be signalled, and is left running".to_owned());
        kill_descendants(&[], |child, end| {
            if child == self.program {
                exit = Ok(end);
            }
        });
        self.accounting.measure(self.program, self.cgroup);
        let mut exec_error = [0; MAX_PACKET_LEN];
        match read(&self.exec_errors, &mut exec_error) {
            Ok(len @ 1..) => MonitorMessage::Ended(
                ResourceUsage::default(),
                Err(String::from_utf8_lossy(&exec_error[..len]).into()),
            ),
            _ => MonitorMessage::Ended(self.accounting.usage, exit),
        }
    }
}
