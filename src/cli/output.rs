//! What programs say.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::Duration;

use nix::poll::PollFlags;

use crate::error::{Context, SystemError};
use crate::sys::descriptors::{STDERR, is_ready};

pub(super) static PROGRAM_NAME: OnceLock<&str> = OnceLock::new();

pub(super) fn program_name() -> &'static str {
    PROGRAM_NAME.get().unwrap_or(&"perp")
}

/// Writes whole lines to stdout.
pub(crate) fn print(lines: &[u8]) -> Result<(), SystemError> {
    let mut stdout = io::stdout();
    stdout.write_all(lines).context("cannot write to stdout")?;
    stdout.flush().context("cannot write to stdout")
}

/// Writes whole lines to stderr, where a failure has nowhere to be reported.
pub(crate) fn eprint(lines: &[u8]) {
    let _ = io::stderr().write_all(lines);
}

/// For a program that carries on. If stderr is full the warning is dropped, and holds up nothing.
pub(crate) fn warn(message: impl Display) {
    info(format_args!("warning: {message}"));
}

/// As `warn`, for what is no trouble.
pub(crate) fn info(message: impl Display) {
    if is_ready(STDERR, PollFlags::POLLOUT, Duration::ZERO) != Ok(false) {
        eprint(format!("{} {message}\n", program_name()).as_bytes());
    }
}
