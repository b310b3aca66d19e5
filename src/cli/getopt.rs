//! Where getopt's reading of a command line is not clap's.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::Switch;

/// A command line, divided.
pub(super) struct Division {
    /// With their values, ready for clap.
    pub options: Vec<OsString>,
    /// Those that the options name, so that clap need not be told of the rest.
    pub named: Vec<Switch>,
    /// These can be many, and may be another program's business, so clap never sees them.
    pub operands: Vec<OsString>,
}

pub(super) fn divide(known: &[Switch], mut words: Vec<OsString>) -> Division {
    let mut named = Vec::<Switch>::new();
    let mut note = |is_it: &dyn Fn(&Switch) -> bool| {
        let switch = known.iter().copied().find(is_it);
        named.extend(switch.filter(|_| !named.iter().any(is_it)));
        switch.is_some_and(|switch| switch.value.is_some())
    };
    let mut index = 0;
    while let Some(word) = words.get_mut(index) {
        let value_follows = match word.as_bytes() {
            b"--" => {
                words.remove(index);
                break;
            }
            [b'-', b'-', long @ ..] => {
                let name = long.split(|&byte| byte == b'=').next().unwrap_or_default();
                note(&|switch| switch.name.as_bytes() == name) && name == long
            }
            bundle @ [b'-', _, ..] => {
                let valued =
                    bundle.iter().position(|&letter| note(&|switch| switch.letter == Some(letter.into())));
                valued.is_some_and(|letter| keep_equals_sign(word, letter + 1))
            }
            _ => break,
        };
        index += 1 + usize::from(value_follows);
    }
    Division { operands: words.split_off(index.min(words.len())), options: words, named }
}

/// To getopt the value in `-b=x` is `=x`. clap drops one `=` there, so this doubles it.
///
/// Returns whether the value is not attached at all.
fn keep_equals_sign(word: &mut OsString, value_start: usize) -> bool {
    let (letters, value) = word.as_bytes().split_at(value_start);
    let detached = value.is_empty();
    if value.starts_with(b"=") {
        *word = OsString::from_vec([letters, b"=", value].concat());
    }
    detached
}
