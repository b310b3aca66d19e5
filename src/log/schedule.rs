//! Rotating a log once an hour or once a day, as `tinylog --rotate-every` asks.

use std::ffi::OsStr;
use std::time::SystemTime;

/// How often a log is rotated. The periods begin on the hour or at midnight in UTC, like the
/// timestamps in the log.
#[derive(Clone, Copy)]
pub(super) enum RotationPeriod {
    Hour,
    Day,
}

impl RotationPeriod {
    pub fn parse(text: &OsStr) -> Result<Self, String> {
        match text.to_ascii_lowercase().to_str() {
            Some("hour" | "hourly") => Ok(Self::Hour),
            Some("day" | "daily") => Ok(Self::Day),
            _ => Err("hour or day".to_owned()),
        }
    }

    /// The number of whole periods from 1970 to `time`.
    fn number_at(self, time: SystemTime) -> u64 {
        let seconds_each = match self {
            Self::Hour => 3600,
            Self::Day => 86_400,
        };
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH);
        since_1970.unwrap_or_default().as_secs() / seconds_each
    }
}

pub(super) struct RotationSchedule {
    period: RotationPeriod,
    last_write: SystemTime,
}

impl RotationSchedule {
    pub fn new(period: RotationPeriod, last_write: SystemTime) -> Self {
        Self { period, last_write }
    }

    /// Records a write at `now`. Returns true if the previous write was in another period, so that
    /// the log must be rotated first.
    pub fn begins_new_period(&mut self, now: SystemTime) -> bool {
        let previous = std::mem::replace(&mut self.last_write, now);
        self.period.number_at(previous) != self.period.number_at(now)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_period_begins_at_its_boundary_and_when_the_clock_is_set_back() {
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        for (period, len) in [(RotationPeriod::Hour, 3600), (RotationPeriod::Day, 86_400)] {
            let mut schedule = RotationSchedule::new(period, at(len));
            let writes = [2 * len - 1, 2 * len, 2 * len + 1, 9 * len, 5];
            assert_eq!(
                writes.map(|seconds| schedule.begins_new_period(at(seconds))),
                [false, true, false, true, true]
            );
        }
    }
}
