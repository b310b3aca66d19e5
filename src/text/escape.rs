//! Users' names and paths in output: they stay on their line and cannot drive a terminal.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;

/// `name` with each byte of a control character as `\xNN`.
///
/// Bytes that are not UTF-8 pass, so that a script can hand such a name back to a client.
pub(crate) fn printable(name: &OsStr) -> Vec<u8> {
    let mut out = Vec::with_capacity(name.len());
    for chunk in name.as_bytes().utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let bytes = character.encode_utf8(&mut buffer).as_bytes();
            if character.is_control() {
                out.extend(
                    bytes
                        .iter()
                        .flat_map(|byte| format!("\\x{byte:02x}").into_bytes()),
                );
            } else {
                out.extend_from_slice(bytes);
            }
        }
        out.extend_from_slice(chunk.invalid());
    }
    out
}

/// `name` for a diagnostic: as [`printable`], with bytes that are not UTF-8 escaped too.
pub(crate) fn escaped(name: &(impl AsRef<OsStr> + ?Sized)) -> Escaped<'_> {
    Escaped(name.as_ref())
}

#[derive(Clone, Copy)]
pub(crate) struct Escaped<'a>(&'a OsStr);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        printable(self.0)
            .utf8_chunks()
            .try_for_each(|chunk| write!(f, "{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
    }
}

/// `name` as Unicode: each byte that is not UTF-8 becomes `\xNN`, and `escape` may replace any character.
fn recoded(name: &OsStr, escape: impl Fn(char) -> Option<String>) -> String {
    let characters = name.as_bytes().utf8_chunks().flat_map(|chunk| {
        chunk
            .valid()
            .chars()
            .chain(chunk.invalid().escape_ascii().map(char::from))
    });
    characters.fold(String::with_capacity(name.len()), |mut out, character| {
        match escape(character) {
            Some(escaped) => out.push_str(&escaped),
            None => out.push(character),
        }
        out
    })
}

/// The text that a reader of [`json_string`] gets.
pub(crate) fn unicode(name: &OsStr) -> String {
    recoded(name, |_| None)
}

/// A JSON string, with its quotes. It is safe on a terminal too.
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

/// A Prometheus label's value, without its quotes. That format can escape no control but the newline.
pub(crate) fn label_value(text: &OsStr) -> String {
    recoded(text, |character| match character {
        '"' | '\\' => Some(format!("\\{character}")),
        '\n' => Some("\\n".to_owned()),
        _ => character
            .is_control()
            .then(|| format!("\\\\x{:02x}", u32::from(character))),
    })
}

/// `text` as one word of a shell script, which means just that.
pub(crate) fn shell_word(text: &OsStr) -> Vec<u8> {
    let text = text.as_bytes();
    if !text.is_empty()
        && text
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b"/._-".contains(byte))
    {
        return text.to_vec();
    }
    let pieces: Vec<_> = text.split(|&byte| byte == b'\'').collect();
    [b"'", &pieces.join(&br"'\''"[..])[..], b"'"].concat()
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
