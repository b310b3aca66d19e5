//! Text for people and from people: names, numbers, durations and system errors.

mod cause;
pub(crate) mod duration;
mod escape;
pub(crate) mod json;
mod nearest;
mod number;

pub(crate) use cause::{Cause, Context, SystemError};
pub(crate) use escape::{json_string, label_value, printable, shell_word, shown, unicode};
pub(crate) use nearest::nearest;
pub(crate) use number::{decimal, nearest_second};

/// Where `part` begins in `text`.
pub(crate) fn places_of(part: &str, text: &[u8]) -> impl Iterator<Item = usize> {
    (0..text.len()).filter(move |&place| text[place..].starts_with(part.as_bytes()))
}
