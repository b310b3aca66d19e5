//! The table of runagents' options: the names of each, the environment variable that gives its
//! default, and what it sets. The names are those of the spawner `sp`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use super::limits::Limits;
use super::redirect::{Redirect, StdStream};
use super::units;
use crate::text::{decimal, escaped};

/// The environment that a program starts from, before `-D` adds to it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum BaseEnvironment {
    #[default]
    Inherit,
    Clear,
    UserDefault,
}

/// The settings that may differ from program to program.
#[derive(Clone, Debug, Default)]
pub(super) struct ProgramSettings {
    pub is_controller: bool,
    pub limits: Limits,
    /// The time between measurements.
    pub interval: Option<Duration>,
    pub waits_for_children: bool,
    /// The redirects of stdin, stdout and stderr, in that order.
    pub redirects: [Vec<Redirect>; 3],
    pub searches_path: bool,
    pub directory: Option<OsString>,
    pub user: Option<OsString>,
    pub environment: BaseEnvironment,
    pub variables: Vec<(Vec<u8>, Vec<u8>)>,
}

#[derive(Debug, Default)]
pub(super) struct ReportOptions {
    pub is_json: bool,
    pub is_hidden: bool,
    pub file: Option<OsString>,
}

/// The values of all options so far. `group` belongs to the program that is being parsed.
#[derive(Default)]
pub(super) struct ParsedOptions {
    pub group: ProgramSettings,
    pub reporting: ReportOptions,
    /// The argument that starts the next group, including its two dashes.
    pub separator: Option<OsString>,
}

/// The error describes what was expected, and completes the sentence "OPTION must be ...".
type ParseResult<T> = Result<T, &'static str>;

pub(super) enum OptionEffect {
    /// A switch. It may have the value 0 or 1, but only in the same argument, as in `-c=0`.
    Flag(fn(&mut ParsedOptions, bool)),
    Value(fn(&mut ParsedOptions, &OsStr) -> ParseResult<()>),
    Redirect(StdStream),
    /// An option of `sp` that runagents would not enforce, and therefore refuses.
    Unenforced,
}

pub(super) struct OptionDefinition {
    names: &'static [&'static str],
    pub variable: Option<&'static str>,
    pub effect: OptionEffect,
}

/// Defines an option. An empty `variable` means that it has none.
const fn define(
    names: &'static [&'static str],
    variable: &'static str,
    effect: OptionEffect,
) -> OptionDefinition {
    OptionDefinition {
        names,
        variable: if variable.is_empty() {
            None
        } else {
            Some(variable)
        },
        effect,
    }
}

/// `sets!(field, parser)` is an option that stores its parsed value in that field of
/// [`ParsedOptions`]. `sets!(field)` is a flag.
macro_rules! sets {
    ($($field:ident).+, $parse:expr) => {
        OptionEffect::Value(|options, value| $parse(value).map(|parsed| options.$($field).+ = parsed.into()))
    };
    ($($field:ident).+) => {
        OptionEffect::Flag(|options, is_on| options.$($field).+ = is_on)
    };
}

pub(super) static DEFINITIONS: &[OptionDefinition] = &[
    define(
        &["-tl"],
        "SP_TIME_LIMIT",
        sets!(group.limits.processor, time),
    ),
    define(&["-d"], "SP_DEADLINE", sets!(group.limits.deadline, time)),
    define(
        &["-y"],
        "SP_IDLE_TIME_LIMIT",
        sets!(group.limits.idleness, time),
    ),
    define(
        &["-lr"],
        "SP_LOAD_RATIO",
        sets!(group.limits.idle_percent, percent),
    ),
    define(
        &["-ml"],
        "SP_MEMORY_LIMIT",
        sets!(group.limits.memory, size),
    ),
    define(
        &["-wl"],
        "SP_WRITE_LIMIT",
        sets!(group.limits.written, size),
    ),
    define(&["-process-count"], "", sets!(group.limits.created, count)),
    define(
        &["-active-process-count"],
        "",
        sets!(group.limits.active, active_count),
    ),
    define(&["-mi"], "", sets!(group.interval, interval)),
    define(
        &["--wait-for-children"],
        "",
        sets!(group.waits_for_children),
    ),
    define(
        &["--in", "-i"],
        "SP_INPUT_FILE",
        OptionEffect::Redirect(StdStream::In),
    ),
    define(
        &["--out", "-so"],
        "SP_OUTPUT_FILE",
        OptionEffect::Redirect(StdStream::Out),
    ),
    define(
        &["--err", "-se", "-e"],
        "SP_ERROR_FILE",
        OptionEffect::Redirect(StdStream::Err),
    ),
    define(&["--json", "-j"], "SP_JSON", sets!(reporting.is_json)),
    define(&["-sr"], "SP_REPORT_FILE", sets!(reporting.file, name)),
    define(
        &["-hr"],
        "SP_HIDE_REPORT",
        sets!(reporting.is_hidden, zero_or_one),
    ),
    define(&["-wd"], "SP_DIRECTORY", sets!(group.directory, name)),
    define(
        &["--systempath", "-c"],
        "SP_SYSTEM_PATH",
        sets!(group.searches_path),
    ),
    define(
        &["-env"],
        "SP_ENVIRONMENT",
        sets!(group.environment, base_environment),
    ),
    define(&["-D"], "", OptionEffect::Value(add_variable)),
    define(&["-u"], "", sets!(group.user, name)),
    define(
        &["-s"],
        "",
        OptionEffect::Value(|_, value| no_filter(value)),
    ),
    define(&["--controller"], "", sets!(group.is_controller)),
    define(&["--separator"], "", sets!(separator, separator)),
    define(
        &[
            "-p",
            "-ho",
            "-sw",
            "-ff",
            "--debug",
            "-runas",
            "--shared-memory",
            "-active-connection-count",
        ],
        "",
        OptionEffect::Unenforced,
    ),
];

