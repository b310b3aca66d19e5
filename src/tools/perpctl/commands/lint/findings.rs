//! The errors and warnings that `perpctl lint` has found.

use std::ffi::OsStr;

use crate::tools::perpctl::commands::line;

#[derive(Default)]
pub(super) struct Findings {
    /// The lines to print.
    pub(super) text: Vec<u8>,
    pub(super) has_error: bool,
    /// How many dependencies have been reported as missing so far.
    pub(super) missing_dependencies: usize,
}

impl Findings {
    pub(super) fn error(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.has_error = true;
        self.text
            .extend(line("error: ", name, format_args!(": {problem}")));
    }

    pub(super) fn warning(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.text
            .extend(line("warning: ", name, format_args!(": {problem}")));
    }
}
