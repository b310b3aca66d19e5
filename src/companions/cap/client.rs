//! `runcap --open`: asks the broker for files, and passes them as descriptors to a program that
//! does not speak the protocol.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Arguments, next_program};
use crate::capability::{Broker, SOCKET_VARIABLE, inherited_fd_number};
use crate::cli::{CliResult, Failure};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{TargetFd, duplicate_at_least, keep_on_exec};
use crate::text::{decimal, escaped};

/// One `FD:PATH` argument.
struct FileToOpen<'a> {
    number: RawFd,
    path: &'a Path,
}

impl<'a> FileToOpen<'a> {
    fn parse(word: &'a OsStr) -> Option<Self> {
        let mut parts = word
            .as_bytes()
            .splitn(2, |&byte| byte == b':')
            .map(OsStr::from_bytes);
        let number = decimal(parts.next()?)?;
        let path = parts.next().filter(|path| !path.is_empty())?;
        Some(Self {
            number,
            path: Path::new(path),
        })
    }
}

pub(crate) fn run(arguments: &Arguments) -> CliResult {
    let mut wanted = Vec::new();
    for word in &arguments.open {
        let Some(file) = FileToOpen::parse(word) else {
            return Err(Failure::usage(format_args!(
                "'{}' is not FD:PATH",
                escaped(word)
            )));
        };
        wanted.push(file);
    }
    // More `FD:PATH` arguments may follow without `--open`.
    let further: Vec<_> = arguments
        .operands
        .iter()
        .map_while(|word| FileToOpen::parse(word))
        .collect();
    let mut next = next_program(arguments.operands.iter().skip(further.len()))?;
    wanted.extend(further);

    let mut broker = Broker::inherited().map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            Failure::fatal(format_args!("{error}; run this behind 'runcap --root'"))
        }
        _ => SystemError::new("cannot use the connection to the broker", error).into(),
    })?;
    // Keep our own descriptors above every target number, so that setting a target closes none of
    // them.
    let floor = wanted
        .iter()
        .map(|file| file.number.saturating_add(1))
        .fold(3, RawFd::max);
    let lift = |file: OwnedFd| {
        duplicate_at_least(&file, floor)
            .context(format_args!("cannot use descriptor {}", floor - 1))
    };
    let mut files = Vec::new();
    for &FileToOpen { number, path } in &wanted {
        let from_root = path.is_relative() && !broker.has_current_directory();
        let file = broker
            .open(Path::new(if from_root { "/" } else { "" }).join(path))
            .map_err(|error| match error.kind() {
                ErrorKind::InvalidData => Failure::fatal(error),
                _ => SystemError::new(
                    format_args!("cannot have {} opened by the broker", escaped(path)),
                    error,
                )
                .into(),
            })?;
        files.push((TargetFd(number), lift(file.into())?));
    }
    let socket = lift(broker.into_socket())?;
    if wanted
        .iter()
        .any(|file| Some(file.number) == inherited_fd_number())
    {
        keep_on_exec(&socket).context("cannot pass the connection on")?;
        next.environment.change(
            SOCKET_VARIABLE.as_bytes(),
            Some(socket.as_raw_fd().to_string().into()),
        );
    }
    for (target, file) in files {
        target
            .set(file)
            .context(format_args!("cannot use descriptor {}", target.0))?;
    }
    next.execute()
}
