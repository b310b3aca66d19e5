//! The router's state for one program.

use super::buffers::UnreadBytes;
use super::limits::{KillReason, LimitTracker, Limits, RunInstant};
use super::message::LineSplitter;
use super::routes::{SinkId, SourceId};
use crate::sys::process::Exit;

/// The state in which the event loop should put a program's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DesiredState {
    Suspended,
    Running,
    Killed,
}

/// Where a program stands in the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ProgramPhase {
    Suspended,
    /// The controller has sent `iW#`. The agent runs until it sends a line.
    Awaited,
    /// The controller has sent `W#`. The agent runs until any agent sends a line or ends.
    AwaitedAmongAll,
    /// The program runs without being awaited, because it is not an agent or its controller has
    /// ended.
    Free,
    /// The program's remaining processes are being killed.
    Ending,
    Ended,
}

/// How a program ended, for the report.
#[derive(Debug, Default)]
pub(super) struct RunResult {
    pub kill_reason: Option<KillReason>,
    /// The exit status, or `None` if the program never started or the status is unknown.
    pub exit: Option<Exit>,
    pub ended: Option<RunInstant>,
    pub errors: Vec<String>,
}

pub(super) struct ProgramState {
    pub phase: ProgramPhase,
    pub tracker: LimitTracker,
    pub outcome: RunResult,
    pub stdin: Option<SinkId>,
    /// The program's stdout, until all of it has been read.
    pub stdout: Option<SourceId>,
    /// The number of bytes that have been read from the program's stdout and stderr.
    pub relayed: u64,
    /// The agent's number as it appears in messages, or `None` if the program is not an agent.
    pub number: Option<String>,
    /// Splits stdout into messages. After a protocol violation it is `None`, and the program's
    /// messages are ignored.
    pub lines: Option<LineSplitter>,
    /// The bytes in the controller's input queue that this program has caused.
    pub unread: UnreadBytes,
    /// True if this agent's next line, or its exit, ends a `W#`.
    pub answers_any: bool,
    /// True once the controller has been sent `iT#` for this agent.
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

    /// Changes the phase, and starts or pauses the clocks to match. A program that is `Ending` can
    /// only become `Ended`.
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

    /// Marks the program to be killed. Only the first reason is kept. An exceeded limit is recorded
    /// even after the program has ended, because its output may still have been in a pipe.
    pub fn terminate(&mut self, kill_reason: KillReason, now: RunInstant) {
        let only_if_running = matches!(kill_reason, KillReason::ByController | KillReason::Aborted);
        if !only_if_running || self.desired_state() != DesiredState::Killed {
            self.outcome.kill_reason.get_or_insert(kill_reason);
        }
        self.enter(ProgramPhase::Ending, now);
    }

    /// Adds an error to the report, unless it is already there.
    pub fn add_error(&mut self, error: &str) {
        if !self.outcome.errors.iter().any(|known| known == error) {
            self.outcome.errors.push(error.into());
        }
    }
}
