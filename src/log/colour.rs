//! The escape sequences that colour text. They are the only ones that a log may send to a terminal.

use std::ffi::OsStr;
use std::io::IsTerminal;
use std::os::unix::ffi::OsStrExt;

use crate::text::escaped;

pub(super) const ESCAPE: u8 = 0x1b;

/// A longer sequence is not taken for a colour, so that the bytes held back between reads are bounded.
pub(super) const MAX_SEQUENCE_LEN: usize = 128;

const RESET: &[u8] = b"\x1b[0m";

/// The sequences that `grep`, `gcc` and `tput sgr0` print beside a colour: erase the rest of the line, and select ASCII.
const AUXILIARY_SEQUENCES: [&[u8]; 2] = [b"[K", b"(B"];

/// The treatment of colour sequences.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Colours {
    /// The escape byte becomes `?`, like any other control character.
    Replace,
    Remove,
    Keep,
}

impl Colours {
    pub fn suited_to(output: &impl IsTerminal) -> Self {
        if output.is_terminal() {
            Self::Keep
        } else {
            Self::Remove
        }
    }
}

/// The sequence that an escape byte begins. Each length includes that byte.
pub(super) enum Sequence {
    Colour {
        len: usize,
    },
    /// One of [`AUXILIARY_SEQUENCES`], which are always removed.
    Auxiliary {
        len: usize,
    },
    /// More bytes are needed to tell.
    Unfinished,
    Other,
}

impl Sequence {
    pub fn after_escape(rest: &[u8]) -> Self {
        for auxiliary in AUXILIARY_SEQUENCES {
            if rest.starts_with(auxiliary) {
                return Self::Auxiliary {
                    len: 1 + auxiliary.len(),
                };
            }
            if auxiliary.starts_with(rest) {
                return Self::Unfinished;
            }
        }
        let Some(parameters) = rest.strip_prefix(b"[") else {
            return Self::Other;
        };
        for (len, byte) in (3..=MAX_SEQUENCE_LEN).zip(parameters) {
            match byte {
                b'm' => return Self::Colour { len },
                b'0'..=b'9' | b';' | b':' if len < MAX_SEQUENCE_LEN => {}
                _ => return Self::Other,
            }
        }
        Self::Unfinished
    }
}

/// Where a colour begins that the end of `text` divides. Every escape byte in `text` must begin a colour.
pub(super) fn unfinished_colour_start(text: &[u8]) -> Option<usize> {
    let tail_start = text.len().saturating_sub(MAX_SEQUENCE_LEN);
    let start = tail_start + memchr::memrchr(ESCAPE, &text[tail_start..])?;
    if text[start..].contains(&b'm') {
        None
    } else {
        Some(start)
    }
}

/// The bytes that keep a colour of `line` from running on into the next line, if any are needed.
pub(super) fn reset_after(line: &[u8]) -> &'static [u8] {
    let Some(start) = memchr::memrchr(ESCAPE, line) else {
        return b"";
    };
    let after_zeros = line[start..].iter().skip(2).find(|&&byte| byte != b'0');
    if after_zeros == Some(&b'm') {
        b""
    } else {
        RESET
    }
}

/// Stored lines for a person to read. Control characters other than tabs and newlines are spelt out.
///
/// tinylog stores an escape byte as `?`, so `?[31m` counts as a colour too.
pub(crate) fn for_display(lines: &[u8], colours: Colours) -> Vec<u8> {
    let mut output = Vec::with_capacity(lines.len());
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        let text = line.strip_suffix(b"\n").unwrap_or(line);
        let line_start = output.len();
        display_line(text, colours, &mut output);
        output.extend_from_slice(reset_after(&output[line_start..]));
        output.extend_from_slice(&line[text.len()..]);
    }
    output
}

fn display_line(line: &[u8], colours: Colours, output: &mut Vec<u8>) {
    let mut text_start = 0;
    for (index, &byte) in line.iter().enumerate() {
        if byte == b'\t' {
            push_escaped(&line[text_start..index], output);
            output.push(byte);
            text_start = index + 1;
        } else if byte == ESCAPE || byte == b'?' {
            let sequence = Sequence::after_escape(&line[index + 1..]);
            let len = match sequence {
                Sequence::Colour { len } => len,
                // `?(B` and `?[K` could well be text, so they count only next to a colour.
                Sequence::Auxiliary { len } if byte == ESCAPE => len,
                Sequence::Auxiliary { len } if index > 0 && index == text_start => len,
                Sequence::Auxiliary { len } if line[index + len..].starts_with(b"?[m") => len,
                _ => continue,
            };
            push_escaped(&line[text_start..index], output);
            if colours == Colours::Keep && matches!(sequence, Sequence::Colour { .. }) {
                output.push(ESCAPE);
                output.extend_from_slice(&line[index + 1..index + len]);
            }
            text_start = index + len;
        }
    }
    push_escaped(&line[text_start..], output);
}

fn push_escaped(text: &[u8], output: &mut Vec<u8>) {
    output.extend_from_slice(escaped(OsStr::from_bytes(text)).to_string().as_bytes());
}
