//! tinylog: appends its input to a directory of files that is bounded in size, or copies it to stdout.

use std::ffi::OsStr;
use std::path::Path;

use nix::sys::signal::Signal;

use crate::cli::{Arguments, Exit, Failure, Outcome, Program, flag, number, option};
use crate::log::console::Console;
use crate::log::directory::{LogDirectory, Settings};
use crate::log::input::{Event, Input};
use crate::log::lines::{Lines, MOST_WIDTH};
use crate::log::stamp::Stamp;
use crate::text::{SystemError, shown};

pub(crate) const PROGRAM: Program = Program {
    name: "tinylog",
    about: "Append the lines of stdin to dir/current, and rotate that by size.",
    usage: "tinylog [-hV] [-k count] [-r] [-s bytes] [-t] [-z] [--max-line bytes] dir
       tinylog --stdout [--prefix text] [-t] [--max-line bytes]",
    notes: "SIGHUP rotates at once. SIGTERM stops it at the end of a line.",
    options: || {
        vec![
            option('k', "keep", "COUNT", "Keep this many archives [default: 5]"),
            flag('r', "rotate", "Rotate at the start"),
            option('s', "size", "BYTES", "Keep each file below this size [default: 100000]"),
            flag('t', "timestamp", "Begin each line with the time, in UTC"),
            flag('z', "compress", "Compress each archive, with $TINYLOG_ZIP or gzip"),
            option(
                None,
                "max-line",
                "BYTES",
                "Cut longer lines; 0 is never [default: 1000; with --stdout, 0]",
            ),
            flag(None, "stdout", "Copy whole lines to stdout, and keep no directory"),
            option(None, "prefix", "TEXT", "With --stdout, begin each line with this, as in 'TEXT: '"),
        ]
    },
    body: run,
};

const LEAST_SIZE: u32 = 2000;

/// A stamp, a colon and a space.
const PREFIX_LEN: u32 = Stamp::LEN as u32 + 2;

fn run(arguments: &Arguments) -> Outcome {
    let setting = |name, default| {
        arguments.value(name).map_or(Ok(default), |text| number(format_args!("--{name}"), text, u32::MAX))
    };
    let settings = Settings {
        keep: setting("keep", 5)? as usize,
        size_limit: setting("size", 100_000)?.max(LEAST_SIZE).into(),
        rotate_at_start: arguments.flag("rotate"),
        compress: arguments.flag("compress"),
    };
    let to_stdout = arguments.flag("stdout");
    let format =
        Format::new(arguments.flag("timestamp"), setting("max-line", if to_stdout { 0 } else { 1000 })?)?;
    if to_stdout { copy_to_stdout(arguments, format) } else { fill_directory(arguments, &settings, format) }
}

fn fill_directory(arguments: &Arguments, settings: &Settings, mut format: Format) -> Outcome {
    if arguments.flag("prefix") {
        return Err(Failure::usage("--prefix goes only with --stdout"));
    }
    let [path] = arguments.require(["directory"])?;
    let input = Input::new(&[Signal::SIGHUP])?;
    let mut directory = LogDirectory::open(Path::new(path), settings)?;
    input.pump(|event| match event {
        Event::Lines(lines) => {
            format.write(lines, |stamp, text, ends_line| directory.append(stamp, text, ends_line))?;
            directory.flush()
        }
        Event::Hangup => directory.rotate(),
    })?;
    directory.close()?;
    Ok(Exit::Success)
}

fn copy_to_stdout(arguments: &Arguments, mut format: Format) -> Outcome {
    if let Some((name, _)) = arguments.last_of(&["keep", "rotate", "size", "compress"]) {
        return Err(Failure::usage(format_args!("--{name} is for a directory, and --stdout takes none")));
    }
    if let Some(operand) = arguments.operands().next() {
        return Err(Failure::usage(format_args!(
            "--stdout takes no directory, but '{}' was given",
            shown(operand)
        )));
    }
    let input = Input::new(&[Signal::SIGHUP])?;
    let mut console = Console::new(arguments.value("prefix").map_or(OsStr::new(""), |text| text));
    input.pump(|event| match event {
        Event::Lines(lines) => {
            format.write(lines, |stamp, text, ends_line| console.append(stamp, text, ends_line))?;
            console.flush()
        }
        Event::Hangup => Ok(()),
    })?;
    Ok(Exit::Success)
}

/// How lines are stamped and cut.
struct Format {
    stamped: bool,
    /// The bytes of text that a line may have.
    allowance: u64,
    /// How many of them the line in hand has used, if there is one.
    used: Option<u64>,
}

impl Format {
    fn new(stamped: bool, max_line: u32) -> Result<Self, Failure> {
        let allowance = match (max_line, stamped) {
            (0, _) => u64::MAX,
            (..=PREFIX_LEN, true) => {
                return Err(Failure::usage(format_args!("with -t, --max-line must be above {PREFIX_LEN}")));
            }
            (_, true) => (max_line - PREFIX_LEN).into(),
            (_, false) => max_line.into(),
        };
        Ok(Self { stamped, allowance, used: None })
    }

    /// `append` takes a stamp if the line is new, a piece of text, and whether that ends the line.
    fn write(
        &mut self,
        lines: &mut Lines,
        mut append: impl FnMut(&[u8], &[u8], bool) -> Result<(), SystemError>,
    ) -> Result<(), SystemError> {
        let stamp = if self.stamped { format!("{}: ", Stamp::now()) } else { String::new() };
        loop {
            let used = self.used.unwrap_or(0);
            let left = self.allowance - used;
            let Some(piece) = lines.next(left.min(MOST_WIDTH as u64) as usize) else {
                return Ok(());
            };
            let is_cut = !piece.ends_line && left <= MOST_WIDTH as u64;
            let ends_line = piece.ends_line || is_cut;
            append(if self.used.is_none() { stamp.as_bytes() } else { &[] }, piece.text, ends_line)?;
            self.used = (!ends_line).then(|| used + piece.text.len() as u64);
            if is_cut {
                lines.skip_line();
            }
        }
    }
}
