//! Detects that a running main process has failed: it is not ready in time, fails its checks, or
//! misses a watchdog ping.
//!
//! A monitor covers one part of a run. A new monitor begins when the process becomes ready, or is
//! continued after a pause.

use std::time::Duration;

use super::checker::CheckResult;
use crate::definition::settings::{Ready, Settings};
use crate::serialize::stored;
use crate::supervisor::state::HealthFailure;
use crate::supervisor::time::MonoTime;

/// Checks for readiness are this far apart at first.
const MIN_READY_CHECK_INTERVAL: Duration = Duration::from_millis(25);
/// Later, the interval between checks for readiness is the time waited so far, divided by this.
const READY_CHECK_DIVISOR: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct HealthMonitor {
    /// The process is not ready yet, so checks test its readiness and not its health.
    pub is_for_readiness: bool,
    since: MonoTime,
    /// When the watchdog's current period began.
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

    /// The first failure that will occur unless the main process sends a notification, and its
    /// time.
    pub fn next_failure(&self, start_settings: &Settings) -> Option<(MonoTime, HealthFailure)> {
        let mut not_ready = None;
        if self.is_for_readiness
            && let Some(timeout) = start_settings.ready_timeout
        {
            not_ready = Some((self.since + timeout, HealthFailure::NotReady));
        }
        // Programs begin to ping the watchdog once they are ready. A one-shot is ready only after
        // it has exited, so its watchdog runs from the start.
        let has_watchdog = !self.is_for_readiness || start_settings.ready == Ready::Exit;
        let mut missed_ping = None;
        if has_watchdog && let Some(period) = start_settings.watchdog {
            missed_ping = Some((self.last_ping + period, HealthFailure::Watchdog));
        }
        let failures = [not_ready, missed_ping].into_iter().flatten();
        failures.min_by_key(|&(at, _)| at)
    }

    /// When the next check is to run, counting from `now`. `None` if no checks are configured for
    /// this part of the run.
    pub fn next_check(&self, start_settings: &Settings, now: MonoTime) -> Option<MonoTime> {
        let interval = match (self.is_for_readiness, start_settings.ready) {
            (true, Ready::Check) => (now.since(self.since) / READY_CHECK_DIVISOR)
                .max(MIN_READY_CHECK_INTERVAL)
                .min(start_settings.max_check_interval()),
            (true, _) => return None,
            (false, _) => start_settings.health_interval()?,
        };
        Some(now + interval)
    }

    /// Counts a health check. Returns a failure once `check-failures` checks in a row have failed.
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
