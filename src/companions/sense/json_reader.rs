//! Reading JSON as the protocol's programs write it, which is with or without quotes. No JSON crate reads that.

use crate::text::json::Value;

/// Of arrays and objects within one another. The protocol needs 4.
pub(super) const MAX_DEPTH: usize = 16;

// The reading side of `Value` is here because only this protocol needs it.
impl Value {
    /// `None` unless it is one value, in UTF-8.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut parser = JsonParser(str::from_utf8(bytes).ok()?);
        parser.value(0).filter(|_| parser.0.trim_ascii().is_empty())
    }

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

/// What is yet to be read.
struct JsonParser<'a>(&'a str);

impl<'a> JsonParser<'a> {
    fn consume(&mut self, mark: char) -> bool {
        self.0
            .trim_ascii_start()
            .strip_prefix(mark)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        let deeper = Some(depth + 1).filter(|&depth| depth <= MAX_DEPTH);
        if self.consume('[') {
            let depth = deeper?;
            self.sequence(']', |parser| parser.value(depth))
                .map(Value::Array)
        } else if self.consume('{') {
            let depth = deeper?;
            self.sequence('}', |parser| Some((parser.key()?, parser.value(depth)?)))
                .map(Value::Object)
        } else if self.consume('"') {
            self.quoted().map(Value::Text)
        } else {
            let words = self.bare(',')?;
            Some(if is_literal(words) {
                Value::literal(words)
            } else {
                words.into()
            })
        }
    }

    fn key(&mut self) -> Option<String> {
        let key = if self.consume('"') {
            self.quoted()?
        } else {
            self.bare(':')?.to_owned()
        };
        self.consume(':').then_some(key)
    }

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

    /// Blanks within count, as in the published `record 2048`.
    fn bare(&mut self, end: char) -> Option<&'a str> {
        let len = self
            .0
            .find(|next| next == end || "{}[],\"".contains(next))
            .unwrap_or(self.0.len());
        let (words, rest) = self.0.split_at(len);
        self.0 = rest;
        Some(words.trim_ascii())
            .filter(|words| !words.is_empty() && !words.contains(char::is_control))
    }

    /// After the opening quote.
    fn quoted(&mut self) -> Option<String> {
        let (mut units, mut rest) = (Vec::new(), self.0.chars());
        loop {
            let character = match rest.next()? {
                '"' => break,
                '\0'..' ' => return None,
                '\\' => match rest.next()? {
                    'u' => {
                        let digit = |unit: u32, _| Some(16 * unit + rest.next()?.to_digit(16)?);
                        units.push((0..4).try_fold(0, digit)? as u16);
                        continue;
                    }
                    letter => "\"\\/\x08\x0c\n\r\t"
                        .chars()
                        .nth("\"\\/bfnrt".find(letter)?)?,
                },
                plain => plain,
            };
            units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
        }
        self.0 = rest.as_str();
        String::from_utf16(&units).ok()
    }
}

fn is_literal(word: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = word.strip_prefix('-').unwrap_or(word);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    let is_number = [
        whole,
        fraction,
        exponent.strip_prefix(['+', '-']).unwrap_or(exponent),
    ]
    .into_iter()
    .all(is_digits)
        && (whole == "0" || !whole.starts_with('0'));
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
    fn what_is_broken_is_refused() {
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
        fn another_library_agrees_on_any_text(text in prop::collection::vec(any::<char>(), 0..20), number in any::<i64>()) {
            let text = String::from_iter(text);
            let theirs = serde_json::json!({ &text: [&text, number, number as f32, null] });
            let ours = strict(&theirs.to_string()).unwrap();
            prop_assert_eq!(serde_json::from_str::<serde_json::Value>(&ours).unwrap(), serde_json::from_str::<serde_json::Value>(&theirs.to_string()).unwrap());
        }
    }
}
