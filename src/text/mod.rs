//! Parsing and formatting text for people: names, numbers, durations and JSON.

pub(crate) mod duration;
mod escape;
pub(crate) mod json;
mod number;
mod suggest;

pub(crate) use escape::{escaped, json_string, label_value, printable, shell_word, unicode};
pub(crate) use number::{decimal, nearest_second};
pub(crate) use suggest::nearest;

/// The index of every occurrence of `part` in `text`.
pub(crate) fn positions_of(part: &str, text: &[u8]) -> impl Iterator<Item = usize> {
    (0..text.len()).filter(move |&index| text[index..].starts_with(part.as_bytes()))
}
