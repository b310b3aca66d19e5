//! Reading the timestamp that a logger has put at the start of a line.

use std::time::{Duration, SystemTime};

use time::{Date, Month, Time, UtcDateTime};

use crate::lasagna::tain::Tain;
use crate::sys::wall_clock;

/// The start of the year 2000, as a time since 1970.
const YEAR_2000: Duration = Duration::from_secs(946_684_800);

/// The formats of calendar stamps, which are all in UTC. Each letter other than `T` stands for a
/// digit of the year, month, day, hour, minute, second or fraction.
const CALENDAR_FORMATS: [&[u8]; 3] = [
    // tinylog -t
    b"YYYYMMDDThhmmss.ffffff:",
    // svlogd -tt
    b"YYYY-MM-DD_hh:mm:ss.fffff ",
    // svlogd -ttt
    b"YYYY-MM-DDThh:mm:ss.fffff ",
];

/// The letters of the fields in [`CALENDAR_FORMATS`].
const FIELDS: &[u8; 7] = b"YMDhmsf";

/// Returns the time at which `line` was logged, if it begins with a known kind of timestamp.
pub(crate) fn logged_at(line: &[u8]) -> Option<SystemTime> {
    if let Some(label) = line.strip_prefix(b"@") {
        return parse_tai64n(label);
    }
    CALENDAR_FORMATS
        .iter()
        .find_map(|format| parse_calendar(line, format))
}

/// True if `time` was read from a clock that has only since been set. A machine without a hardware
/// clock logs such times after each boot, and they say nothing about the age of a line.
pub(crate) fn is_from_unset_clock(time: SystemTime) -> bool {
    let limit = SystemTime::UNIX_EPOCH + YEAR_2000;
    time < limit && wall_clock::now() >= limit
}

/// Parses the 24 hexadecimal digits that multilog, s6-log and svlogd write after an `@`.
fn parse_tai64n(text: &[u8]) -> Option<SystemTime> {
    let digits = str::from_utf8(text.get(..24)?).ok()?;
    let [_, _, _, _, label @ ..] = u128::from_str_radix(digits, 16).ok()?.to_be_bytes();
    Tain::from_bytes(label)?.to_system_time()
}

fn parse_calendar(line: &[u8], format: &[u8]) -> Option<SystemTime> {
    let mut values = [0_u32; FIELDS.len()];
    let mut nanos_per_fraction = 1_000_000_000;
    for (&byte, &expected) in line.get(..format.len())?.iter().zip(format) {
        match FIELDS.iter().position(|&letter| letter == expected) {
            Some(field) => values[field] = values[field] * 10 + char::from(byte).to_digit(10)?,
            None if byte == expected => {}
            None => return None,
        }
        if expected == b'f' {
            nanos_per_fraction /= 10;
        }
    }
    // No field has enough digits to overflow the type that it is cast to.
    let [year, month, day, hour, minute, second, fraction] = values;
    let month = Month::try_from(month as u8).ok()?;
    let date = Date::from_calendar_date(year as i32, month, day as u8).ok()?;
    let nanos = fraction * nanos_per_fraction;
    let time = Time::from_hms_nano(hour as u8, minute as u8, second as u8, nanos).ok()?;
    let seconds = UtcDateTime::new(date, time).unix_timestamp();
    SystemTime::UNIX_EPOCH.checked_add(Duration::new(seconds.try_into().ok()?, nanos))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_loggers_stamp_gives_the_same_time() {
        let expected = SystemTime::UNIX_EPOCH + Duration::new(1_000_000_000, 250_000_000);
        for line in [
            "20010909T014640.250000: text",
            "2001-09-09_01:46:40.25000 text",
            "2001-09-09T01:46:40.25000 text",
            "@400000003b9aca0a0ee6b280 text",
        ] {
            assert_eq!(logged_at(line.as_bytes()), Some(expected), "{line}");
        }
    }

    #[test]
    fn other_text_is_not_a_stamp() {
        for line in [
            "",
            "@",
            "@someone wrote a long line of text",
            "20010909T014640.25",
            "20010230T014640.250000: no such day",
            "00000101T000000.000000: before 1970",
            "2001-09-09T01:46:40.250+02:00 another zone",
            "2001-09-09 01:46:40.250000000 local time",
        ] {
            assert_eq!(logged_at(line.as_bytes()), None, "{line}");
        }
    }
}
