//! Escaping users' names and paths for output, so that they stay on one line and cannot control a
//! terminal. There are also escapers for JSON, Prometheus labels and shell scripts.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;

/// Returns `name` with each byte of a control character written as `\xNN`.
///
/// Bytes that are not UTF-8 are kept, so that a script can pass such a name back to a client.
pub(crate) fn printable(name: &OsStr) -> Vec<u8> {
    let mut out = Vec::with_capacity(name.len());
    for chunk in name.as_bytes().utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let bytes = character.encode_utf8(&mut buffer).as_bytes();
            if character.is_control() {
                for byte in bytes {
                    out.extend_from_slice(format!("\\x{byte:02x}").as_bytes());
                }
            } else {
                out.extend_from_slice(bytes);
            }
        }
        out.extend_from_slice(chunk.invalid());
    }
    out
}

/// Displays `name` in a message. This is like [`printable`], but also escapes bytes that are not
/// UTF-8.
pub(crate) fn escaped(name: &(impl AsRef<OsStr> + ?Sized)) -> Escaped<'_> {
    Escaped(name.as_ref())
}

#[derive(Clone, Copy)]
pub(crate) struct Escaped<'a>(&'a OsStr);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in printable(self.0).utf8_chunks() {
            write!(f, "{}{}", chunk.valid(), chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

/// Converts `name` to Unicode, writing each byte that is not UTF-8 as `\xNN`. `escape` may then
/// replace any character, including the backslash of a `\xNN`.
fn recoded(name: &OsStr, escape: impl Fn(char) -> Option<String>) -> String {
    let mut out = String::with_capacity(name.len());
    for chunk in name.as_bytes().utf8_chunks() {
        let invalid = chunk.invalid().escape_ascii().map(char::from);
        for character in chunk.valid().chars().chain(invalid) {
            match escape(character) {
                Some(escaped) => out.push_str(&escaped),
                None => out.push(character),
            }
        }
    }
    out
}

/// Converts `name` to Unicode, writing each byte that is not UTF-8 as `\xNN`. This is the text that
/// a JSON parser reads from [`json_string`].
pub(crate) fn unicode(name: &OsStr) -> String {
    recoded(name, |_| None)
}

/// Returns `text` as a JSON string, with its quotes. The result is also safe on a terminal.
pub(crate) fn json_string(text: &(impl AsRef<OsStr> + ?Sized)) -> String {
    let inner = recoded(text.as_ref(), |character| match character {
        '"' | '\\' => Some(format!("\\{character}")),
        _ if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') => {
            Some(format!("\\u{:04x}", u32::from(character)))
        }
        _ => None,
    });
    format!("\"{inner}\"")
}

/// Returns `text` as the value of a Prometheus label, without its quotes. That format has an escape
/// only for the newline, so other control characters become the literal text `\xNN`.
pub(crate) fn label_value(text: &OsStr) -> String {
    recoded(text, |character| match character {
        '"' | '\\' => Some(format!("\\{character}")),
        '\n' => Some("\\n".to_owned()),
        _ if character.is_control() => Some(format!("\\\\x{:02x}", u32::from(character))),
        _ => None,
    })
}

/// Quotes `text`, if necessary, so that a shell reads it as one literal word.
pub(crate) fn shell_word(text: &OsStr) -> Vec<u8> {
    let text = text.as_bytes();
    let is_safe = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-".contains(byte);
    if !text.is_empty() && text.iter().all(is_safe) {
        return text.to_vec();
    }
    let mut quoted = vec![b'\''];
    for &byte in text {
        if byte == b'\'' {
            quoted.extend_from_slice(br"'\''");
        } else {
            quoted.push(byte);
        }
    }
    quoted.push(b'\'');
    quoted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_escaped() {
        let name = OsStr::new("a\n\x1b[2J\x7f\u{9b}é \\");
        assert_eq!(printable(name), r"a\x0a\x1b[2J\x7f\xc2\x9bé \".as_bytes());
    }

    #[test]
    fn other_encodings_pass_in_listings_and_are_escaped_in_diagnostics() {
        let name = OsStr::from_bytes(b"caf\xe9\t");
        assert_eq!(printable(name), b"caf\xe9\\x09");
        assert_eq!(escaped(name).to_string(), r"caf\xe9\x09");
    }
}
