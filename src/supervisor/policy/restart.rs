//! Decides whether a main process that has exited is restarted, and when. This implements the keys
//! `restart`, `restart-delay` and `restart-limit`.

use std::collections::VecDeque;
use std::time::Duration;

use crate::definition::settings::{Delay, Limit, Restart, Settings};
use crate::serialize::stored;
use crate::supervisor::time::MonoTime;

/// The delay that follows a delay of zero, which doubling would not increase.
const FIRST_BACKOFF_DELAY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RestartDecision {
    /// Restart this long after the last start.
    RestartAfter(Duration),
    /// The `restart` key says that this was the last run.
    DoNotRestart,
    /// The service has failed as often as `restart-limit` allows.
    LimitReached,
}

/// The back-off and the recent failures of a service.
#[derive(Clone, Debug, Default)]
pub(crate) struct RestartHistory {
    /// The next back-off delay, before it is clamped to the range of `restart-delay`.
    delay: Duration,
    /// The start times of the latest consecutive failed runs, oldest first.
    failed_starts: VecDeque<MonoTime>,
}

stored!(struct RestartHistory { delay, failed_starts });

impl RestartHistory {
    /// Records the run that began at `started` and has just ended, and decides what follows it.
    pub fn decide(
        &mut self,
        settings: &Settings,
        started: MonoTime,
        failed: bool,
        now: MonoTime,
    ) -> RestartDecision {
        let Delay { min, max } = settings.restart_delay;
        let uptime = now.since(started);
        let delay = if uptime > max {
            min
        } else {
            self.delay.max(min).min(max)
        };
        self.delay = match (failed, delay.is_zero()) {
            (true, true) => FIRST_BACKOFF_DELAY,
            (true, false) => delay * 2,
            (false, _) => delay,
        };

        let is_over_limit = match settings.restart_limit {
            Some(limit) if failed && uptime <= limit.window => self.count_failure(started, limit),
            // A run that succeeded, or that outlasted the window, ends the series of failures.
            _ => {
                self.failed_starts.clear();
                false
            }
        };
        match (settings.restart.unwrap_or(Restart::Always), failed) {
            (Restart::Never, _) | (Restart::OnFailure, false) => RestartDecision::DoNotRestart,
            _ if is_over_limit => RestartDecision::LimitReached,
            _ => RestartDecision::RestartAfter(delay),
        }
    }

    /// Records a failed run, and returns whether the limit has been reached.
    fn count_failure(&mut self, started: MonoTime, limit: Limit) -> bool {
        while let Some(&oldest) = self.failed_starts.front()
            && started.since(oldest) > limit.window
        {
            self.failed_starts.pop_front();
        }
        self.failed_starts.push_back(started);
        self.failed_starts.len() >= limit.count as usize
    }
}