impl OptionDefinition {
    pub fn named(name: &OsStr) -> Option<&'static Self> {
        DEFINITIONS
            .iter()
            .find(|definition| definition.names.iter().any(|known| name == *known))
    }

    /// Applies the option. `name` is the option or variable that the user gave, for error messages.
    pub fn apply(
        &self,
        options: &mut ParsedOptions,
        name: &OsStr,
        value: Option<&OsStr>,
    ) -> Result<(), String> {
        let name = escaped(name);
        let outcome = match (&self.effect, value) {
            (OptionEffect::Unenforced, _) => {
                return Err(format!("{name} is refused, since it would not be enforced"));
            }
            (OptionEffect::Flag(set), None) => {
                set(options, true);
                Ok(())
            }
            (OptionEffect::Flag(set), Some(value)) => {
                zero_or_one(value).map(|is_on| set(options, is_on))
            }
            (_, None) => return Err(format!("missing value after {name}")),
            (OptionEffect::Value(set), Some(value)) => set(options, value),
            (&OptionEffect::Redirect(stream), Some(value)) => Redirect::parse(stream, value)
                .map(|redirect| options.group.redirects[stream as usize].push(redirect)),
        };
        outcome.map_err(|expected| {
            format!(
                "{name} must be {expected}, not '{}'",
                escaped(value.unwrap_or_default())
            )
        })
    }
}

fn time(value: &OsStr) -> ParseResult<Duration> {
    value
        .to_str()
        .and_then(units::time)
        .ok_or("a time, such as 1.5 or 500ms")
}

fn interval(value: &OsStr) -> ParseResult<Duration> {
    let interval = time(value)?;
    if interval.is_zero() {
        return Err("a time above 0");
    }
    Ok(interval)
}

fn size(value: &OsStr) -> ParseResult<u64> {
    value
        .to_str()
        .and_then(units::size)
        .ok_or("a size, such as 64 (MiB) or 512kB")
}

fn percent(value: &OsStr) -> ParseResult<f64> {
    value
        .to_str()
        .and_then(units::percent)
        .ok_or("a percentage, from 0 to 100")
}

fn count(value: &OsStr) -> ParseResult<u64> {
    decimal(value)
        .filter(|&count| count > 0)
        .ok_or("a whole number above 0")
}

fn active_count(value: &OsStr) -> ParseResult<u64> {
    count(value)
        .ok()
        .filter(|&count| count <= Limits::MAX_ACTIVE)
        .ok_or("a whole number from 1 to 1024")
}

fn zero_or_one(value: &OsStr) -> ParseResult<bool> {
    match value.as_bytes() {
        b"0" => Ok(false),
        b"1" => Ok(true),
        _ => Err("0 or 1"),
    }
}

fn no_filter(value: &OsStr) -> ParseResult<()> {
    if value == "0" {
        Ok(())
    } else {
        Err("0, since no filter of system calls would be enforced")
    }
}

fn name(value: &OsStr) -> ParseResult<OsString> {
    if value.is_empty() {
        Err("a name")
    } else {
        Ok(value.into())
    }
}

fn separator(value: &OsStr) -> ParseResult<OsString> {
    Ok([OsStr::new("--"), &name(value)?].into_iter().collect())
}

fn base_environment(value: &OsStr) -> ParseResult<BaseEnvironment> {
    match value.as_bytes() {
        b"inherit" => Ok(BaseEnvironment::Inherit),
        b"clear" => Ok(BaseEnvironment::Clear),
        b"user-default" => Ok(BaseEnvironment::UserDefault),
        _ => Err("inherit, clear or user-default"),
    }
}

fn add_variable(options: &mut ParsedOptions, value: &OsStr) -> ParseResult<()> {
    let bytes = value.as_bytes();
    let sign = bytes
        .iter()
        .position(|&byte| byte == b'=')
        .filter(|&sign| sign > 0)
        .ok_or("NAME=VALUE")?;
    options
        .group
        .variables
        .push((bytes[..sign].to_vec(), bytes[sign + 1..].to_vec()));
    Ok(())
}
