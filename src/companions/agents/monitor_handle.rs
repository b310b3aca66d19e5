//! runagents' side of one monitor. The handle signals the program's process group directly, and
//! holds the socket to the monitor.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::sys::socket::{
    AddressFamily, MsgFlags, Shutdown, SockFlag, SockType, recv, send, shutdown, socketpair,
};

use super::launch::LaunchSpec;
use super::monitor;
use super::monitor_protocol::{MAX_PACKET_LEN, MonitorMessage, RunState};
use super::program_state::DesiredState;
use crate::error::{Context, SystemError};
use crate::sys::cgroup::Cgroup;
use crate::sys::process::{self, Fork, Pid};
use crate::sys::retry_on_eintr;

/// The result of one read from a monitor's socket.
pub(super) enum MonitorEvent {
    Nothing,
    Message(MonitorMessage),
    /// The monitor has gone without sending its final message.
    Died,
}

pub(super) struct MonitorHandle {
    /// The monitor's own pid.
    pub pid: Pid,
    pub socket: OwnedFd,
    pub is_readable: bool,
    cgroup: Option<Cgroup>,
    /// The program's pid, which is also its process group. It is `None` until the program has
    /// started.
    leader: Option<Pid>,
    /// The state that was last applied to the program.
    state: DesiredState,
    /// The state that was last sent to the monitor.
    run_state: RunState,
    has_left_group: bool,
}

/// Returns the parent's socket, the child's socket, and which of the two this process is.
fn fork_with_socket_pair() -> Result<(OwnedFd, OwnedFd, Fork), SystemError> {
    let (ours, theirs) = socketpair(
        AddressFamily::Unix,
        SockType::SeqPacket,
        None,
        SockFlag::SOCK_CLOEXEC,
    )
    .context("cannot make a socket pair")?;
    let fork = process::fork().context("cannot fork")?;
    Ok((ours, theirs, fork))
}

impl MonitorHandle {
    /// Forks a monitor, which starts the program. The monitor does not exec, so it calls
    /// `close_parent_fds` to close the descriptors that belong to runagents and to other programs.
    pub fn start(
        spec: &LaunchSpec,
        streams: [OwnedFd; 3],
        cgroup: Option<Cgroup>,
        close_parent_fds: impl FnOnce(),
    ) -> Result<Self, SystemError> {
        let (ours, theirs, fork) = match fork_with_socket_pair() {
            Ok(forked) => forked,
            Err(error) => {
                if let Some(cgroup) = &cgroup {
                    let _ = cgroup.remove();
                }
                return Err(error);
            }
        };
        match fork {
            Fork::Parent { child } => Ok(Self {
                pid: child,
                socket: ours,
                is_readable: false,
                cgroup,
                leader: None,
                state: DesiredState::Suspended,
                run_state: RunState::Running,
                has_left_group: false,
            }),
            Fork::Child => {
                drop(ours);
                close_parent_fds();
                monitor::serve(spec, streams, &theirs, cgroup.as_ref())
            }
        }
    }

    /// Waits until the program has stopped before its exec, or has failed to start. The message is
    /// only peeked at, so that the event loop still receives a failure.
    pub fn await_start(&mut self) {
        if let MonitorEvent::Message(MonitorMessage::Started(leader)) =
            self.receive(MsgFlags::MSG_PEEK)
        {
            self.leader = Some(leader);
        }
    }

    /// Reads every pending message. The last event is `Nothing`, `Died` or the final message.
    pub fn receive_all(&mut self) -> Vec<MonitorEvent> {
        self.is_readable = false;
        let mut all = Vec::new();
        while !matches!(
            all.last(),
            Some(
                MonitorEvent::Nothing
                    | MonitorEvent::Died
                    | MonitorEvent::Message(MonitorMessage::Ended(..))
            )
        ) {
            all.push(self.receive(MsgFlags::MSG_DONTWAIT));
        }
        // React only to the newest measurement. Answering each one of a backlog would put runagents
        // further behind.
        if let [
            ..,
            MonitorEvent::Message(MonitorMessage::Measured {
                run_state,
                has_left_group,
                ..
            }),
            MonitorEvent::Nothing,
        ] = all[..]
        {
            self.reassert_state(run_state, has_left_group);
        }
        all
    }

    fn receive(&self, flags: MsgFlags) -> MonitorEvent {
        let mut packet = [0; MAX_PACKET_LEN];
        match retry_on_eintr(|| recv(self.socket.as_raw_fd(), &mut packet, flags)) {
            Err(Errno::EAGAIN) => MonitorEvent::Nothing,
            Err(_) => MonitorEvent::Died,
            Ok(len) => match MonitorMessage::decode(&packet[..len]) {
                Some(message) => MonitorEvent::Message(message),
                None => MonitorEvent::Died,
            },
        }
    }

    /// Suspends, resumes or kills the program.
    pub fn set_state(&mut self, desired_state: DesiredState) {
        if self.state == desired_state {
            return;
        }
        self.state = desired_state;
        self.signal_group();
        if desired_state == DesiredState::Killed {
            let _ = shutdown(self.socket.as_raw_fd(), Shutdown::Write);
        } else if self.has_left_group || self.run_state == RunState::Suspended {
            // In the other cases the monitor need not know at once, so a quick exchange of lines
            // does not wake it. `reassert_state` updates it after its next measurement.
            self.send_run_state();
        }
    }

    /// Handles the state in a measurement: corrects the monitor if it is out of date, and stops the
    /// program again in case something has sent it SIGCONT.
    fn reassert_state(&mut self, run_state: RunState, has_left_group: bool) {
        self.has_left_group = has_left_group;
        if self.state == DesiredState::Suspended {
            self.signal_group();
        }
        if Some(run_state) != self.wanted_run_state() {
            self.send_run_state();
        }
    }

    fn signal_group(&self) {
        let signal = match self.state {
            DesiredState::Suspended => Signal::SIGSTOP,
            DesiredState::Running => Signal::SIGCONT,
            DesiredState::Killed => Signal::SIGKILL,
        };
        if let Some(leader) = self.leader {
            leader.signal_remaining_group(Some(signal));
        }
    }

    fn wanted_run_state(&self) -> Option<RunState> {
        match self.state {
            DesiredState::Suspended => Some(RunState::Suspended),
            DesiredState::Running => Some(RunState::Running),
            DesiredState::Killed => None,
        }
    }

    /// Sends the wanted state to the monitor. If the socket is full, `reassert_state` sends it
    /// again.
    fn send_run_state(&mut self) {
        if let Some(run_state) = self.wanted_run_state() {
            self.run_state = run_state;
            let _ = send(
                self.socket.as_raw_fd(),
                &[run_state as u8],
                MsgFlags::MSG_DONTWAIT,
            );
        }
    }

    /// Kills and reaps the monitor. Returns the program's cgroup, which the caller must clean up if
    /// the monitor died before it could.
    pub fn reap(self) -> Option<Cgroup> {
        drop(self.socket);
        let _ = self.pid.signal(Signal::SIGKILL);
        let _ = process::await_exit(self.pid);
        self.cgroup
    }
}
