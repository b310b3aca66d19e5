//! Reads a byte stream in chunks that each fit one message.
//!
//! A UTF-8 character is never split between two chunks, so that text is always sent as CBOR text.

use std::mem;
use std::os::fd::BorrowedFd;

use nix::unistd::read;

use super::message::MAX_DATA_LEN;
use crate::sys::retry_on_eintr;

#[derive(Default)]
pub(super) struct ChunkReader {
    /// The first bytes of an incomplete character, which are held back for the next chunk.
    partial: Vec<u8>,
}

impl ChunkReader {
    /// Calls `read` once. Returns `None` at end of file. The chunk is empty if all that was read is
    /// held back.
    pub fn read(&mut self, source: BorrowedFd) -> nix::Result<Option<Vec<u8>>> {
        let mut buffer = [0; MAX_DATA_LEN];
        // The bytes that were held back take up part of the chunk.
        let free = &mut buffer[self.partial.len()..];
        let count = retry_on_eintr(|| read(source, free))?;
        if count == 0 {
            return Ok(self.take_partial());
        }
        Ok(Some(self.next_chunk(&free[..count])))
    }

    /// Returns the bytes that were held back, if any. Call this when the stream has ended.
    pub fn take_partial(&mut self) -> Option<Vec<u8>> {
        let partial = mem::take(&mut self.partial);
        if partial.is_empty() {
            None
        } else {
            Some(partial)
        }
    }

    /// Joins the held-back bytes with `bytes`, and holds back an incomplete character at the end.
    fn next_chunk(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut chunk = [&self.partial, bytes].concat();
        let invalid_tail = match chunk.utf8_chunks().last() {
            Some(last) => last.invalid(),
            None => &[],
        };
        let ends_within_character =
            str::from_utf8(invalid_tail).is_err_and(|error| error.error_len().is_none());
        let complete_len = chunk.len() - invalid_tail.len();
        // Binary data is not held back, because it may be a complete answer that the other side is
        // waiting for. A full chunk is the exception, since more is likely to follow.
        let holds_back = ends_within_character
            && (chunk.len() == MAX_DATA_LEN || str::from_utf8(&chunk[..complete_len]).is_ok());
        self.partial = if holds_back {
            chunk.split_off(complete_len)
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
    fn each_chunk_of_text_is_valid_utf8_for_any_read_size() {
        let text = "aé€😀z";
        for read_len in 1..=text.len() {
            let mut chunks = ChunkReader::default();
            let mut joined = String::new();
            for bytes in text.as_bytes().chunks(read_len) {
                joined += str::from_utf8(&chunks.next_chunk(bytes)).unwrap();
            }
            assert_eq!(joined, text);
        }
    }

    #[test]
    fn binary_data_is_not_held_back() {
        assert_eq!(ChunkReader::default().next_chunk(b"\xff\xc3"), b"\xff\xc3");
        assert_eq!(ChunkReader::default().next_chunk(b"a\x80"), b"a\x80");
    }
}
