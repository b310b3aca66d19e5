//! What the supervisor asks its host to do.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use nix::errno::Errno;

use super::role::Role;
use super::state::ProcessReport;
use super::{BaseEntry, ServiceId};
use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// What a runscript is run for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Script {
    Start,
    Reset(ExitInfo),
}

/// A start that has ended, as its reset is told of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ExitInfo {
    pub pid: Pid,
    pub exit: Exit,
    pub uptime: Duration,
}

stored!(enum Script { 0 => Start, 1 => Reset(exit_info) });
stored!(struct ExitInfo { pid, exit, uptime });

/// The host performs actions in order, and gives an action's answer before it takes the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Read this directory, and answer with `activated` once that has worked.
    Activate(BaseEntry),
    /// Do something for a service.
    For(ServiceId, ServiceAction),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ServiceAction {
    /// Run a script, and answer with `spawned`; or with `skipped` or `refused`.
    Spawn(Role, Script),
    Signal(Pid, SignalNumber, KillScope),
    /// See whether the rest of the group or tree that this main led has ended by itself, and answer
    /// with `leftovers_found`.
    AwaitLeftovers(Pid),
    /// Kill what is left of the group, and of any tree, that this main led.
    KillLeftovers(Pid),
    /// See whether that is gone, and answer with `leftovers_found`.
    SeekLeftovers(Pid),
    /// Close the sockets of a main that will not run again, so that nothing waits for it on them.
    CloseListeners,
    /// Close the write end of the log pipe.
    CloseLogInput,
    /// Count the bytes that wait in the log pipe, and answer with `log_measured`.
    MeasureLog,
    /// Count them likewise, and answer with `stall_measured`.
    MeasureStall,
    /// Throw away what is in the log pipe, if that has no room left.
    EmptyLogIfFull,
    /// Let go of all that is held for the service, and answer with `released`.
    Release,
    Report(LogEvent),
    /// Main or the logger is in a new state, or in the same for a new obstacle.
    Changed(ProcessReport),
}

/// Something that happened to a service, for people to read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LogEvent {
    Started(Role, Pid),
    Ended(Role, ExitInfo),
    ResetFailed(Role, Exit),
    CannotFork(Role, Errno),
    /// Its files are bad in this way, and it goes on with the settings that it has.
    SettingsKept(Rc<str>),
    StopTimedOut,
    ResetTimedOut,
    LeftoversSurvive,
    /// Main was essential, so everything stops.
    EssentialEnded,
    /// Main is essential and cannot start, so everything stops. `by` names the need that has failed.
    EssentialBlocked {
        by: Option<Box<OsStr>>,
    },
    /// It was renamed and stays active, and a new service has its former name.
    FormerNameTaken(Box<OsStr>),
    Deactivating,
    LoggerOverstayed,
    LoggerStalled,
    LogAbandoned {
        bytes: u32,
    },
}

/// Where one service's tasks go.
pub(super) struct ActionQueue<'a> {
    pub service: ServiceId,
    pub queue: &'a mut VecDeque<Action>,
}

impl ActionQueue<'_> {
    pub fn push(&mut self, service_action: ServiceAction) {
        self.queue
            .push_back(Action::For(self.service, service_action));
    }

    pub fn report(&mut self, log_event: LogEvent) {
        self.push(ServiceAction::Report(log_event));
    }
}
