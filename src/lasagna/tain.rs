//! TAI64N timestamps: 8 bytes of seconds and 4 of nanoseconds, both **big-endian**.
//!
//! A *label* is TAI64N's term for a timestamp. Its seconds are 2^62 + 10 + the Unix time. As in
//! daemontools, leap seconds are ignored.
//!
//! ```
//! use std::time::{Duration, UNIX_EPOCH};
//! use perp::lasagna::tain::Tain;
//!
//! let stamp = Tain::from(UNIX_EPOCH + Duration::new(1_000_000_000, 5));
//! assert_eq!(stamp.to_bytes(), [0x40, 0, 0, 0, 0x3b, 0x9a, 0xca, 0x0a, 0, 0, 0, 5]);
//! assert_eq!(stamp.to_string(), "2001-09-09T01:46:40.000000005Z");
//! assert!(Tain::now() > stamp);
//! ```

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use time::OffsetDateTime;

const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// The label of 1970-01-01 00:00:00 UTC, as a time since label zero.
const UNIX_EPOCH_LABEL: Duration = Duration::from_secs((1 << 62) + 10);

/// A point in time on the wall clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias("Timestamp", "TAI64N"))]
pub struct Tain(Duration);

impl Tain {
    /// Twelve zero bytes, which perp 2.07 sends for a process that has never run.
    pub const ZERO: Self = Self(Duration::ZERO);

    /// The present time.
    pub fn now() -> Self {
        crate::sys::wall_clock::now().into()
    }

    /// Reads a label, or returns `None` if its nanoseconds amount to a second or more.
    pub fn from_bytes(bytes: [u8; 12]) -> Option<Self> {
        let [seconds @ .., a, b, c, d] = bytes;
        let nanos = u32::from_be_bytes([a, b, c, d]);
        if nanos >= NANOS_PER_SECOND {
            return None;
        }
        Some(Self(Duration::new(u64::from_be_bytes(seconds), nanos)))
    }

    /// The label's twelve bytes on the wire.
    pub fn to_bytes(self) -> [u8; 12] {
        let mut bytes = [0; 12];
        bytes[..8].copy_from_slice(&self.0.as_secs().to_be_bytes());
        bytes[8..].copy_from_slice(&self.0.subsec_nanos().to_be_bytes());
        bytes
    }

    /// Converts to a `SystemTime`. Returns `None` if the time is outside that type's range.
    pub fn to_system_time(self) -> Option<SystemTime> {
        let distance = self.0.abs_diff(UNIX_EPOCH_LABEL);
        if self.0 >= UNIX_EPOCH_LABEL {
            UNIX_EPOCH.checked_add(distance)
        } else {
            UNIX_EPOCH.checked_sub(distance)
        }
    }

    /// The time between two stamps, whichever is the earlier.
    pub fn abs_diff(self, other: Self) -> Duration {
        self.0.abs_diff(other.0)
    }

    pub(crate) fn saturating_add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span))
    }

    pub(crate) fn saturating_sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span))
    }

    /// The date and time in UTC, to the second, if the year has four digits.
    fn calendar(self) -> Option<OffsetDateTime> {
        let unix = i128::from(self.0.as_secs()) - i128::from(UNIX_EPOCH_LABEL.as_secs());
        let date = OffsetDateTime::from_unix_timestamp(unix.try_into().ok()?).ok()?;
        (0..=9999).contains(&date.year()).then_some(date)
    }
}

impl From<SystemTime> for Tain {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => Self(UNIX_EPOCH_LABEL).saturating_add(after),
            Err(before) => Self(UNIX_EPOCH_LABEL).saturating_sub(before.duration()),
        }
    }
}

/// Displays as RFC 3339 in UTC. A time outside the years 0 to 9999 is `@` and the label in
/// hexadecimal.
impl fmt::Display for Tain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.subsec_nanos();
        let Some(date) = self.calendar() else {
            return write!(f, "@{:016x}{nanos:08x}", self.0.as_secs());
        };
        let (year, month, day) = date.to_calendar_date();
        let (hour, minute, second) = date.to_hms();
        let month = u8::from(month);
        write!(
            f,
            "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{nanos:09}Z"
        )
    }
}
