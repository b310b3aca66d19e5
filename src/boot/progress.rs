//! The lines in which perp-setup reports, on stderr, what it has done.

use std::fmt::Display;

use crate::cli;

/// Prints one line, with the program's name before it.
pub(super) fn report_progress(progress: impl Display) {
    cli::eprint(format!("perp-setup: {progress}\n").as_bytes());
}
