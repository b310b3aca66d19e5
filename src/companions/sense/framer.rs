//! Splits a byte stream into messages.
//!
//! Not every client sends a newline after a message, so a message ends at the brace that closes it.

use super::json_reader::MAX_DEPTH;
use crate::text::json::Value;

/// The byte sequences that are skipped between messages. The last is a byte order mark.
const SEPARATORS: [&[u8]; 6] = [b"\n", b"\r", b"\0", b" ", b"\t", "\u{feff}".as_bytes()];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SenseFrame {
    Message(Value),
    /// The probe `echo\0`, which asks for the kernel's release.
    Echo,
    /// The probe `discover\0`, which asks for the list of sensors.
    Discover,
    /// Invalid input. The start of the next message cannot be found after this.
    Malformed,
}

/// The two requests that are not JSON.
const PROBES: [(&[u8], SenseFrame); 2] = [
    (b"echo\0", SenseFrame::Echo),
    (b"discover\0", SenseFrame::Discover),
];

#[derive(Clone, Copy, Default)]
enum StringState {
    #[default]
    Outside,
    InString,
    AfterBackslash,
}

/// How far the current message has been scanned, so that a message that arrives in small pieces is
/// still scanned only once.
#[derive(Default)]
struct ScanProgress {
    len: usize,
    depth: usize,
    string_state: StringState,
}

pub(crate) struct Framer {
    max_len: usize,
    input: Vec<u8>,
    /// The length of the start of `input` that has already been returned.
    consumed: usize,
    scan: ScanProgress,
}

impl Framer {
    pub fn new(max_len: usize) -> Self {
        Self {
            max_len,
            input: Vec::new(),
            consumed: 0,
            scan: ScanProgress::default(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.input.drain(..self.consumed);
        self.consumed = 0;
        self.input.extend_from_slice(bytes);
    }

    /// Takes `count` bytes of raw data, or returns `None` if fewer have arrived.
    pub fn take(&mut self, count: usize) -> Option<&[u8]> {
        let bytes = self.input[self.consumed..].get(..count)?;
        self.consumed += count;
        Some(bytes)
    }

    /// Returns the next frame, or `None` if it has not arrived completely.
    pub fn next(&mut self) -> Option<SenseFrame> {
        self.skip_separators();
        if self.unread().starts_with(b"{") {
            self.next_message()
        } else {
            self.next_probe()
        }
    }

    fn unread(&self) -> &[u8] {
        &self.input[self.consumed..]
    }

    fn skip_separators(&mut self) {
        while let Some(separator) = SEPARATORS
            .iter()
            .find(|bytes| self.unread().starts_with(bytes))
        {
            self.consumed += separator.len();
        }
    }

    fn next_probe(&mut self) -> Option<SenseFrame> {
        for (word, frame) in PROBES {
            if self.unread().starts_with(word) {
                self.consumed += word.len();
                return Some(frame);
            }
        }
        let unread = self.unread();
        let is_incomplete = PROBES.iter().any(|(word, _)| word.starts_with(unread))
            || SEPARATORS.iter().any(|bytes| bytes.starts_with(unread));
        if is_incomplete {
            None
        } else {
            Some(SenseFrame::Malformed)
        }
    }

    /// Scans for the closing brace, and parses the message once that has arrived.
    fn next_message(&mut self) -> Option<SenseFrame> {
        let unread = &self.input[self.consumed..];
        let scan = &mut self.scan;
        for &byte in &unread[scan.len..] {
            scan.len += 1;
            match (scan.string_state, byte) {
                (_, b'\n' | b'\r' | b'\0') => return Some(SenseFrame::Malformed),
                (StringState::Outside, b'{' | b'[') => scan.depth += 1,
                (StringState::Outside, b'}' | b']') => scan.depth -= 1,
                (StringState::Outside, b'"') | (StringState::AfterBackslash, _) => {
                    scan.string_state = StringState::InString
                }
                (StringState::InString, b'"') => scan.string_state = StringState::Outside,
                (StringState::InString, b'\\') => scan.string_state = StringState::AfterBackslash,
                _ => {}
            }
            if scan.depth > MAX_DEPTH || scan.len > self.max_len {
                return Some(SenseFrame::Malformed);
            }
            if scan.depth == 0 {
                let len = std::mem::take(scan).len;
                self.consumed += len;
                return Some(
                    Value::parse(&unread[..len]).map_or(SenseFrame::Malformed, SenseFrame::Message),
                );
            }
        }
        None
    }
}
