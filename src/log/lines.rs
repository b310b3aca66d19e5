//! Bytes into clean lines, in bounded memory, and the same however the bytes were divided.

use crate::sys::controls;

/// How much is read at once: all that a pipe usually holds.
const READ_LEN: usize = 64 * 1024;

/// The widest piece that can be asked for.
pub(crate) const MOST_WIDTH: usize = 16 * 1024;

const LONGEST_CHARACTER: usize = 4;

/// A line, or a part of one that is too long. It has no line ending.
pub(crate) struct Piece<'a> {
    pub text: &'a [u8],
    pub ends_line: bool,
}

pub(crate) struct Lines {
    buffer: Vec<u8>,
    /// Up to here it has been taken.
    taken: usize,
    /// Up to here it has been cleaned. That is all but a last CR, which may be half of a line ending.
    cleaned: usize,
    filled: usize,
    skipping: bool,
}

impl Lines {
    pub fn new() -> Self {
        let buffer = vec![0; MOST_WIDTH + LONGEST_CHARACTER + 1 + READ_LEN];
        Self { buffer, taken: 0, cleaned: 0, filled: 0, skipping: false }
    }

    /// Lets `read` add bytes, once `next` has given all that it can.
    pub fn fill<E>(&mut self, read: impl FnOnce(&mut [u8]) -> Result<usize, E>) -> Result<usize, E> {
        self.make_room();
        let end = self.buffer.len().min(self.filled + READ_LEN);
        let count = read(&mut self.buffer[self.filled..end])?;
        self.filled += count;
        let undecided = self.buffer[self.cleaned..self.filled].ends_with(b"\r");
        self.clean_up_to(self.filled - usize::from(undecided));
        Ok(count)
    }

    /// Ends the input, so that an unfinished line counts as a line.
    pub fn finish(&mut self) {
        self.make_room();
        self.clean_up_to(self.filled);
        if let Some(place) = self.buffer.get_mut(self.filled) {
            *place = b'\n';
            (self.cleaned, self.filled) = (self.filled + 1, self.filled + 1);
        }
    }

    /// Whether a line has begun and not ended, once `next` has given all that it can.
    pub(super) fn is_within_line(&self) -> bool {
        self.skipping || self.taken < self.filled
    }

    /// The next piece, of at most `width` bytes. It is empty only if not one character fits.
    #[inline]
    pub fn next(&mut self, width: usize) -> Option<Piece<'_>> {
        if self.skipping {
            let ending = memchr::memchr(b'\n', &self.buffer[self.taken..self.cleaned]);
            self.taken = ending.map_or(self.cleaned, |index| self.taken + index);
            self.skipping = ending.is_none();
        }
        while self.taken < self.cleaned && self.buffer[self.taken] == b'\n' {
            self.taken += 1;
        }
        // Enough to see the whole of a character that straddles the width.
        let sight = width + LONGEST_CHARACTER;
        let text = &self.buffer[self.taken..self.cleaned.min(self.taken + sight)];
        let (len, ends_line) = match memchr::memchr(b'\n', text) {
            Some(len) if len <= width => (len, true),
            None if text.len() < sight => return None,
            _ => (boundary(text, width), false),
        };
        self.taken += len + usize::from(ends_line);
        Some(Piece { text: &text[..len], ends_line })
    }

    /// Drops the rest of the line of which a piece was just taken.
    pub fn skip_line(&mut self) {
        self.skipping = true;
    }

    fn make_room(&mut self) {
        if self.taken > 0 {
            self.buffer.copy_within(self.taken..self.filled, 0);
            (self.cleaned, self.filled, self.taken) =
                (self.cleaned - self.taken, self.filled - self.taken, 0);
        }
    }

    fn clean_up_to(&mut self, end: usize) {
        let bytes = &mut self.buffer[self.cleaned..end];
        let mut from = 0;
        while let Some(index) = controls::first(&bytes[from..]) {
            from += index;
            // The CR of a CRLF becomes an ending, and the LF an empty line, which is skipped.
            bytes[from] = if bytes[from..].starts_with(b"\r\n") { b'\n' } else { b'?' };
            from += 1;
        }
        self.cleaned = end;
    }
}

/// `width`, or the start of the well-formed character that a cut there would divide.
fn boundary(text: &[u8], width: usize) -> usize {
    let straddles = |&start: &usize| {
        let first = text[start..].utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
        first.is_some_and(|character| start + character.len_utf8() > width)
    };
    (width.saturating_sub(LONGEST_CHARACTER - 1)..width).find(straddles).unwrap_or(width)
}
