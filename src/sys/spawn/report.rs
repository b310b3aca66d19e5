//! What a child tells its parent before it becomes a program.

use nix::errno::Errno;

use crate::sys::process::Pid;

/// A step on the way that can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// After this one alone the child goes on.
    Cgroup = 1,
    Session,
    Directory,
    Descriptors,
    Signals,
    Execute,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SpawnReport {
    pub pid: Pid,
    /// `None` says that the child has its own copy of the descriptors.
    pub failure: Option<(Step, Errno)>,
}

/// The pid, the step or 0, and the `errno`.
pub(super) type Datagram = [[u8; 4]; 3];

impl SpawnReport {
    pub(super) fn encode(pid: i32, failure: Option<(Step, i32)>) -> Datagram {
        let (step, errno) = failure.map_or((0, 0), |(step, errno)| (step as i32, errno));
        [pid, step, errno].map(i32::to_ne_bytes)
    }

    pub(super) fn decode(datagram: Datagram) -> Option<Self> {
        use Step::{Cgroup, Descriptors, Directory, Execute, Session, Signals};
        let [pid, step, errno] = datagram.map(i32::from_ne_bytes);
        let step = [Cgroup, Session, Directory, Descriptors, Signals, Execute]
            .into_iter()
            .find(|&it| it as i32 == step);
        Some(Self {
            pid: Pid::from_raw(pid)?,
            failure: step.map(|step| (step, Errno::from_raw(errno))),
        })
    }
}
