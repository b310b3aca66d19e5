//! The words in which perpd logs what happens to services.

use std::ffi::OsStr;
use std::fmt;

use super::journal::{Journal, Level};
use crate::supervisor::{Ending, Notice, Role};
use crate::text::{Cause, nearest_second, shown};

pub(super) fn record(journal: &mut Journal, service: &OsStr, notice: Notice) {
    let mut say =
        |level, text: fmt::Arguments| journal.record(level, format_args!("{}: {text}", shown(service)));
    match notice {
        Notice::Started(role, pid) => say(Level::Info, format_args!("{} started (pid {pid})", noun(role))),
        Notice::Ended(role, Ending { pid, exit, uptime }) => say(
            Level::Info,
            format_args!("{} {exit} after {} s (pid {pid})", noun(role), nearest_second(uptime)),
        ),
        Notice::ResetFailed(role, exit) => say(Level::Warning, format_args!("{} reset {exit}", noun(role))),
        Notice::CannotFork(role, errno) => {
            say(
                Level::Error,
                format_args!("cannot fork for {}, will keep trying: {}", noun(role), Cause(errno)),
            );
        }
        Notice::Deactivating => say(Level::Info, format_args!("deactivating")),
        Notice::LoggerOverstayed => {
            say(Level::Warning, format_args!("logger has not ended with its input, sending SIGTERM"));
        }
        Notice::LogAbandoned { bytes } => {
            say(Level::Warning, format_args!("logger left {bytes} bytes unread, which are lost"));
        }
    }
}

fn noun(role: Role) -> &'static str {
    match role {
        Role::Main => "main",
        Role::Logger => "logger",
    }
}
