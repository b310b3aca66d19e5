//! A stream in pieces that each fit a message, with no character cut between two of them.

use std::mem;
use std::os::fd::BorrowedFd;

use nix::unistd::read;

use super::message::MOST_DATA;
use crate::sys::retry_on_eintr;

#[derive(Default)]
pub(super) struct Pieces {
    /// The beginning of a character.
    held: Vec<u8>,
}

impl Pieces {
    /// One `read`. A piece may be empty, and `None` is the end.
    pub fn read(&mut self, source: BorrowedFd) -> nix::Result<Option<Vec<u8>>> {
        let mut room = [0; MOST_DATA];
        let count = retry_on_eintr(|| read(source, &mut room[self.held.len()..]))?;
        Ok(if count == 0 {
            self.rest()
        } else {
            Some(self.cut(&room[self.held.len()..][..count]))
        })
    }

    /// What was held back for a character that will never be whole.
    pub fn rest(&mut self) -> Option<Vec<u8>> {
        Some(mem::take(&mut self.held)).filter(|rest| !rest.is_empty())
    }

    fn cut(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut piece = [&self.held, bytes].concat();
        let tail = piece
            .utf8_chunks()
            .last()
            .map_or(&[][..], |chunk| chunk.invalid());
        let is_unfinished = str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
        let whole = piece.len() - tail.len();
        // What is not text may be all of an answer that someone awaits, unless it has filled the piece.
        let waits =
            is_unfinished && (piece.len() == MOST_DATA || str::from_utf8(&piece[..whole]).is_ok());
        self.held = if waits {
            piece.split_off(whole)
        } else {
            Vec::new()
        };
        piece
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_however_it_arrives() {
        let text = "aé€😀z";
        for read_len in 1..=text.len() {
            let mut pieces = Pieces::default();
            let cut = text
                .as_bytes()
                .chunks(read_len)
                .map(|bytes| String::from_utf8(pieces.cut(bytes)).unwrap());
            assert_eq!(cut.collect::<String>(), text);
        }
    }

    #[test]
    fn other_data_is_not_held_back() {
        assert_eq!(Pieces::default().cut(b"\xff\xc3"), b"\xff\xc3");
        assert_eq!(Pieces::default().cut(b"a\x80"), b"a\x80");
    }
}
