//! runlimit: runs a program under new soft limits.

use std::env;
use std::ffi::OsStr;
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;

use super::operands;
use super::steps::limits::{KINDS, Kind, MEMORY, Value};
use crate::cli::{self, Arguments, Failure, Outcome, Program, flag, option};
use crate::text::{decimal, shown};
use crate::text_file::{Source, TextFile};

pub(crate) const PROGRAM: Program = Program {
    name: "runlimit",
    about: "Run a program under new soft resource limits.",
    usage: "runlimit [-hV] [-Ev] [-F file] [-acdflmoprst value] program [arg ...]",
    notes: "\
A value is a number, or ^ for the hard limit, which it never exceeds.
Options count before the file, and the file before the environment.",
    options: || {
        let others = [
            option(MEMORY, "memory", "VALUE", "All of -a, -d, -l and -s"),
            option('F', "file", "FILE", "Read lines such as RLIMIT_NOFILE=4096; - is stdin"),
            flag('E', "environment", "Read variables of those names"),
            flag('v', "verbose", "Warn of a value above the hard limit"),
        ];
        KINDS.iter().map(|kind| option(kind.letter, kind.option, "VALUE", kind.help)).chain(others).collect()
    },
    body: run,
};

/// Each kind, and the value from the first source that had one.
type Choices = [(&'static Kind, Option<Value>); KINDS.len()];

fn run(arguments: &Arguments) -> Outcome {
    let ([], invocation) = operands(arguments, [])?;
    let mut choices: Choices = KINDS.each_ref().map(|kind| (kind, None));
    choose_from_options(&mut choices, arguments)?;
    if let Some(file) = arguments.value("file") {
        choose_from_file(&mut choices, Source::from_operand(file))?;
    }
    if arguments.flag("environment") {
        choose_from_environment(&mut choices)?;
    }

    // All that takes memory or writes comes first, since a new limit may forbid it.
    let program = invocation.prepare()?;
    for (kind, value) in choices.iter().filter(|_| arguments.flag("verbose")) {
        let hard = kind.hard()?;
        if matches!(value, Some(Value::Number(number)) if *number > hard) {
            cli::warn(format_args!("{kind} is cut down to its hard limit, {hard}"));
        }
    }
    for (kind, value) in choices {
        value.map(|value| kind.set(value)).transpose()?;
    }
    Err(program.execute().into())
}

fn choose_from_options(choices: &mut Choices, arguments: &Arguments) -> Result<(), Failure> {
    for (kind, choice) in choices {
        let options: &[_] = if kind.answers_to(MEMORY) { &[kind.option, "memory"] } else { &[kind.option] };
        if let Some((_, Some(text))) = arguments.last_of(options) {
            *choice = Some(parse(kind, text.as_bytes())?);
        }
    }
    Ok(())
}

fn choose_from_file(choices: &mut Choices, source: Source) -> Result<(), Failure> {
    for line in TextFile::read(source)?.entries() {
        let line = line?;
        let (name, text) = match line.assignment() {
            ([], _) => continue,
            (name, Some(text)) => (name, text),
            (_, None) => return Err(line.malformed("there is no '='").into()),
        };
        let is_named =
            |kind: &Kind| kind.names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
        let (kind, choice) = choices.iter_mut().find(|(kind, _)| is_named(kind)).ok_or_else(|| {
            line.malformed(format_args!("there is no limit called '{}'", shown(OsStr::from_bytes(name))))
        })?;
        if choice.is_none() {
            *choice = Some(parse(format_args!("{line}: {kind}"), text)?);
        }
    }
    Ok(())
}

fn choose_from_environment(choices: &mut Choices) -> Result<(), Failure> {
    for (kind, choice) in choices.iter_mut().filter(|(_, choice)| choice.is_none()) {
        if let Some((name, text)) = kind.names.iter().rev().find_map(|name| Some((name, env::var_os(name)?)))
        {
            *choice = Some(parse(format_args!("${name}"), text.as_bytes())?);
        }
    }
    Ok(())
}

fn parse(what: impl Display, text: &[u8]) -> Result<Value, Failure> {
    if let [b'=' | b'^' | b'_'] | [b'=' | b'^' | b'_', b' ' | b'\t', ..] = text {
        return Ok(Value::Hard);
    }
    let text = OsStr::from_bytes(text);
    decimal(text).map(Value::Number).ok_or_else(|| {
        Failure::usage(format_args!("{what} must be ^ or a whole number below 2^64, not '{}'", shown(text)))
    })
}
