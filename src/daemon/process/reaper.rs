//! Reaping children, at a cost per exit that does not depend on how many children there are.
//!
//! The kernel finds a given child at once, but looks at every child to find *any* that has exited.
//! So the child that a SIGCHLD names is reaped first. Signals merge, so a *sweep* for any other
//! child has to follow. The sweep is delayed in proportion to its cost, and covers all the exits
//! until then.

use std::time::Duration;

use crate::daemon::clock;
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::log::{DedupWarning, Log};
use crate::error::Context;
use crate::supervisor::MonoTime;
use crate::sys::process;
use crate::sys::process::{Exit, Pid};

/// A sweep is delayed by one millisecond for each this many children.
const CHILDREN_PER_MILLISECOND: usize = 1000;

#[derive(Default)]
pub(crate) struct Reaper {
    sweep_at: Option<MonoTime>,
    warning: DedupWarning,
}

impl Reaper {
    /// Schedules a sweep after a SIGCHLD.
    pub fn signalled(&mut self, children: usize) {
        let delay = Duration::from_millis((children / CHILDREN_PER_MILLISECOND) as u64);
        self.sweep_at.get_or_insert_with(|| clock::now() + delay);
    }

    pub fn reap_next(&mut self, now: MonoTime, log: &mut Log) -> Option<(Pid, Exit)> {
        if let Some(pid) = process::take_sigchld_sender()
            && let Ok(Some(ended)) = process::reap(Some(pid))
        {
            return Some(ended);
        }
        if self.sweep_at.is_none_or(|at| now < at) {
            return None;
        }
        match process::reap(None).context("cannot reap children") {
            Ok(Some(ended)) => return Some(ended),
            Ok(None) => {
                self.sweep_at = None;
                self.warning.clear();
            }
            Err(error) => {
                self.sweep_at = Some(now + RETRY_DELAY);
                self.warning.update(Some(error), log);
            }
        }
        None
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.sweep_at
    }
}
