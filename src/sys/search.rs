//! Finding bytes with the C library's routines, which a build for size does not slow.

use std::iter;

pub(crate) fn first(byte: u8, text: &[u8]) -> Option<usize> {
    // SAFETY: it reads no more than `text`.
    index_of(unsafe { libc::memchr(text.as_ptr().cast(), byte.into(), text.len()) }, text)
}

pub(crate) fn last(byte: u8, text: &[u8]) -> Option<usize> {
    // SAFETY: it reads no more than `text`.
    index_of(unsafe { libc::memrchr(text.as_ptr().cast(), byte.into(), text.len()) }, text)
}

/// Every place of `byte`, the last first.
pub(crate) fn backwards(byte: u8, text: &[u8]) -> impl Iterator<Item = usize> {
    iter::successors(last(byte, text), move |&place| last(byte, &text[..place]))
}

fn index_of(found: *mut libc::c_void, text: &[u8]) -> Option<usize> {
    (!found.is_null()).then(|| found.addr() - text.as_ptr().addr())
}
