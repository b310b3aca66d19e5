//! Reads the files that other supervisors use for what `service.conf` says in perp. They count only
//! in the foreign layout, which is that of daemontools, runit, s6 and nitro.
//!
//! | File              | Equivalent      |
//! |-------------------|-----------------|
//! | `notification-fd` | `ready = fd:N`  |
//! | `check`           | `ready = check` |
//! | `down-signal`     | `stop-signal`   |
//! | `timeout-kill`    | `stop-timeout`  |

use std::ffi::OsStr;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::conf::SeenKeys;
use super::file::{SettingsError, has_program, read_file};
use super::layout::Layout;
use super::settings::{CheckInterval, Ready, Settings};
use super::values::Parsed;
use super::{conf, values};
use crate::sys::process::SignalNumber;
use crate::text::decimal;

/// Applies each of the files whose key the service's own `service.conf` has not set.
pub(super) fn apply(
    directory: BorrowedFd,
    seen_keys: &SeenKeys,
    settings: &mut Settings,
) -> Result<(), SettingsError> {
    let is_unset = |key| seen_keys.line(key).is_none();
    if is_unset(conf::READY) {
        if let Some(fd) = read_value(directory, "notification-fd", values::descriptor)? {
            settings.ready = Ready::Descriptor(fd);
        } else if has_program(directory, Layout::Foreign.check_script().exec_path) {
            settings.ready = Ready::Check;
            // runit uses `check` only for readiness, and never stops a service that fails it.
            if settings.check_interval == CheckInterval::Unset {
                settings.check_interval = CheckInterval::Never;
            }
        }
    }
    if is_unset(conf::STOP_SIGNAL)
        && let Some(signal) = read_value(directory, "down-signal", signal)?
    {
        settings.stop_signal = signal;
    }
    if is_unset(conf::STOP_TIMEOUT)
        && let Some(timeout) = read_value(directory, "timeout-kill", timeout)?
    {
        settings.stop_timeout = timeout;
    }
    Ok(())
}

/// Parses the first line of a file that is neither blank nor a comment. Returns `None` if the file
/// is missing or has no such line.
fn read_value<T>(
    directory: BorrowedFd,
    name: &str,
    parse: fn(&[u8]) -> Parsed<T>,
) -> Result<Option<T>, SettingsError> {
    let Some(file) = read_file(directory, name)? else {
        return Ok(None);
    };
    let Some(line) = file.entries().next().transpose()? else {
        return Ok(None);
    };
    match parse(line.text) {
        Ok(value) => Ok(Some(value)),
        Err(expected) => Err(line
            .malformed(format_args!("this must be {expected}"))
            .into()),
    }
}

/// Parses `down-signal`, in which s6 has a signal's name or number, and nitro has a letter.
fn signal(text: &[u8]) -> Parsed<SignalNumber> {
    let signal = match text {
        b"a" => Signal::SIGALRM,
        b"h" => Signal::SIGHUP,
        b"i" => Signal::SIGINT,
        b"k" => Signal::SIGKILL,
        b"q" => Signal::SIGQUIT,
        b"t" => Signal::SIGTERM,
        _ => return values::signal(text),
    };
    Ok(signal.into())
}

/// Parses `timeout-kill`, which is in milliseconds. 0 means that there is no limit.
fn timeout(text: &[u8]) -> Parsed<Option<Duration>> {
    let milliseconds: u32 =
        decimal(OsStr::from_bytes(text)).ok_or("a whole number of milliseconds")?;
    if milliseconds == 0 {
        return Ok(None);
    }
    Ok(Some(Duration::from_millis(milliseconds.into())))
}
