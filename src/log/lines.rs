//! Splitting a logger's input into lines, in bounded memory.
//!
//! The input is *cleaned* as it is read: control characters other than tabs and newlines become
//! `?`, CRLF ends a line, and empty lines are skipped. The caller takes the text in *pieces* of a
//! maximum *width* in bytes. The pieces are the same however the input was divided among reads.

use super::colour::{self, Colours, ESCAPE, MAX_SEQUENCE_LEN, Sequence};
use crate::sys::control_chars;

/// The size of one read, which is the usual capacity of a pipe.
const READ_LEN: usize = 64 * 1024;

/// The widest piece that can be asked for.
pub(crate) const MAX_WIDTH: usize = 16 * 1024;

/// The length of the longest UTF-8 character.
const MAX_CHAR_LEN: usize = 4;

/// A line, or a part of a line that is too long. The text has no line ending.
#[derive(Clone, Copy)]
pub(crate) struct Piece<'a> {
    pub text: &'a [u8],
    pub ends_line: bool,
}

/// The input that has been read and not yet taken. The three indexes always satisfy `taken <=
/// cleaned <= filled`.
pub(crate) struct LineBuffer {
    buffer: Vec<u8>,
    /// The end of the bytes that `next` has returned or skipped.
    taken: usize,
    /// The end of the cleaned bytes. Only the first part of a CRLF or of a colour sequence can
    /// follow it.
    cleaned: usize,
    /// The end of the bytes that have been read.
    filled: usize,
    /// True while the rest of a truncated line is being discarded.
    skipping: bool,
    colours: Colours,
}

/// Whether more input may follow what is in the buffer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MoreInput {
    MayFollow,
    Ended,
}

impl LineBuffer {
    pub fn new() -> Self {
        let buffer = vec![0; MAX_WIDTH + MAX_CHAR_LEN + MAX_SEQUENCE_LEN + READ_LEN];
        Self {
            buffer,
            taken: 0,
            cleaned: 0,
            filled: 0,
            skipping: false,
            colours: Colours::Replace,
        }
    }

    pub fn set_colours(&mut self, colours: Colours) {
        self.colours = colours;
    }

    /// Calls `read` to add bytes, and cleans them. Call this only after `next` has returned `None`,
    /// or the buffer may have no room.
    pub fn fill<E>(
        &mut self,
        read: impl FnOnce(&mut [u8]) -> Result<usize, E>,
    ) -> Result<usize, E> {
        self.make_room();
        let end = self.buffer.len().min(self.filled + READ_LEN);
        let count = read(&mut self.buffer[self.filled..end])?;
        self.filled += count;
        self.clean(MoreInput::MayFollow);
        Ok(count)
    }

    /// Ends an unfinished line by adding a newline. Any later input begins a new line.
    pub fn finish(&mut self) {
        self.make_room();
        self.clean(MoreInput::Ended);
        if let Some(byte) = self.buffer.get_mut(self.filled) {
            *byte = b'\n';
            self.filled += 1;
            self.cleaned = self.filled;
        }
    }

    /// True if a line has begun and not ended. The result is valid only after `next` has returned
    /// `None`.
    pub(super) fn is_within_line(&self) -> bool {
        self.skipping || self.taken < self.filled
    }

    /// True if the buffer holds anything other than empty lines, which are never logged.
    pub(super) fn has_text(&self) -> bool {
        let untaken = &self.buffer[self.taken..self.cleaned];
        untaken.iter().any(|&byte| byte != b'\n')
    }

    /// Returns the next piece, of at most `width` bytes, or `None` if more input is needed. A piece
    /// never ends inside a character or a colour sequence, so it is empty if the first one does not
    /// fit.
    #[inline]
    pub fn next(&mut self, width: usize) -> Option<Piece<'_>> {
        if self.skipping {
            match memchr::memchr(b'\n', &self.buffer[self.taken..self.cleaned]) {
                Some(index) => {
                    self.taken += index;
                    self.skipping = false;
                }
                None => self.taken = self.cleaned,
            }
        }
        while self.taken < self.cleaned && self.buffer[self.taken] == b'\n' {
            self.taken += 1;
        }
        // Look far enough to see the whole of a character that straddles the width.
        let lookahead = width + MAX_CHAR_LEN;
        let text = &self.buffer[self.taken..self.cleaned.min(self.taken + lookahead)];
        let piece = match memchr::memchr(b'\n', text) {
            Some(len) if len <= width => Piece {
                text: &text[..len],
                ends_line: true,
            },
            None if text.len() < lookahead => return None,
            _ => Piece {
                text: &text[..split_point(text, width)],
                ends_line: false,
            },
        };
        self.taken += piece.text.len() + usize::from(piece.ends_line);
        Some(piece)
    }

    /// Discards the rest of the line from which the last piece was taken.
    pub fn skip_line(&mut self) {
        self.skipping = true;
    }

    /// Moves the bytes that have not been taken to the start of the buffer.
    fn make_room(&mut self) {
        if self.taken > 0 {
            self.buffer.copy_within(self.taken..self.filled, 0);
            self.cleaned -= self.taken;
            self.filled -= self.taken;
            self.taken = 0;
        }
    }

    /// Cleans the newly read bytes in place. Cleaning stops early at a CR or an escape byte whose
    /// meaning depends on the next read.
    fn clean(&mut self, more: MoreInput) {
        let bytes = &mut self.buffer[..self.filled];
        let mut next = self.cleaned;
        // Removing a colour sequence leaves a gap. The bytes from `unmoved` on have yet to move
        // back by `removed` bytes to close the gaps.
        let mut unmoved = next;
        let mut removed = 0;
        loop {
            let Some(index) = control_chars::first(&bytes[next..]) else {
                next = bytes.len();
                break;
            };
            next += index;
            let rest = &bytes[next + 1..];
            match bytes[next] {
                b'\r' if rest.is_empty() && more == MoreInput::MayFollow => break,
                // The CR of a CRLF becomes a newline. The LF then ends an empty line, which `next`
                // skips.
                b'\r' if rest.starts_with(b"\n") => bytes[next] = b'\n',
                ESCAPE if self.colours != Colours::Replace => match Sequence::after_escape(rest) {
                    Sequence::Unfinished if more == MoreInput::MayFollow => break,
                    Sequence::Unfinished | Sequence::Other => bytes[next] = b'?',
                    Sequence::Colour { .. } if self.colours == Colours::Keep => {}
                    Sequence::Colour { len } | Sequence::Auxiliary { len } => {
                        bytes.copy_within(unmoved..next, unmoved - removed);
                        removed += len;
                        next += len;
                        unmoved = next;
                        continue;
                    }
                },
                _ => bytes[next] = b'?',
            }
            next += 1;
        }
        if removed > 0 {
            bytes.copy_within(unmoved.., unmoved - removed);
        }
        self.cleaned = next - removed;
        self.filled -= removed;
    }
}

/// The length of the first piece of a line that is longer than `width`.
fn split_point(text: &[u8], width: usize) -> usize {
    match colour::unfinished_colour_start(&text[..width]) {
        Some(start) => start,
        None => char_boundary(text, width),
    }
}

/// Returns `width`, or the start of the valid UTF-8 character that a split there would divide.
fn char_boundary(text: &[u8], width: usize) -> usize {
    for start in width.saturating_sub(MAX_CHAR_LEN - 1)..width {
        if let Some(chunk) = text[start..].utf8_chunks().next()
            && let Some(character) = chunk.valid().chars().next()
            && start + character.len_utf8() > width
        {
            return start;
        }
    }
    width
}
