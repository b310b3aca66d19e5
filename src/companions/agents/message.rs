//! Splits a program's output into lines, and parses the controller's lines as commands.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::text::{decimal, escaped};

/// The limit on a line, including its header and its newline.
pub(super) const MAX_LINE_LEN: usize = 65536;

/// How much of a malformed line is quoted.
const EXCERPT_LEN: usize = 40;

pub(super) struct TooLong;

/// Holds the start of a line until the rest arrives.
#[derive(Default)]
pub(super) struct LineSplitter(Vec<u8>);

impl LineSplitter {
    /// Calls `each` for every line that `bytes` completes, with its newline. Stops with an error at
    /// the first line that is longer than `max_len`.
    pub fn split(
        &mut self,
        bytes: &[u8],
        max_len: usize,
        mut each: impl FnMut(&[u8]),
    ) -> Result<(), TooLong> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let is_complete = piece.ends_with(b"\n");
            if self.0.len() + piece.len() + usize::from(!is_complete) > max_len {
                return Err(TooLong);
            }
            if is_complete && self.0.is_empty() {
                each(piece);
                continue;
            }
            self.0.extend_from_slice(piece);
            if is_complete {
                each(&self.0);
                self.0.clear();
            }
        }
        Ok(())
    }
}

/// An agent's number as the controller wrote it. It is kept as digits, because a reply repeats it
/// even if it is too large for an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AgentNumber<'a>(pub &'a [u8]);

impl AgentNumber<'_> {
    /// Looks the number up in `agents`, counting from 1.
    pub fn among<T: Copy>(self, agents: &[T]) -> Option<T> {
        agents
            .get(decimal::<usize>(OsStr::from_bytes(self.0))?.checked_sub(1)?)
            .copied()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum ControllerCommand<'a> {
    /// `i#body` sends the body, with its newline, to agent `i`.
    Send(AgentNumber<'a>, &'a [u8]),
    /// `iW#` lets agent `i` run until it sends a line.
    Await(AgentNumber<'a>),
    /// `W#` lets all agents run until one sends a line or ends.
    AwaitAny,
    /// `iS#` kills agent `i`.
    ShutDown(AgentNumber<'a>),
    /// A command for agent 0 is ignored.
    Reserved,
}

impl<'a> ControllerCommand<'a> {
    pub fn parse(line: &'a [u8]) -> Result<Self, String> {
        let (digits, rest) =
            line.split_at(line.iter().take_while(|byte| byte.is_ascii_digit()).count());
        let (letter, body) = match rest {
            [b'#', body @ ..] => (None, body),
            [letter, b'#', body @ ..] if letter.is_ascii_alphabetic() => (Some(letter), body),
            _ if rest.contains(&b'#') => return Err(malformed_line("a malformed header", line)),
            _ => return Err(malformed_line("no '#'", line)),
        };
        match (digits, letter) {
            ([], Some(b'W')) => Ok(Self::AwaitAny),
            ([], _) => Err(malformed_line("no agent's number", line)),
            _ if digits.iter().all(|&digit| digit == b'0') => Ok(Self::Reserved),
            (_, None) => Ok(Self::Send(AgentNumber(digits), body)),
            (_, Some(b'W')) => Ok(Self::Await(AgentNumber(digits))),
            (_, Some(b'S')) => Ok(Self::ShutDown(AgentNumber(digits))),
            _ => Err(malformed_line("an unknown letter", line)),
        }
    }
}

fn malformed_line(defect: &str, line: &[u8]) -> String {
    let excerpt = &line[..line.len().saturating_sub(1).min(EXCERPT_LEN)];
    format!(
        "the controller sent a line with {defect}: '{}'",
        escaped(OsStr::from_bytes(excerpt))
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_hash_ends_the_header() {
        assert_eq!(
            ControllerCommand::parse(b"12#a#b\r\n"),
            Ok(ControllerCommand::Send(AgentNumber(b"12"), b"a#b\r\n"))
        );
        assert_eq!(
            ControllerCommand::parse(b"1W#ignored\n"),
            Ok(ControllerCommand::Await(AgentNumber(b"1")))
        );
        assert_eq!(
            ControllerCommand::parse(b"00S#\n"),
            Ok(ControllerCommand::Reserved)
        );
    }

    #[test]
    fn a_line_is_too_long_as_soon_as_its_newline_cannot_fit() {
        let mut lines = LineSplitter::default();
        let mut seen = Vec::new();
        for bytes in [&b"a"[..], b"bc\n\nd", b"ef"] {
            assert!(
                lines
                    .split(bytes, 4, |line| seen.push(line.to_vec()))
                    .is_ok()
            );
        }
        assert_eq!(seen, [&b"abc\n"[..], b"\n"]);
        assert!(lines.split(b"g", 4, |_| {}).is_err());
    }
}
