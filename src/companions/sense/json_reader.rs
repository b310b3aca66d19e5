//! A lenient JSON parser.
//!
//! Other programs that speak the sensing protocol write strings and keys with or without quotes,
//! and no JSON crate accepts that. Text without quotes is called *bare* here.

use std::str::Chars;

use crate::text::json::Value;

/// How deeply arrays and objects may be nested. The protocol needs 4 levels.
pub(super) const MAX_DEPTH: usize = 16;

// The reading side of `Value` is here because only this protocol needs it.
impl Value {
    /// Returns `None` unless `bytes` is exactly one value, in UTF-8.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut parser = JsonParser {
            rest: str::from_utf8(bytes).ok()?,
        };
        let value = parser.value(0)?;
        if parser.rest.trim_ascii().is_empty() {
            Some(value)
        } else {
            None
        }
    }

    /// Returns the text of a string, a number, a boolean or null.
    pub fn word(&self) -> Option<&str> {
        if let Self::Literal(word) | Self::Text(word) = self {
            Some(word)
        } else {
            None
        }
    }

    pub fn items(&self) -> Option<&[Self]> {
        if let Self::Array(items) = self {
            Some(items)
        } else {
            None
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Object(members) = self else {
            return None;
        };
        members
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, value)| value)
    }
}

struct JsonParser<'a> {
    /// The input that has not been parsed yet.
    rest: &'a str,
}

impl<'a> JsonParser<'a> {
    /// Consumes `expected` and the white space before it, if `expected` comes next.
    fn consume(&mut self, expected: char) -> bool {
        let Some(rest) = self.rest.trim_ascii_start().strip_prefix(expected) else {
            return false;
        };
        self.rest = rest;
        true
    }

    /// Parses one value. `depth` is the number of arrays and objects that enclose it.
    fn value(&mut self, depth: usize) -> Option<Value> {
        if depth >= MAX_DEPTH && self.rest.trim_ascii_start().starts_with(['[', '{']) {
            return None;
        }
        if self.consume('[') {
            let items = self.sequence(']', |parser| parser.value(depth + 1))?;
            Some(Value::Array(items))
        } else if self.consume('{') {
            let members = self.sequence('}', |parser| {
                Some((parser.key()?, parser.value(depth + 1)?))
            })?;
            Some(Value::Object(members))
        } else if self.consume('"') {
            self.quoted().map(Value::Text)
        } else {
            let text = self.bare(',')?;
            if is_literal(text) {
                Some(Value::literal(text))
            } else {
                Some(text.into())
            }
        }
    }

    /// Parses the key of an object's member, and the colon after it.
    fn key(&mut self) -> Option<String> {
        let key = if self.consume('"') {
            self.quoted()?
        } else {
            self.bare(':')?.to_owned()
        };
        if self.consume(':') { Some(key) } else { None }
    }

    /// Parses elements that are separated by commas, up to and including the bracket `end`.
    fn sequence<T>(&mut self, end: char, read: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while !self.consume(end) {
            if !items.is_empty() && !self.consume(',') {
                return None;
            }
            items.push(read(self)?);
        }
        Some(items)
    }

    /// Parses bare text, up to `end` or JSON punctuation. The text may contain spaces, as in the
    /// published example `record 2048`.
    fn bare(&mut self, end: char) -> Option<&'a str> {
        let is_delimiter = |next| next == end || "{}[],\"".contains(next);
        let len = self.rest.find(is_delimiter).unwrap_or(self.rest.len());
        let (text, rest) = self.rest.split_at(len);
        self.rest = rest;
        let text = text.trim_ascii();
        if text.is_empty() || text.contains(char::is_control) {
            return None;
        }
        Some(text)
    }

    /// Parses a string whose opening quote has been consumed.
    fn quoted(&mut self) -> Option<String> {
        // The string is collected as UTF-16, because one character may be written as two `\u`
        // escapes.
        let mut units = Vec::new();
        let mut chars = self.rest.chars();
        loop {
            match chars.next()? {
                '"' => break,
                '\0'..' ' => return None,
                '\\' => units.push(read_escape(&mut chars)?),
                plain => units.extend_from_slice(plain.encode_utf16(&mut [0; 2])),
            }
        }
        self.rest = chars.as_str();
        String::from_utf16(&units).ok()
    }
}

/// Reads what follows a backslash, and returns the UTF-16 code unit that it stands for.
fn read_escape(chars: &mut Chars) -> Option<u16> {
    let byte = match chars.next()? {
        '"' => b'"',
        '\\' => b'\\',
        '/' => b'/',
        'b' => 0x08,
        'f' => 0x0c,
        'n' => b'\n',
        'r' => b'\r',
        't' => b'\t',
        'u' => {
            let mut unit = 0;
            for _ in 0..4 {
                unit = 16 * unit + chars.next()?.to_digit(16)? as u16;
            }
            return Some(unit);
        }
        _ => return None,
    };
    Some(byte.into())
}

/// True if strict JSON reads `word` as a number, a boolean or null.
fn is_literal(word: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = word.strip_prefix('-').unwrap_or(word);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    let exponent = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    let has_leading_zero = whole != "0" && whole.starts_with('0');
    let is_number =
        is_digits(whole) && is_digits(fraction) && is_digits(exponent) && !has_leading_zero;
    is_number || matches!(word, "true" | "false" | "null")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn strict(text: &str) -> Option<String> {
        Value::parse(text.as_bytes()).map(|value| value.to_string())
    }

    #[test]
    fn bare_words_are_strings_unless_they_are_literals() {
        let read = strict("{a-b: [9f, 007, -1.5e+3, 1., null, filter 'x:y' , *], c:{}}");
        assert_eq!(
            read.unwrap(),
            r#"{"a-b": ["9f", "007", -1.5e+3, "1.", null, "filter 'x:y'", "*"], "c": {}}"#
        );
    }

    #[test]
    fn invalid_json_is_refused() {
        let too_deep = "[".repeat(MAX_DEPTH + 1) + &"]".repeat(MAX_DEPTH + 1);
        for text in [
            "",
            "[1,]",
            "[,]",
            "[1",
            "{a}",
            "{a:}",
            r#"["a" "b"]"#,
            r#"[a"b"]"#,
            "[]]",
            r#""\x""#,
            r#""\ud800""#,
            r#""\u+123""#,
            "\"\t\"",
            &too_deep,
        ] {
            assert_eq!(strict(text), None, "{text}");
        }
        assert!(strict(&too_deep[1..too_deep.len() - 1]).is_some());
        assert_eq!(strict(r#""\ud83d\ude00\/\b""#).unwrap(), r#""😀/\u0008""#);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(207), failure_persistence: None, ..Default::default() })]

        #[test]
        fn serde_json_agrees_on_any_text(text in prop::collection::vec(any::<char>(), 0..20), number in any::<i64>()) {
            let text = String::from_iter(text);
            let theirs = serde_json::json!({ &text: [&text, number, number as f32, null] });
            let ours = strict(&theirs.to_string()).unwrap();
            prop_assert_eq!(serde_json::from_str::<serde_json::Value>(&ours).unwrap(), serde_json::from_str::<serde_json::Value>(&theirs.to_string()).unwrap());
        }
    }
}
