//! The timestamp that tinylog writes before a line and in an archive's name.

use std::fmt;
use std::time::{Duration, SystemTime};

use time::UtcDateTime;

const MICROS_PER_SECOND: u128 = 1_000_000;

/// Microseconds since 1970, displayed in UTC as `20130111T093005.000417`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(u128);

impl Stamp {
    /// The length of the displayed form.
    pub const LEN: usize = 22;

    pub fn now() -> Self {
        Self::at(crate::sys::wall_clock::now())
    }

    pub fn at(time: SystemTime) -> Self {
        Self(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or(Duration::ZERO)
                .as_micros(),
        )
    }

    /// Formats the stamp as `2013-01-11T09:30:05.000417Z`.
    pub fn to_rfc3339(self) -> String {
        let mut text = format!("{self}Z");
        // Inserting from the right keeps the remaining indexes valid.
        for (index, mark) in [(13, ':'), (11, ':'), (6, '-'), (4, '-')] {
            text.insert(index, mark);
        }
        text
    }

    /// The stamp one microsecond later.
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// Returns this stamp, or the one after `last` if this one is not later, so that stamps stay in
    /// order on a coarse clock. If the clock was set back by a second or more, the stamp follows
    /// the clock.
    pub(super) fn after(self, last: Self) -> Self {
        match last.0.checked_sub(self.0) {
            Some(lead) if lead < MICROS_PER_SECOND => last.next(),
            _ => self,
        }
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = (self.0 / MICROS_PER_SECOND).try_into().unwrap_or(i64::MAX);
        let time = UtcDateTime::from_unix_timestamp(seconds).unwrap_or(UtcDateTime::MAX);
        let (year, month, day) = time.to_calendar_date();
        let month = u8::from(month);
        let (hour, minute, second) = time.as_hms();
        let micros = self.0 % MICROS_PER_SECOND;
        write!(
            f,
            "{year:04}{month:02}{day:02}T{hour:02}{minute:02}{second:02}.{micros:06}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_has_the_same_length_at_any_date() {
        assert_eq!(Stamp(0).to_string(), "19700101T000000.000000");
        assert_eq!(
            Stamp(1_357_896_605_000_417).to_string(),
            "20130111T093005.000417"
        );
        assert_eq!(
            Stamp(4_107_542_399_999_999).next().to_string(),
            "21000301T000000.000000"
        );
        assert_eq!(
            Stamp(1_357_896_605_000_417).to_rfc3339(),
            "2013-01-11T09:30:05.000417Z"
        );
        assert_eq!(Stamp(u128::MAX).to_string().len(), Stamp::LEN);
    }

    #[test]
    fn stamps_stay_in_order_unless_the_clock_is_stepped_back() {
        let last = Stamp(5_000_000);
        assert_eq!(
            [5_000_007, 5_000_000, 4_999_000, 9].map(|now| Stamp(now).after(last).0),
            [5_000_007, 5_000_001, 5_000_001, 9]
        );
    }
}
