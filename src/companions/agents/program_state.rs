//! One program, as the router sees it.

use super::buffers::Share;
use super::limits::{Clocks, Limits, Moment, Verdict};
use super::message::Lines;
use super::routes::{SinkId, SourceId};
use crate::sys::process::Exit;

/// What is to be done with a program's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wish {
    Hold,
    Run,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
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
pub(super) struct Fate {
    pub verdict: Option<Verdict>,
    /// `None` if it never started, or if there is no telling.
    pub exit: Option<Exit>,
    pub ended: Option<Moment>,
    pub errors: Vec<String>,
}

pub(super) struct Seat {
    pub phase: Phase,
    pub clocks: Clocks,
    pub fate: Fate,
    pub stdin: Option<SinkId>,
    /// Until all of it has been read.
    pub stdout: Option<SourceId>,
    /// How much of its output has been read.
    pub relayed: u64,
    /// An agent's number.
    pub number: Option<String>,
    /// `None` once it has broken a rule, and is no longer heard.
    pub lines: Option<Lines>,
    /// What it has caused that the controller has yet to take.
    pub unread: Share,
    /// Whether its next line, or its end, answers a `W#`.
    pub answers_any: bool,
    /// Whether the controller has been told of its end.
    pub is_mourned: bool,
}

impl Seat {
    pub fn new(limits: Limits, stdin: Option<SinkId>, stdout: Option<SourceId>) -> Self {
        Self {
            phase: Phase::Suspended,
            clocks: Clocks::new(limits),
            fate: Fate::default(),
            stdin,
            stdout,
            relayed: 0,
            number: None,
            lines: Some(Lines::default()),
            unread: Share::default(),
            answers_any: false,
            is_mourned: false,
        }
    }

    pub fn wish(&self) -> Wish {
        match self.phase {
            Phase::Suspended => Wish::Hold,
            Phase::Awaited | Phase::AwaitedAmongAll | Phase::Free => Wish::Run,
            Phase::Ending | Phase::Ended => Wish::End,
        }
    }

    /// There is no way back from `Ending`.
    pub fn enter(&mut self, phase: Phase, now: Moment) {
        if self.wish() != Wish::End || phase == Phase::Ended {
            self.phase = phase;
        }
        if self.wish() == Wish::Run {
            self.clocks.resume(now)
        } else {
            self.clocks.pause(now)
        }
    }

    /// The first verdict stands. One may come after the end, from output that was still on its way.
    pub fn condemn(&mut self, verdict: Verdict, now: Moment) {
        let needs_a_life = matches!(verdict, Verdict::ByController | Verdict::Abandoned);
        if !needs_a_life || self.wish() != Wish::End {
            self.fate.verdict.get_or_insert(verdict);
        }
        self.enter(Phase::Ending, now);
    }

    pub fn complain(&mut self, error: &str) {
        if !self.fate.errors.iter().any(|known| known == error) {
            self.fate.errors.push(error.into());
        }
    }
}
