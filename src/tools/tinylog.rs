//! tinylog: appends its input to a directory of files that is bounded in size.

use std::path::Path;

use nix::sys::signal::Signal;

use crate::cli::{Arguments, Exit, Failure, Outcome, Program, flag, number, option};
use crate::log::directory::{LogDirectory, Settings};
use crate::log::input::{Event, Input};
use crate::log::lines::{Lines, MOST_WIDTH};
use crate::log::stamp::Stamp;
use crate::text::SystemError;

pub(crate) const PROGRAM: Program = Program {
    name: "tinylog",
    about: "Append the lines of stdin to dir/current, and rotate that by size.",
    usage: "tinylog [-hV] [-k count] [-r] [-s bytes] [-t] [-z] [--max-line bytes] dir",
    notes: "SIGHUP rotates at once. SIGTERM stops it at the end of a line.",
    options: || {
        vec![
            option('k', "keep", "COUNT", "Keep this many archives [default: 5]"),
            flag('r', "rotate", "Rotate at the start"),
            option('s', "size", "BYTES", "Keep each file below this size [default: 100000]"),
            flag('t', "timestamp", "Begin each line with the time, in UTC"),
            flag('z', "compress", "Compress each archive, with $TINYLOG_ZIP or gzip"),
            option(None, "max-line", "BYTES", "Cut longer lines; 0 is never [default: 1000]"),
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
    let mut format = Format::new(arguments.flag("timestamp"), setting("max-line", 1000)?)?;
    let [path] = arguments.require(["directory"])?;

    let input = Input::new(&[Signal::SIGHUP])?;
    let mut directory = LogDirectory::open(Path::new(path), &settings)?;
    input.pump(|event| match event {
        Event::Lines(lines) => format.write(lines, &mut directory),
        Event::Hangup => directory.rotate(),
    })?;
    directory.close()?;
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

    fn write(&mut self, lines: &mut Lines, directory: &mut LogDirectory) -> Result<(), SystemError> {
        let stamp = if self.stamped { format!("{}: ", Stamp::now()) } else { String::new() };
        loop {
            let used = self.used.unwrap_or(0);
            let left = self.allowance - used;
            let Some(piece) = lines.next(left.min(MOST_WIDTH as u64) as usize) else {
                return directory.flush();
            };
            let is_cut = !piece.ends_line && left <= MOST_WIDTH as u64;
            let ends_line = piece.ends_line || is_cut;
            directory.append(
                if self.used.is_none() { stamp.as_bytes() } else { &[] },
                piece.text,
                ends_line,
            )?;
            self.used = (!ends_line).then(|| used + piece.text.len() as u64);
            if is_cut {
                lines.skip_line();
            }
        }
    }
}
