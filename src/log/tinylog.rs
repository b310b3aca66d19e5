//! tinylog: appends its input to a directory of files that is bounded in size, or copies it to
//! stdout.

use std::ffi::OsString;
use std::path::Path;

use clap::Parser;
use nix::sys::signal::Signal;

use super::directory::{DirectorySettings, LogDirectory};
use super::input::{InputEvent, LoggerInput};
use super::lines::{LineBuffer, MAX_WIDTH, Piece};
use super::schedule::{RotationPeriod, RotationSchedule};
use super::stamp::Stamp;
use super::stdout::SharedStdout;
use crate::cli::{
    Checked, CliResult, CommandLine, Exit, Failure, Program, checked, required, whole_number,
};
use crate::error::SystemError;
use crate::sys::wall_clock;
use crate::text::escaped;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("tinylog");

const USAGE: &str = "tinylog [-hV] [-k count] [-r] [-s bytes] [-t] [-z] [--max-line bytes]
               [--rotate-every hour|day] dir
       tinylog --stdout [--prefix text] [-t] [--max-line bytes]";

const NOTES: &str = "\
SIGHUP rotates the log at once. SIGTERM stops tinylog at the end of a line. SIGURG
ends a line that has no newline yet.";

/// Append the lines of stdin to dir/current, and rotate that by size or time.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Keep this many archives
    #[arg(short, long, value_name = "COUNT", value_parser = checked(whole_number))]
    #[arg(default_value = "5", conflicts_with = "stdout")]
    keep: Checked<u32>,
    /// Rotate the log at start-up
    #[arg(short, long, conflicts_with = "stdout")]
    rotate: bool,
    /// Also rotate at the first line of each hour or day, in UTC
    #[arg(long, value_name = "PERIOD", value_parser = checked(RotationPeriod::parse))]
    #[arg(conflicts_with = "stdout")]
    rotate_every: Option<Checked<RotationPeriod>>,
    /// Keep each file below this size
    #[arg(short, long, value_name = "BYTES", value_parser = checked(whole_number))]
    #[arg(default_value = "100000", conflicts_with = "stdout")]
    size: Checked<u32>,
    /// Begin each line with the time, in UTC
    #[arg(short, long)]
    timestamp: bool,
    /// Compress each archive, with $TINYLOG_ZIP or gzip
    #[arg(short = 'z', long, conflicts_with = "stdout")]
    compress: bool,
    /// Truncate longer lines; 0 means no limit [default: 1000; with --stdout, 0]
    #[arg(long, value_name = "BYTES", value_parser = checked(whole_number))]
    max_line: Option<Checked<u32>>,
    /// Copy whole lines to stdout instead of a directory
    #[arg(long)]
    stdout: bool,
    /// With --stdout, begin each line with this, as in 'TEXT: '
    #[arg(long, value_name = "TEXT")]
    prefix: Option<OsString>,
    /// The log directory
    #[arg(trailing_var_arg = true, value_name = "DIR")]
    operands: Vec<OsString>,
}

/// A smaller `--size` is raised to this.
const MIN_SIZE: u32 = 2000;

/// The `--max-line` for a log directory, if none is given.
const DEFAULT_MAX_LINE: u32 = 1000;

/// The `--max-line` that turns truncation off.
const NO_LINE_LIMIT: u32 = 0;

/// The length of a line's timestamp, with the colon and space that follow it.
const PREFIX_LEN: u32 = Stamp::LEN as u32 + 2;

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let settings = DirectorySettings {
            keep: self.keep.clone()? as usize,
            size_limit: self.size.clone()?.max(MIN_SIZE).into(),
            rotate_at_start: self.rotate,
            compress: self.compress,
        };
        let format = LineFormat::new(&self)?;
        if self.stdout {
            copy_to_stdout(&self, format)
        } else {
            write_to_directory(&self, &settings, format)
        }
    }
}

