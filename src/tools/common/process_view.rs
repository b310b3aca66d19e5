//! The state of a process in the terms of perpstat's and perpls's classic output.

use crate::lasagna::tain::Tain;
use crate::proto::{Pid, ProcessFlags, ProcessStatus};
use crate::text::nearest_second;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DisplayState {
    Down,
    /// The process was started less than half a second ago. It is shown as down, so that a crash
    /// loop never looks healthy.
    JustStarted,
    Up(Pid),
    Resetting(Pid),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ProcessView {
    pub state: DisplayState,
    /// How long the process has been in its state.
    pub seconds: u64,
    flags: ProcessFlags,
}

impl ProcessView {
    pub fn new(process: &ProcessStatus, now: Tain) -> Self {
        let seconds = age(process.since, now);
        let state = match process.pid {
            None => DisplayState::Down,
            Some(pid) if process.flags.contains(ProcessFlags::IS_RESET) => {
                DisplayState::Resetting(pid)
            }
            Some(_) if seconds == 0 => DisplayState::JustStarted,
            Some(pid) => DisplayState::Up(pid),
        };
        Self {
            state,
            seconds,
            flags: process.flags,
        }
    }

    /// Shows a process that has just started as up. Use this if the process has reported that it is
    /// ready, which is better proof of health than its age.
    pub fn confirmed_ready(mut self, process: &ProcessStatus) -> Self {
        if self.state == DisplayState::JustStarted
            && let Some(pid) = process.pid
        {
            self.state = DisplayState::Up(pid);
        }
        self
    }

    pub fn pid(&self) -> Option<Pid> {
        match self.state {
            DisplayState::Up(pid) | DisplayState::Resetting(pid) => Some(pid),
            DisplayState::Down | DisplayState::JustStarted => None,
        }
    }

    pub fn uptime(&self) -> Option<u64> {
        match self.state {
            DisplayState::Up(_) | DisplayState::Resetting(_) => Some(self.seconds),
            DisplayState::Down | DisplayState::JustStarted => None,
        }
    }

    /// True if the process is shown as down, although nobody has asked for that.
    pub fn should_be_up(&self) -> bool {
        // These two flags together mean that the process is wanted down only because perpd has
        // given up on it.
        let has_failed = self
            .flags
            .contains(ProcessFlags::FAILING | ProcessFlags::IS_RESET);
        match self.state {
            DisplayState::JustStarted => true,
            DisplayState::Down => has_failed || !self.flags.contains(ProcessFlags::WANT_DOWN),
            DisplayState::Up(_) | DisplayState::Resetting(_) => false,
        }
    }

    /// True if the process runs, although it is wanted down.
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

/// Returns the seconds between `since` and `now`, whichever of them is the later.
///
/// perp 2.07's timestamps lie in the future after the clock has been set back. An age of zero would
/// then show a running service as down until the clock had caught up.
pub(crate) fn age(since: Tain, now: Tain) -> u64 {
    nearest_second(now.abs_diff(since))
}
