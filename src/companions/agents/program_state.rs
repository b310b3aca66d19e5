//! One program, as the router sees it.

use super::buffers::UnreadBytes;
use super::limits::{KillReason, LimitTracker, Limits, RunInstant};
use super::message::LineSplitter;
use super::routes::{SinkId, SourceId};
use crate::sys::process::Exit;

/// What is to be done with a program's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DesiredState {
    Suspended,
    Running,
    Killed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ProgramPhase {
    Suspended,
    Awaited,
    /// By `W#`, so until any agent speaks.
    AwaitedAmongAll,
    /// No agent, or one whose controller has ended.
    Free,
    Ending,
    Ended,
}

/// What the report says of a program, beside its totals.
#[derive(Debug, Default)]
pub(super) struct RunResult {
    pub kill_reason: Option<KillReason>,
    /// `None` if it never started, or if there is no telling.
    pub exit: Option<Exit>,
    pub ended: Option<RunInstant>,
    pub errors: Vec<String>,
}

pub(super) struct ProgramState {
    pub phase: ProgramPhase,
    pub tracker: LimitTracker,
    pub outcome: RunResult,
    pub stdin: Option<SinkId>,
    /// Until all of it has been read.
    pub stdout: Option<SourceId>,
    /// How much of its output has been read.
    pub relayed: u64,
    /// An agent's number.
    pub number: Option<String>,
    /// `None` once it has broken a rule, and is no longer heard.
    pub lines: Option<LineSplitter>,
    /// What it has caused that the controller has yet to take.
    pub unread: UnreadBytes,
    /// Whether its next line, or its end, answers a `W#`.
    pub answers_any: bool,
    /// Whether the controller has been told of its end.
    pub exit_reported: bool,
}

impl ProgramState {
    pub fn new(limits: Limits, stdin: Option<SinkId>, stdout: Option<SourceId>) -> Self {
        Self {
            phase: ProgramPhase::Suspended,
            tracker: LimitTracker::new(limits),
            outcome: RunResult::default(),
            stdin,
            stdout,
            relayed: 0,
            number: None,
            lines: Some(LineSplitter::default()),
            unread: UnreadBytes::default(),
            answers_any: false,
            exit_reported: false,
        }
    }

    pub fn desired_state(&self) -> DesiredState {
        match self.phase {
            ProgramPhase::Suspended => DesiredState::Suspended,
            ProgramPhase::Awaited | ProgramPhase::AwaitedAmongAll | ProgramPhase::Free => {
                DesiredState::Running
            }
            ProgramPhase::Ending | ProgramPhase::Ended => DesiredState::Killed,
        }
    }

    /// There is no way back from `Ending`.
    pub fn enter(&mut self, phase: ProgramPhase, now: RunInstant) {
        if self.desired_state() != DesiredState::Killed || phase == ProgramPhase::Ended {
            self.phase = phase;
        }
        if self.desired_state() == DesiredState::Running {
            self.tracker.resume(now)
        } else {
            self.tracker.pause(now)
        }
    }

    /// The first verdict stands. One may come after the end, from output that was still on its way.
    pub fn terminate(&mut self, kill_reason: KillReason, now: RunInstant) {
        let only_if_running = matches!(kill_reason, KillReason::ByController | KillReason::Aborted);
        if !only_if_running || self.desired_state() != DesiredState::Killed {
            self.outcome.kill_reason.get_or_insert(kill_reason);
        }
        self.enter(ProgramPhase::Ending, now);
    }

    pub fn add_error(&mut self, error: &str) {
        if !self.outcome.errors.iter().any(|known| known == error) {
            self.outcome.errors.push(error.into());
        }
    }
}
