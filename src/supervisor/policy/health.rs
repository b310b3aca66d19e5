//! Noticing that a running main has failed: it is not ready in time, fails its checks, or falls silent.
//!
//! A watch covers one stretch of a run. A new one begins when main becomes ready, or is continued.

use std::time::Duration;

use super::checker::CheckResult;
use crate::definition::settings::{Ready, Settings};
use crate::serialize::stored;
use crate::supervisor::state::HealthFailure;
use crate::supervisor::time::MonoTime;

/// Checks for readiness are this far apart at first, and later a share of the time waited so far.
const MIN_READY_CHECK_INTERVAL: Duration = Duration::from_millis(25);
const READY_CHECK_DIVISOR: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct HealthMonitor {
    pub is_for_readiness: bool,
    since: MonoTime,
    pub last_ping: MonoTime,
    failed_checks: u32,
}

stored!(struct HealthMonitor { is_for_readiness, since, last_ping, failed_checks });

impl HealthMonitor {
    pub fn new(is_for_readiness: bool, now: MonoTime) -> Self {
        Self {
            is_for_readiness,
            since: now,
            last_ping: now,
            failed_checks: 0,
        }
    }

    /// The first lapse that will come about unless main acts, and when.
    pub fn next_failure(&self, start_settings: &Settings) -> Option<(MonoTime, HealthFailure)> {
        let mut not_ready = None;
        if self.is_for_readiness
            && let Some(timeout) = start_settings.ready_timeout
        {
            not_ready = Some((self.since + timeout, HealthFailure::NotReady));
        }
        // Programs begin to ping the watchdog once they are ready. A one-shot is ready only after it
        // has exited, so its watchdog runs from the start.
        let has_watchdog = !self.is_for_readiness || start_settings.ready == Ready::Exit;
        let mut missed_ping = None;
        if has_watchdog && let Some(period) = start_settings.watchdog {
            missed_ping = Some((self.last_ping + period, HealthFailure::Watchdog));
        }
        let failures = [not_ready, missed_ping].into_iter().flatten();
        failures.min_by_key(|&(at, _)| at)
    }

    pub fn next_check(&self, start_settings: &Settings, now: MonoTime) -> Option<MonoTime> {
        let interval = match (self.is_for_readiness, start_settings.ready) {
            (true, Ready::Check) => (now.since(self.since) / READY_CHECK_DIVISOR)
                .max(MIN_READY_CHECK_INTERVAL)
                .min(start_settings.longest_check_gap()),
            (true, _) => return None,
            (false, _) => start_settings.health_interval()?,
        };
        Some(now + interval)
    }

    /// Counts a check of a main that is ready.
    pub fn count_check(
        &mut self,
        result: CheckResult,
        start_settings: &Settings,
    ) -> Option<HealthFailure> {
        self.failed_checks = match result {
            CheckResult::Pass => 0,
            CheckResult::Fail => self.failed_checks.saturating_add(1),
        };
        if self.failed_checks >= start_settings.check_failures {
            Some(HealthFailure::Unhealthy)
        } else {
            None
        }
    }
}
