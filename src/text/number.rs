//! Numbers as users type and read them.

use std::ffi::OsStr;
use std::str::FromStr;
use std::time::Duration;

/// Parses one or more decimal digits that fit `T`. A sign, a space or a suffix is invalid.
pub(crate) fn decimal<T: FromStr>(text: &OsStr) -> Option<T> {
    let text = text.to_str()?;
    if !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    text.parse().ok()
}

/// Rounds a duration to whole seconds. Every program uses this, so that all report the same uptime.
pub(crate) fn nearest_second(duration: Duration) -> u64 {
    duration
        .saturating_add(Duration::from_millis(500))
        .as_secs()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_digits_are_a_number() {
        assert_eq!(decimal(OsStr::new("010")), Some(10_u32));
        assert_eq!(decimal(OsStr::new("4294967295")), Some(u32::MAX));
        for text in ["", "+1", "-1", " 1", "1s", "1.0", "4294967296", "١"] {
            assert_eq!(decimal::<u32>(OsStr::new(text)), None, "{text}");
        }
    }

    #[test]
    fn half_a_second_rounds_up() {
        let rounded = [0, 499, 500, 1499, 1500].map(|ms| nearest_second(Duration::from_millis(ms)));
        assert_eq!(rounded, [0, 0, 1, 1, 2]);
        assert_eq!(nearest_second(Duration::MAX), u64::MAX);
    }
}
