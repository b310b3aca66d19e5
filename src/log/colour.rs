//! Recognising the escape sequences that colour text (SGR sequences, such as `ESC [ 31 m`).
//!
//! These are the only sequences that a log may send to a terminal. Any other could let a service's
//! output move the cursor or control the terminal.

use std::ffi::OsStr;
use std::io::IsTerminal;
use std::os::unix::ffi::OsStrExt;

use crate::text::escaped;

pub(super) const ESCAPE: u8 = 0x1b;

/// The maximum length of a colour sequence. The limit bounds the bytes that must be held back when
/// a read ends inside a sequence.
pub(super) const MAX_SEQUENCE_LEN: usize = 128;

const RESET: &[u8] = b"\x1b[0m";

/// The sequences that `grep`, `gcc` and `tput sgr0` print beside a colour. One erases the rest of
/// the line, and the other selects the ASCII character set.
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
    /// Keeps colours for a terminal, and removes them for any other output.
    pub fn suited_to(output: &impl IsTerminal) -> Self {
        if output.is_terminal() {
            Self::Keep
        } else {
            Self::Remove
        }
    }
}

/// The kind of sequence that an escape byte begins. Each `len` includes the escape byte.
pub(super) enum Sequence {
    Colour {
        len: usize,
    },
    /// One of [`AUXILIARY_SEQUENCES`], which are always removed.
    Auxiliary {
        len: usize,
    },
    /// The input ends before the kind is known.
    Unfinished,
    Other,
}

impl Sequence {
    /// Classifies a sequence. `rest` is the text that follows its escape byte.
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
        // The shortest colour sequence, `ESC [ m`, has 3 bytes.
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

/// If `text` ends inside a colour sequence, returns the index at which that sequence starts. Every
/// escape byte in `text` must begin a colour sequence.
pub(super) fn unfinished_colour_start(text: &[u8]) -> Option<usize> {
    let tail_start = text.len().saturating_sub(MAX_SEQUENCE_LEN);
    let start = tail_start + memchr::memrchr(ESCAPE, &text[tail_start..])?;
    if text[start..].contains(&b'm') {
        None
    } else {
        Some(start)
    }
}

/// Returns the sequence to append to `line` so that its colour does not run on into the next line.
/// The result is empty if the line has no colour, or if its last sequence is a reset.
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

/// Makes stored lines safe to show on a terminal. Control characters other than tabs and newlines
/// are escaped as `\xNN`.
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

/// Appends the displayed form of one line, which has no newline, to `output`.
fn display_line(line: &[u8], colours: Colours, output: &mut Vec<u8>) {
    // `text_start` is the start of the ordinary text that has not been copied to `output` yet.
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
                // `?(B` and `?[K` could be ordinary text, so they count as sequences only next to a
                // colour.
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
