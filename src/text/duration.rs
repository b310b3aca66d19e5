//! Durations as users write them: such as `500ms`, `1.5s`, `1m30s` or `10 seconds`.

use std::fmt;
use std::time::Duration;

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// The units that are printed, in nanoseconds, the largest first.
const UNITS: [(&str, u128); 4] = [
    ("h", 3600 * NANOS_PER_SECOND),
    ("m", 60 * NANOS_PER_SECOND),
    ("s", NANOS_PER_SECOND),
    ("ms", 1_000_000),
];

/// The longest duration that can be parsed: one year.
pub(crate) const MAX_DURATION: Duration = Duration::from_secs(8760 * 3600);

/// Digits after this many decimal places are ignored, so that the arithmetic cannot overflow.
const MAX_DECIMALS: usize = 13;

/// Parses a duration: one or more numbers with units, which are added up. A number that stands
/// alone is in seconds. Returns `None` if the text is invalid, or if the duration is more than
/// [`MAX_DURATION`].
pub(crate) fn parse(text: &str) -> Option<Duration> {
    let is_letter = |c: char| c.is_ascii_alphabetic();
    let mut rest = text.trim();
    let mut nanos = 0;
    if !rest.contains(is_letter) {
        nanos = scale(rest, NANOS_PER_SECOND)?;
        rest = "";
    }
    while !rest.is_empty() {
        // A last number without a unit is refused, because `1h30` could mean seconds or minutes.
        let (number, after_number) = rest.split_at(rest.find(is_letter)?);
        rest = after_number.trim_start_matches(is_letter);
        let unit = nanos_per_unit(after_number.strip_suffix(rest)?)?;
        nanos = scale(number.trim(), unit)?.checked_add(nanos)?;
    }
    let duration = Duration::from_nanos(nanos.try_into().ok()?);
    if duration > MAX_DURATION {
        return None;
    }
    Some(duration)
}

/// Multiplies a decimal number by `unit`.
fn scale(number: &str, unit: u128) -> Option<u128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    if !is_digits(whole) || !is_digits(fraction) {
        return None;
    }
    // Calculate in integers, so that the result is exact: 1.5 s is 15 s divided by 10.
    let fraction = fraction.get(..MAX_DECIMALS).unwrap_or(fraction);
    let digits: u128 = [whole, fraction].concat().parse().ok()?;
    Some(digits.checked_mul(unit)? / 10_u128.pow(fraction.len() as u32))
}

fn nanos_per_unit(name: &str) -> Option<u128> {
    let seconds = match &*name.to_ascii_lowercase() {
        "ms" | "msec" | "millisecond" | "milliseconds" => return Some(NANOS_PER_SECOND / 1000),
        "s" | "sec" | "secs" | "second" | "seconds" => 1,
        "m" | "min" | "mins" | "minute" | "minutes" => 60,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => 86_400,
        "w" | "week" | "weeks" => 7 * 86_400,
        _ => return None,
    };
    Some(seconds * NANOS_PER_SECOND)
}

/// A duration that is displayed in the largest unit that leaves no remainder, or else in whole
/// milliseconds.
pub(crate) struct HumanDuration(pub Duration);

impl fmt::Display for HumanDuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nanos = self.0.as_nanos();
        let [.., smallest] = UNITS;
        let fits = |&(_, unit): &(&str, u128)| nanos >= unit && nanos.is_multiple_of(unit);
        let (name, unit) = UNITS.into_iter().find(fits).unwrap_or(smallest);
        write!(f, "{}{name}", nanos / unit)
    }
}

/// An uptime in its two largest units, as `45s`, `3m07s`, `2h05m` or `4d03h`.
pub(crate) fn format_uptime(duration: Duration) -> String {
    match duration.as_secs() {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds @ ..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_is_a_decimal_number_and_a_unit() {
        let cases = [
            ("0", 0),
            ("2", 2000),
            ("1.5", 1500),
            (".25s", 250),
            ("3.", 3000),
            ("300ms", 300),
            (" 300 MS ", 300),
            ("0.5m", 30_000),
            ("2H", 7_200_000),
            ("1min", 60_000),
            ("1m30s", 90_000),
            ("1h 30 Min 0.5s", 5_400_500),
            ("10 seconds", 10_000),
            ("2d", 172_800_000),
            ("1 week", 604_800_000),
            ("8760h", 31_536_000_000),
            ("1.00000000000000000000000000000000000000000000001", 1000),
        ];
        for (text, milliseconds) in cases {
            assert_eq!(
                parse(text),
                Some(Duration::from_millis(milliseconds)),
                "{text}"
            );
        }
        let huge = "9".repeat(38);
        for text in [
            "", ".", "s", "-1", "+1", "1,5", "1e3", "1.2.3", "1h30", "1m s", "1 month", "366d",
            "365d1s", "1m,2s", "1é", "1 2", "8761h", "١", &huge,
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_duration_is_displayed_in_its_largest_exact_unit() {
        let durations = [0, 1, 1500, 2000, 90_000, 120_000, 3_600_000]
            .map(Duration::from_millis)
            .map(HumanDuration);
        assert_eq!(
            durations.map(|duration| duration.to_string()),
            ["0ms", "1ms", "1500ms", "2s", "90s", "2m", "1h"]
        );
    }
}
