//! Input that a process has yet to take. The protocol cannot slow a sender, so there is a limit.

use std::collections::VecDeque;

/// What each process may have waiting whatever the others have, and at most; and all of them together.
const GUARANTEED_LEN: usize = 64 << 10;
const MAX_LEN: usize = 2 << 20;
const MAX_TOTAL_LEN: usize = 8 << 20;

/// What a terminal takes for the end of input, at the start of a line.
const END_OF_FILE: u8 = 4;

#[derive(Default)]
pub(super) struct InputBuffer {
    pub bytes: VecDeque<u8>,
    /// No more is accepted, and a pipe is closed once `bytes` is empty.
    pub is_closed: bool,
    is_within_line: bool,
}

impl InputBuffer {
    /// `pooled` is what all the backlogs hold.
    pub fn has_room(&self, more: usize, total_buffered: usize) -> bool {
        let len = self.bytes.len() + more;
        len <= GUARANTEED_LEN || len <= MAX_LEN && total_buffered + more <= MAX_TOTAL_LEN
    }

    pub fn push(&mut self, data: &[u8]) {
        self.bytes.extend(data);
        self.is_within_line = data
            .last()
            .map_or(self.is_within_line, |byte| !b"\r\n\x04".contains(byte));
    }

    /// A terminal has no end to close. Within a line, the first key only hands that line over.
    pub fn type_end_of_file(&mut self) {
        self.push(&[END_OF_FILE; 2][..1 + usize::from(self.is_within_line)]);
    }

    pub fn consume(&mut self, count: usize) {
        self.bytes.drain(..count);
        if self.bytes.len() < self.bytes.capacity() / 4 {
            self.bytes.shrink_to_fit();
        }
    }
}
