//! Writing to stdout and stderr. Unlike `println!`, these functions never panic.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::OnceLock;
use std::time::Duration;

use nix::poll::PollFlags;

use crate::error::{Context, SystemError};
use crate::sys::descriptors::{STDERR, is_ready};

/// The name that begins each message. `Program::run` sets it.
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

/// Writes whole lines to stderr. An error is ignored, since there is nowhere to report it.
pub(crate) fn eprint(lines: &[u8]) {
    let _ = io::stderr().write_all(lines);
}

/// Prints a warning to stderr. If stderr is full, the warning is dropped so that the program does
/// not block.
pub(crate) fn warn(message: impl Display) {
    info(format_args!("warning: {message}"));
}

/// Prints an informational message to stderr, or drops it if stderr is full.
pub(crate) fn info(message: impl Display) {
    if is_ready(STDERR, PollFlags::POLLOUT, Duration::ZERO) != Ok(false) {
        eprint(format!("{} {message}\n", program_name()).as_bytes());
    }
}
