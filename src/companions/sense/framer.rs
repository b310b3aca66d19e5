//! Where one message ends. Not every client sends a line end, so the outer brace counts too.

use super::json_reader::MAX_DEPTH;
use crate::text::json::Value;

/// What may stand between messages.
const SEPARATORS: [&[u8]; 6] = [b"\n", b"\r", b"\0", b" ", b"\t", "\u{feff}".as_bytes()];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SenseFrame {
    Message(Value),
    Echo,
    Discover,
    /// Nothing after it can be trusted.
    Malformed,
}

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

/// How far the present message has been looked through, so that one that trickles in is read once.
#[derive(Default)]
struct ScanProgress {
    len: usize,
    depth: usize,
    string_state: StringState,
}

pub(crate) struct Framer {
    max_len: usize,
    input: Vec<u8>,
    /// Up to here the input has been given out.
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
        self.input.drain(..std::mem::take(&mut self.consumed));
        self.input.extend_from_slice(bytes);
    }

    /// Bytes that are no message, once there are so many.
    pub fn take(&mut self, count: usize) -> Option<&[u8]> {
        let bytes = self.input[self.consumed..].get(..count)?;
        self.consumed += count;
        Some(bytes)
    }

    /// `None` until more has come.
    pub fn next(&mut self) -> Option<SenseFrame> {
        while let Some(separator) = SEPARATORS
            .into_iter()
            .find(|separator| self.input[self.consumed..].starts_with(separator))
        {
            self.consumed += separator.len();
        }
        let unread = &self.input[self.consumed..];
        if unread.first() != Some(&b'{') {
            if let Some((word, probe)) = PROBES
                .into_iter()
                .find(|(word, _)| unread.starts_with(word))
            {
                self.consumed += word.len();
                return Some(probe);
            }
            let may_go_on = PROBES
                .into_iter()
                .map(|(word, _)| word)
                .chain(SEPARATORS)
                .any(|word| word.starts_with(unread));
            return (!may_go_on).then_some(SenseFrame::Malformed);
        }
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
