//! The little files by which daemontools, runit, s6 and nitro say what `service.conf` does.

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

/// Fills in what `service.conf` has not given.
pub(super) fn apply(
    directory: BorrowedFd,
    seen_keys: &SeenKeys,
    settings: &mut Settings,
) -> Result<(), SettingsError> {
    let is_open = |key| seen_keys.line(key).is_none();
    if is_open(conf::READY) {
        if let Some(fd) = value(directory, "notification-fd", values::descriptor)? {
            settings.ready = Ready::Descriptor(fd);
        } else if has_program(directory, Layout::Foreign.check()) {
            settings.ready = Ready::Check;
            // runit asks whether a service is ready, and never stops one for the answer.
            if settings.check_interval == CheckInterval::Unset {
                settings.check_interval = CheckInterval::Never;
            }
        }
    }
    if is_open(conf::STOP_SIGNAL) {
        settings.stop_signal =
            value(directory, "down-signal", signal)?.unwrap_or(settings.stop_signal);
    }
    if is_open(conf::STOP_TIMEOUT) {
        settings.stop_timeout =
            value(directory, "timeout-kill", timeout)?.unwrap_or(settings.stop_timeout);
    }
    Ok(())
}

/// What a file's first entry says. An empty file is as good as none.
fn value<T>(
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
    Ok(Some(parse(line.text).map_err(|expected| {
        line.malformed(format_args!("this must be {expected}"))
    })?))
}

/// s6 has a name or a number here, and nitro a letter.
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

/// 0 is no limit.
fn timeout(text: &[u8]) -> Parsed<Option<Duration>> {
    let milliseconds: u32 =
        decimal(OsStr::from_bytes(text)).ok_or("a whole number of milliseconds")?;
    Ok((milliseconds > 0).then(|| Duration::from_millis(milliseconds.into())))
}
