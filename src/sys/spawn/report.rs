//! The messages that a child sends to its parent before `execve`: that it has detached, or that a
//! step failed.

use nix::errno::Errno;

use crate::sys::process::Pid;

/// A step of the child's set-up that can fail. The numbers must not change, because a report can be
/// read by the re-executed perpd after an upgrade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpawnStep {
    /// Joining the cgroup. This is the only step after whose failure the child continues.
    Cgroup = 1,
    Session,
    Directory,
    Descriptors,
    Signals,
    Execute,
}

/// A failure inside the child. The `errno` is a plain number, as the kernel returns it.
#[derive(Clone, Copy)]
pub(super) struct StepError {
    pub step: SpawnStep,
    pub errno: i32,
}

impl SpawnStep {
    pub(super) fn failed(self, errno: i32) -> StepError {
        StepError { step: self, errno }
    }
}

/// One message from a child.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SpawnReport {
    pub pid: Pid,
    /// `None` means that the child has detached, and so has its own copy of the descriptors.
    pub failure: Option<(SpawnStep, Errno)>,
}

/// An encoded report: the pid, the step (or 0 for no failure) and the `errno`, in native byte
/// order.
pub(super) type ReportBytes = [[u8; 4]; 3];

impl SpawnReport {
    /// This runs in the child, so it must not allocate or panic.
    pub(super) fn encode(pid: i32, failure: Option<StepError>) -> ReportBytes {
        let numbers = match failure {
            Some(StepError { step, errno }) => [pid, step as i32, errno],
            None => [pid, 0, 0],
        };
        numbers.map(i32::to_ne_bytes)
    }

    pub(super) fn decode(datagram: ReportBytes) -> Option<Self> {
        use SpawnStep::{Cgroup, Descriptors, Directory, Execute, Session, Signals};
        let [pid, step, errno] = datagram.map(i32::from_ne_bytes);
        let step = [Cgroup, Session, Directory, Descriptors, Signals, Execute]
            .into_iter()
            .find(|&known| known as i32 == step);
        Some(Self {
            pid: Pid::from_raw(pid)?,
            failure: step.map(|step| (step, Errno::from_raw(errno))),
        })
    }
}
