//! Whether a main that has ended starts again, and when.

use std::collections::VecDeque;
use std::time::Duration;

use crate::definition::settings::{Delay, Limit, Restart, Settings};
use crate::serialize::stored;
use crate::supervisor::time::MonoTime;

/// What a delay of zero doubles to.
const FIRST_BACKOFF_DELAY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RestartDecision {
    /// So long after the last start.
    RestartAfter(Duration),
    /// The policy says that this was the last run.
    DoNotRestart,
    LimitReached,
}

/// The record of recent runs.
#[derive(Clone, Debug, Default)]
pub(crate) struct RestartHistory {
    /// How far the delay has grown. The settings' range bounds it.
    delay: Duration,
    /// The latest starts, back to the last that did not fail.
    failed_starts: VecDeque<MonoTime>,
}

stored!(struct RestartHistory { delay, failed_starts });

impl RestartHistory {
    pub fn decide(
        &mut self,
        settings: &Settings,
        started: MonoTime,
        failed: bool,
        now: MonoTime,
    ) -> RestartDecision {
        let Delay { least, most } = settings.restart_delay;
        let uptime = now.since(started);
        let delay = if uptime > most {
            least
        } else {
            self.delay.max(least).min(most)
        };
        self.delay = match (failed, delay.is_zero()) {
            (true, true) => FIRST_BACKOFF_DELAY,
            (true, false) => delay * 2,
            (false, _) => delay,
        };

        let limit = settings
            .restart_limit
            .filter(|limit| failed && uptime <= limit.window);
        let is_over_limit = self.count_failure(started, limit);
        match (settings.restart.unwrap_or(Restart::Always), failed) {
            (Restart::Never, _) | (Restart::OnFailure, false) => RestartDecision::DoNotRestart,
            _ if is_over_limit => RestartDecision::LimitReached,
            _ => RestartDecision::RestartAfter(delay),
        }
    }

    /// Without a limit to count against, the count begins anew.
    fn count_failure(&mut self, started: MonoTime, limit: Option<Limit>) -> bool {
        let Some(Limit { count, window }) = limit else {
            self.failed_starts.clear();
            return false;
        };
        while self
            .failed_starts
            .front()
            .is_some_and(|&first| started.since(first) > window)
        {
            self.failed_starts.pop_front();
        }
        self.failed_starts.push_back(started);
        self.failed_starts.len() >= count as usize
    }
}
