//! A process as perpstat and perpls show it.

use crate::lasagna::tain::Tain;
use crate::proto::{Pid, ProcessFlags, ProcessStatus};
use crate::text::nearest_second;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DisplayState {
    Down,
    /// Started under half a second ago. It shows as down, so that a crash loop never looks healthy.
    JustStarted,
    Up(Pid),
    Resetting(Pid),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ProcessView {
    pub state: DisplayState,
    pub seconds: u64,
    flags: ProcessFlags,
}

impl ProcessView {
    pub fn new(process: &ProcessStatus, now: Tain) -> Self {
        let seconds = age(process.since, now);
        let state = match process.pid {
            None => DisplayState::Down,
            Some(pid) if process.flags.contains(ProcessFlags::IS_RESET) => DisplayState::Resetting(pid),
            Some(_) if seconds == 0 => DisplayState::JustStarted,
            Some(pid) => DisplayState::Up(pid),
        };
        Self {
            state,
            seconds,
            flags: process.flags,
        }
    }

    /// For a main that has said that it is ready, which is better proof of health than its age.
    pub fn confirmed_ready(self, process: &ProcessStatus) -> Self {
        Self {
            state: process
                .pid
                .filter(|_| self.state == DisplayState::JustStarted)
                .map_or(self.state, DisplayState::Up),
            ..self
        }
    }

    pub fn pid(&self) -> Option<Pid> {
        match self.state {
            DisplayState::Up(pid) | DisplayState::Resetting(pid) => Some(pid),
            DisplayState::Down | DisplayState::JustStarted => None,
        }
    }

    pub fn uptime(&self) -> Option<u64> {
        self.pid().map(|_| self.seconds)
    }

    pub fn should_be_up(&self) -> bool {
        // It is wanted down only because perpd has given up on it.
        let has_failed = self
            .flags
            .contains(ProcessFlags::FAILING | ProcessFlags::IS_RESET);
        self.state == DisplayState::JustStarted
            || (self.state == DisplayState::Down
                && (has_failed || !self.flags.contains(ProcessFlags::WANT_DOWN)))
    }

    pub fn should_be_down(&self) -> bool {
        self.pid().is_some() && self.flags.contains(ProcessFlags::WANT_DOWN)
    }

    pub fn is_paused(&self) -> bool {
        self.pid().is_some() && self.flags.contains(ProcessFlags::PAUSED)
    }

    pub fn is_once(&self) -> bool {
        self.flags.contains(ProcessFlags::IS_ONCE)
    }
}

/// perp 2.07's stamps lie in the future once the clock has been set back. Taking that for no
/// time at all would show a running service as down until the clock had caught up.
pub(crate) fn age(since: Tain, now: Tain) -> u64 {
    nearest_second(now.abs_diff(since))
}
