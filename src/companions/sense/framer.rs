//! Where one message ends. Not every client sends a line end, so the outer brace counts too.

use super::json_reader::DEEPEST;
use crate::text::json::Value;

/// What may stand between messages.
const FILLERS: [&[u8]; 6] = [b"\n", b"\r", b"\0", b" ", b"\t", "\u{feff}".as_bytes()];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    Message(Value),
    Echo,
    Discover,
    /// Nothing after it can be trusted.
    Malformed,
}

const PROBES: [(&[u8], Frame); 2] = [(b"echo\0", Frame::Echo), (b"discover\0", Frame::Discover)];

#[derive(Clone, Copy, Default)]
enum Place {
    #[default]
    Outside,
    InString,
    AfterBackslash,
}

/// How far the present message has been looked through, so that one that trickles in is read once.
#[derive(Default)]
struct Scan {
    len: usize,
    depth: usize,
    place: Place,
}

pub(crate) struct Framer {
    longest: usize,
    input: Vec<u8>,
    /// Up to here the input has been given out.
    taken: usize,
    scan: Scan,
}

impl Framer {
    pub fn new(longest: usize) -> Self {
        Self {
            longest,
            input: Vec::new(),
            taken: 0,
            scan: Scan::default(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.input.drain(..std::mem::take(&mut self.taken));
        self.input.extend_from_slice(bytes);
    }

    /// Bytes that are no message, once there are so many.
    pub fn take(&mut self, count: usize) -> Option<&[u8]> {
        let bytes = self.input[self.taken..].get(..count)?;
        self.taken += count;
        Some(bytes)
    }

    /// `None` until more has come.
    pub fn next(&mut self) -> Option<Frame> {
        while let Some(filler) = FILLERS
            .into_iter()
            .find(|filler| self.input[self.taken..].starts_with(filler))
        {
            self.taken += filler.len();
        }
        let unread = &self.input[self.taken..];
        if unread.first() != Some(&b'{') {
            if let Some((word, probe)) = PROBES
                .into_iter()
                .find(|(word, _)| unread.starts_with(word))
            {
                self.taken += word.len();
                return Some(probe);
            }
            let may_go_on = PROBES
                .into_iter()
                .map(|(word, _)| word)
                .chain(FILLERS)
                .any(|word| word.starts_with(unread));
            return (!may_go_on).then_some(Frame::Malformed);
        }
        let scan = &mut self.scan;
        for &byte in &unread[scan.len..] {
            scan.len += 1;
            match (scan.place, byte) {
                (_, b'\n' | b'\r' | b'\0') => return Some(Frame::Malformed),
                (Place::Outside, b'{' | b'[') => scan.depth += 1,
                (Place::Outside, b'}' | b']') => scan.depth -= 1,
                (Place::Outside, b'"') | (Place::AfterBackslash, _) => scan.place = Place::InString,
                (Place::InString, b'"') => scan.place = Place::Outside,
                (Place::InString, b'\\') => scan.place = Place::AfterBackslash,
                _ => {}
            }
            if scan.depth > DEEPEST || scan.len > self.longest {
                return Some(Frame::Malformed);
            }
            if scan.depth == 0 {
                let len = std::mem::take(scan).len;
                self.taken += len;
                return Some(Value::parse(&unread[..len]).map_or(Frame::Malformed, Frame::Message));
            }
        }
        None
    }
}
