//! What the supervisor asks its host to do.

use std::collections::VecDeque;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::signal::Signal;

use super::{Entry, ServiceId};
use crate::sys::process::{Exit, Pid};

/// One of a service's two processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Main,
    Logger,
}

/// What a runscript is run for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Script {
    Start,
    Reset(Ending),
}

/// A start that has ended, as its reset is told of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ending {
    pub pid: Pid,
    pub exit: Exit,
    pub uptime: Duration,
}

/// Who gets a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Process,
    Group,
}

/// The host performs actions in order, and gives an action's answer before it takes the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Read this directory, and answer with `activated` once that has worked.
    Activate(Entry),
    /// Do something for a service.
    For(ServiceId, Task),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    /// Run a script, and answer with `spawned`.
    Spawn(Role, Script),
    Signal(Pid, Signal, Reach),
    /// Close the write end of the log pipe.
    CloseLogInput,
    /// Count the bytes that wait in the log pipe, and answer with `log_measured`.
    MeasureLog,
    /// Throw away what is in the log pipe, if that has no room left.
    EmptyLogIfFull,
    /// Let go of all that is held for the service, and answer with `released`.
    Release,
    Report(Notice),
}

/// Something that happened to a service, for people to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notice {
    Started(Role, Pid),
    Ended(Role, Ending),
    ResetFailed(Role, Exit),
    CannotFork(Role, Errno),
    Deactivating,
    LoggerOverstayed,
    LogAbandoned { bytes: u32 },
}

/// Where one service's tasks go.
pub(super) struct Tasks<'a> {
    pub service: ServiceId,
    pub queue: &'a mut VecDeque<Action>,
}

impl Tasks<'_> {
    pub fn push(&mut self, task: Task) {
        self.queue.push_back(Action::For(self.service, task));
    }

    pub fn report(&mut self, notice: Notice) {
        self.push(Task::Report(notice));
    }
}