fn write_to_directory(
    arguments: &Arguments,
    settings: &DirectorySettings,
    mut format: LineFormat,
) -> CliResult {
    if arguments.prefix.is_some() {
        return Err(Failure::usage("--prefix goes only with --stdout"));
    }
    let ([path], _) = required(&arguments.operands, ["directory"])?;
    let period = arguments.rotate_every.clone().transpose()?;
    let input = LoggerInput::new(&[Signal::SIGHUP])?;
    let mut directory = LogDirectory::open(Path::new(path), settings)?;
    let mut schedule = None;
    if let Some(period) = period {
        schedule = Some(RotationSchedule::new(period, directory.last_written()?));
    }
    input.read_all(|event| match event {
        InputEvent::Lines(lines) => {
            if let Some(schedule) = &mut schedule
                && lines.has_text()
                && schedule.begins_new_period(wall_clock::now())
            {
                directory.rotate()?;
            }
            format.write(lines, |stamp, piece| directory.append(stamp, piece))?;
            directory.flush()
        }
        InputEvent::Readable => directory.check_path(),
        InputEvent::Hangup => directory.rotate(),
    })?;
    directory.close()?;
    Ok(Exit::Success)
}

fn copy_to_stdout(arguments: &Arguments, mut format: LineFormat) -> CliResult {
    if let Some(operand) = arguments.operands.first() {
        return Err(Failure::usage(format_args!(
            "--stdout takes no directory, but '{}' was given",
            escaped(operand)
        )));
    }
    let mut input = LoggerInput::new(&[Signal::SIGHUP])?;
    let mut stdout = SharedStdout::new(arguments.prefix.as_deref().unwrap_or_default());
    input.set_colours(stdout.colours());
    input.read_all(|event| match event {
        InputEvent::Lines(lines) => {
            format.write(lines, |stamp, piece| stdout.append(stamp, piece))?;
            stdout.flush()
        }
        InputEvent::Readable | InputEvent::Hangup => Ok(()),
    })?;
    Ok(Exit::Success)
}

/// Adds timestamps to lines, and truncates those that are too long.
struct LineFormat {
    stamped: bool,
    /// The maximum length of a line's text, without its timestamp.
    max_text_len: u64,
    /// How many bytes of the unfinished line have been written, or `None` between lines.
    used: Option<u64>,
}

impl LineFormat {
    fn new(arguments: &Arguments) -> Result<Self, Failure> {
        let stamped = arguments.timestamp;
        let max_line = match &arguments.max_line {
            Some(given) => given.clone()?,
            None if arguments.stdout => NO_LINE_LIMIT,
            None => DEFAULT_MAX_LINE,
        };
        let max_text_len = match (max_line, stamped) {
            (NO_LINE_LIMIT, _) => u64::MAX,
            (..=PREFIX_LEN, true) => {
                return Err(Failure::usage(format_args!(
                    "with -t, --max-line must be above {PREFIX_LEN}"
                )));
            }
            (_, true) => (max_line - PREFIX_LEN).into(),
            (_, false) => max_line.into(),
        };
        Ok(Self {
            stamped,
            max_text_len,
            used: None,
        })
    }

    /// Passes every piece in `lines` to `append`, with the prefix to write before it. The prefix is
    /// the timestamp for a piece that begins a line, and is otherwise empty.
    fn write(
        &mut self,
        lines: &mut LineBuffer,
        mut append: impl FnMut(&[u8], Piece) -> Result<(), SystemError>,
    ) -> Result<(), SystemError> {
        // All the lines of one read share a timestamp, which saves a clock call for each line.
        let stamp = if self.stamped {
            format!("{}: ", Stamp::now())
        } else {
            String::new()
        };
        loop {
            let used = self.used.unwrap_or(0);
            let room = self.max_text_len - used;
            let Some(mut piece) = lines.next(room.min(MAX_WIDTH as u64) as usize) else {
                return Ok(());
            };
            // If the piece was allowed all the room that is left and the line still goes on,
            // the line is too long.
            let is_truncated = !piece.ends_line && room <= MAX_WIDTH as u64;
            piece.ends_line |= is_truncated;
            let prefix = if self.used.is_none() {
                stamp.as_bytes()
            } else {
                &[]
            };
            append(prefix, piece)?;
            self.used = if piece.ends_line {
                None
            } else {
                Some(used + piece.text.len() as u64)
            };
            if is_truncated {
                lines.skip_line();
            }
        }
    }
}
