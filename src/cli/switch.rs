//! An option, as plain data. clap's form of one is large enough to show in a runtool's start-up time.

use std::ffi::OsString;

use clap::{Arg, ArgAction, value_parser};

#[derive(Clone, Copy)]
pub(crate) struct Switch {
    pub(super) letter: Option<char>,
    /// Its long name, and its id.
    pub(super) name: &'static str,
    /// What its value is called, if it takes one.
    pub(super) value: Option<&'static str>,
    help: &'static str,
}

/// An option without a value.
pub(crate) fn flag(letter: impl Into<Option<char>>, name: &'static str, help: &'static str) -> Switch {
    Switch { letter: letter.into(), name, value: None, help }
}

/// An option with a value, which may be any bytes.
pub(crate) fn option(
    letter: impl Into<Option<char>>,
    name: &'static str,
    value: &'static str,
    help: &'static str,
) -> Switch {
    Switch { value: Some(value), ..flag(letter, name, help) }
}

/// `-h` and `-V` are not the same as their long forms, and the help of those speaks for them.
pub(super) const COMMON: [Switch; 4] = [
    Switch { letter: Some('h'), name: "h", value: None, help: "" },
    Switch { letter: Some('V'), name: "V", value: None, help: "" },
    Switch { letter: None, name: "help", value: None, help: "Print this help (-h: to stderr)" },
    Switch { letter: None, name: "version", value: None, help: "Print the version (-V: to stderr)" },
];

impl From<Switch> for Arg {
    fn from(Switch { letter, name, value, help }: Switch) -> Self {
        let bare = Self::new(name).short(letter);
        let shown = if help.is_empty() { bare.hide(true) } else { bare.long(name).help(help) };
        match value {
            None => shown.action(ArgAction::SetTrue),
            Some(value) => {
                shown.value_name(value).allow_hyphen_values(true).value_parser(value_parser!(OsString))
            }
        }
    }
}
