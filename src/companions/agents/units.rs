//! Parses the times, sizes and percentages on runagents' command line. The syntax is that of the
//! Spawner program, whose command line runagents accepts, and differs from `text::duration`.

use std::time::Duration;

const BILLION: u128 = 1_000_000_000;

/// Splits `text` into a decimal number, in billionths, and the suffix after it.
fn quantity(text: &str) -> Option<(u128, &str)> {
    let number_len = text
        .bytes()
        .take_while(|byte| b"0123456789.".contains(byte))
        .count();
    let (number, suffix) = text.split_at(number_len);
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if (whole.is_empty() && fraction.is_empty()) || fraction.contains('.') {
        return None;
    }
    // Pad or truncate the fraction to nine digits.
    let billionths = format!("{whole}{fraction:0<9.9}").parse().ok()?;
    Some((billionths, suffix))
}

/// Parses a time, in seconds by default. The suffix `m` means milliseconds, never minutes.
pub(super) fn time(text: &str) -> Option<Duration> {
    let (billionths, suffix) = quantity(text)?;
    let nanoseconds_each = match suffix.strip_suffix('s').unwrap_or(suffix) {
        "h" if suffix == "h" => 3600 * BILLION,
        "k" => 1000 * BILLION,
        "" => BILLION,
        "d" if suffix == "ds" => BILLION / 10,
        "c" => BILLION / 100,
        "m" => 1_000_000,
        "u" | "µ" => 1000,
        "n" => 1,
        _ => return None,
    };
    let nanoseconds = billionths.checked_mul(nanoseconds_each)? / BILLION;
    Some(Duration::from_nanos(nanoseconds.try_into().ok()?))
}

/// Parses a size, in MiB by default, and returns bytes.
pub(super) fn size(text: &str) -> Option<u64> {
    let (billionths, suffix) = quantity(text)?;
    let (prefix, bits_each) = match suffix.strip_suffix('b') {
        Some(prefix) => (prefix, 1),
        None if suffix.is_empty() => ("M", 8),
        None => (suffix.strip_suffix('B').unwrap_or(suffix), 8),
    };
    let power = ["", "k", "M", "G", "T", "P"]
        .iter()
        .position(|&known| known == prefix)?;
    let bytes = billionths.checked_mul(bits_each << (10 * power))? / (8 * BILLION);
    bytes.try_into().ok()
}

pub(super) fn percent(text: &str) -> Option<f64> {
    let (billionths, suffix) = quantity(text)?;
    if !matches!(suffix, "" | "%") || billionths > 100 * BILLION {
        return None;
    }
    Some(billionths as f64 / 1e9)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_have_prefixes_and_units() {
        let cases = [
            ("1.5", 1_500_000),
            ("2s", 2_000_000),
            ("500ms", 500_000),
            ("20us", 20),
            ("1m", 1000),
        ];
        for (text, micros) in cases
            .into_iter()
            .chain([("1h", 3_600_000_000), (".25", 250_000)])
        {
            assert_eq!(time(text), Some(Duration::from_micros(micros)), "{text}");
        }
        for text in [
            "",
            ".",
            "s",
            "-1",
            "1..2",
            "1.2.3",
            "1e3",
            "1min",
            "1d",
            "1 s",
            "99999999999999999999",
        ] {
            assert_eq!(time(text), None, "{text}");
        }
    }

    #[test]
    fn a_bare_size_is_in_mebibytes() {
        let cases = [
            ("64", 64 << 20),
            ("64MB", 64 << 20),
            ("512kB", 512 << 10),
            ("0.5G", 1 << 29),
        ];
        for (text, bytes) in
            cases
                .into_iter()
                .chain([("7B", 7), ("16b", 2), ("1kb", 128), ("1P", 1 << 50)])
        {
            assert_eq!(size(text), Some(bytes), "{text}");
        }
        for text in ["", "B", "1m", "1BB", "1MiB", "20000P"] {
            assert_eq!(size(text), None, "{text}");
        }
    }

    #[test]
    fn the_percent_sign_is_optional() {
        assert_eq!(
            ["5%", "2.5", "101", "5x"].map(percent),
            [Some(5.0), Some(2.5), None, None]
        );
    }
}
