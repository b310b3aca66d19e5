//! Input that has been received for a process, but not yet written to its stdin.
//!
//! The protocol cannot slow a sender down, so the buffer has a limit.

use std::collections::VecDeque;

/// Each buffer may hold this much, however much the other buffers hold.
const GUARANTEED_LEN: usize = 64 << 10;

/// The limit for one buffer.
const MAX_LEN: usize = 2 << 20;

/// The limit for all buffers together.
const MAX_TOTAL_LEN: usize = 8 << 20;

/// Ctrl-D, which a terminal treats as the end of input at the start of a line.
const END_OF_FILE: u8 = 4;

#[derive(Default)]
pub(super) struct InputBuffer {
    pub bytes: VecDeque<u8>,
    /// True if no more input is accepted. A stdin pipe is closed once `bytes` is empty.
    pub is_closed: bool,
    is_within_line: bool,
}

impl InputBuffer {
    /// True if `more` bytes may be added. `total_buffered` is the number of bytes in all buffers.
    pub fn has_room(&self, more: usize, total_buffered: usize) -> bool {
        let len = self.bytes.len() + more;
        len <= GUARANTEED_LEN || (len <= MAX_LEN && total_buffered + more <= MAX_TOTAL_LEN)
    }

    pub fn push(&mut self, data: &[u8]) {
        self.bytes.extend(data);
        if let Some(&last) = data.last() {
            self.is_within_line = !matches!(last, b'\r' | b'\n' | END_OF_FILE);
        }
    }

    /// Ends the input of a terminal, which cannot be closed in one direction as a pipe can.
    pub fn type_end_of_file(&mut self) {
        if self.is_within_line {
            // Within a line, the first Ctrl-D only delivers the unfinished line.
            self.push(&[END_OF_FILE, END_OF_FILE]);
        } else {
            self.push(&[END_OF_FILE]);
        }
    }

    /// Removes the first `count` bytes, and frees memory if the buffer is now mostly empty.
    pub fn consume(&mut self, count: usize) {
        self.bytes.drain(..count);
        if self.bytes.len() < self.bytes.capacity() / 4 {
            self.bytes.shrink_to_fit();
        }
    }
}
