//! An option, and its line in the help.

#[derive(Clone, Copy)]
pub(crate) struct Switch {
    pub letter: Option<char>,
    /// Its long name, and its id.
    pub(super) name: &'static str,
    /// What its value is called, if it takes one.
    pub value: Option<&'static str>,
    pub help: &'static str,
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

/// Among a program's options, this says that they are not getopt's: it gets every word as an operand.
#[cfg(feature = "companions")]
pub(crate) const OWN_GRAMMAR: Switch = Switch { letter: None, name: "", value: None, help: "" };

impl Switch {
    pub fn long_name(&self) -> Option<&'static str> {
        (!self.help.is_empty()).then_some(self.name)
    }

    fn spelling(&self) -> Option<String> {
        let short = self.letter.map_or("   ".to_owned(), |letter| format!("-{letter},"));
        let value = self.value.map(|value| format!(" <{value}>")).unwrap_or_default();
        Some(format!("{short} --{}{value}", self.long_name()?))
    }
}

/// A line for each, in two columns.
pub(super) fn table(switches: &[Switch]) -> String {
    let rows = || switches.iter().filter_map(|switch| Some((switch.spelling()?, switch.help)));
    let width = rows().map(|(spelling, _)| spelling.len()).max().unwrap_or(0);
    rows().map(|(spelling, help)| format!("  {spelling:width$}  {help}\n")).collect()
}
