//! A stream in pieces that each fit a message, with no character cut between two of them.

use std::mem;
use std::os::fd::BorrowedFd;

use nix::unistd::read;

use super::message::MAX_DATA_LEN;
use crate::sys::retry_on_eintr;

#[derive(Default)]
pub(super) struct ChunkReader {
    /// The beginning of a character.
    partial: Vec<u8>,
}

impl ChunkReader {
    /// One `read`. A piece may be empty, and `None` is the end.
    pub fn read(&mut self, source: BorrowedFd) -> nix::Result<Option<Vec<u8>>> {
        let mut room = [0; MAX_DATA_LEN];
        let count = retry_on_eintr(|| read(source, &mut room[self.partial.len()..]))?;
        Ok(if count == 0 {
            self.take_partial()
        } else {
            Some(self.next_chunk(&room[self.partial.len()..][..count]))
        })
    }

    /// What was held back for a character that will never be whole.
    pub fn take_partial(&mut self) -> Option<Vec<u8>> {
        Some(mem::take(&mut self.partial)).filter(|take_partial| !take_partial.is_empty())
    }

    fn next_chunk(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut chunk = [&self.partial, bytes].concat();
        let tail = chunk
            .utf8_chunks()
            .last()
            .map_or(&[][..], |chunk| chunk.invalid());
        let is_unfinished = str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
        let whole = chunk.len() - tail.len();
        // What is not text may be all of an answer that someone awaits, unless it has filled the piece.
        let waits = is_unfinished
            && (chunk.len() == MAX_DATA_LEN || str::from_utf8(&chunk[..whole]).is_ok());
        self.partial = if waits {
            chunk.split_off(whole)
        } else {
            Vec::new()
        };
        chunk
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_however_it_arrives() {
        let text = "aé€😀z";
        for read_len in 1..=text.len() {
            let mut chunks = ChunkReader::default();
            let next_chunk = text
                .as_bytes()
                .chunks(read_len)
                .map(|bytes| String::from_utf8(chunks.next_chunk(bytes)).unwrap());
            assert_eq!(next_chunk.collect::<String>(), text);
        }
    }

    #[test]
    fn other_data_is_not_held_back() {
        assert_eq!(ChunkReader::default().next_chunk(b"\xff\xc3"), b"\xff\xc3");
        assert_eq!(ChunkReader::default().next_chunk(b"a\x80"), b"a\x80");
    }
}
