//! The one place where clap reads options otherwise than getopt does.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use clap::{Arg, Command};

/// To getopt the value in `-b=x` is `=x`. clap drops one `=` there, so this doubles it.
pub(super) fn keep_equals_signs(command: &Command, arguments: &mut [OsString]) {
    let takes_value = |named: &dyn Fn(&Arg) -> bool| {
        command.get_arguments().any(|option| option.get_action().takes_values() && named(option))
    };
    let letter_takes_value = |&letter: &u8| takes_value(&|option| option.get_short() == Some(letter.into()));

    let mut arguments = arguments.iter_mut();
    while let Some(argument) = arguments.next() {
        let value_follows = match argument.as_bytes() {
            b"--" => return,
            [b'-', b'-', name @ ..] => {
                takes_value(&|option| option.get_long().map(str::as_bytes) == Some(name))
            }
            word @ [b'-', _, ..] => {
                let Some(letter) = word.iter().position(letter_takes_value) else { continue };
                let (letters, value) = word.split_at(letter + 1);
                let detached = value.is_empty();
                if value.starts_with(b"=") {
                    *argument = OsString::from_vec([letters, b"=", value].concat());
                }
                detached
            }
            _ => return,
        };
        if value_follows {
            arguments.next();
        }
    }
}
