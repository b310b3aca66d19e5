//! sissylog: sends each line of its input to syslog.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::Parser;

use super::input::{InputEvent, LoggerInput};
use super::syslog::{Facility, Syslog, SyslogLevel};
use crate::cli::{CliResult, CommandLine, Exit, Program, invoked_as};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("sissylog");

const USAGE: &str = "sissylog [-hV] [ident [facility]]";

const NOTES: &str = "\
The facility is a name such as LOG_USER; the default is LOG_DAEMON. A line that begins
with alert: error: warning: notice: or debug: is sent at that level, and any other at info.";

/// Send each line of stdin to syslog.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// The name and the syslog facility of the messages
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["IDENT", "FACILITY"])]
    operands: Vec<OsString>,
}

/// Longer lines are split, so that a message and its header fit the 1024 bytes of traditional
/// syslog. Each continuation begins with `+`.
const MAX_MESSAGE_TEXT_LEN: usize = 800;

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let input = LoggerInput::new(&[])?;
        let mut operands = self.operands.iter().map(|word| word.as_os_str());
        let ident = operands
            .next()
            .or(invoked_as().and_then(|path| Path::new(path).file_name()));
        let facility = Facility::named(operands.next().unwrap_or_default());
        let mut syslog = Syslog::new(ident.unwrap_or(OsStr::new(PROGRAM.name)), facility);

        syslog.send(SyslogLevel::Info, "sissylog: ", b"logging from stdin");
        let mut level_of_unfinished_line = None;
        let result = input.read_all(|event| {
            let InputEvent::Lines(lines) = event else {
                return Ok(());
            };
            while let Some(piece) = lines.next(MAX_MESSAGE_TEXT_LEN) {
                let (level, prefix) = match level_of_unfinished_line {
                    Some(level) => (level, "+"),
                    None => (SyslogLevel::of_line(piece.text), ""),
                };
                syslog.send(level, prefix, piece.text);
                level_of_unfinished_line = if piece.ends_line { None } else { Some(level) };
            }
            Ok(())
        });
        match &result {
            Ok(()) => syslog.send(SyslogLevel::Info, "sissylog: ", b"stopping"),
            Err(error) => syslog.send(
                SyslogLevel::Notice,
                "sissylog: stopping: ",
                error.to_string().as_bytes(),
            ),
        }
        result?;
        Ok(Exit::Success)
    }
}
