//! Where getopt's reading of a command line is not clap's.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::{Arg, Command};

/// Leaves in `words` only the options, ready for clap, and returns the operands.
///
/// Those can be many, and are another program's business, so clap never sees them.
pub(super) fn take_operands(command: &Command, words: &mut Vec<OsString>) -> Vec<OsString> {
    let takes_value = |named: &dyn Fn(&Arg) -> bool| {
        command.get_arguments().any(|option| option.get_action().takes_values() && named(option))
    };
    let letter_takes_value = |&letter: &u8| takes_value(&|option| option.get_short() == Some(letter.into()));

    let mut index = 0;
    while let Some(word) = words.get_mut(index) {
        let value_follows = match word.as_bytes() {
            b"--" => {
                words.remove(index);
                break;
            }
            [b'-', b'-', name @ ..] => {
                takes_value(&|option| option.get_long().map(str::as_bytes) == Some(name))
            }
            bundle @ [b'-', _, ..] => match bundle.iter().position(letter_takes_value) {
                Some(letter) => keep_equals_sign(word, letter + 1),
                None => false,
            },
            _ => break,
        };
        index += 1 + usize::from(value_follows);
    }
    words.split_off(index.min(words.len()))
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
