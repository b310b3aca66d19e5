//! `runcap --open`: the client, for a program that knows nothing of brokers.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Arguments, next_program};
use crate::capability::{Broker, SOCKET_VARIABLE, inherited_fd_number};
use crate::cli::{Failure, Outcome};
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{TargetFd, copy_from, keep_on_exec};
use crate::text::{decimal, escaped};

fn parse_fd_and_path(word: &OsStr) -> Option<(RawFd, &Path)> {
    let mut parts = word
        .as_bytes()
        .splitn(2, |&byte| byte == b':')
        .map(OsStr::from_bytes);
    Some((
        decimal(parts.next()?)?,
        Path::new(parts.next().filter(|path| !path.is_empty())?),
    ))
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let mut orders = Vec::new();
    for word in &arguments.open {
        orders.push(
            parse_fd_and_path(word).ok_or_else(|| {
                Failure::usage(format_args!("'{}' is not FD:PATH", escaped(word)))
            })?,
        );
    }
    let further: Vec<_> = arguments
        .operands
        .iter()
        .map_while(|word| parse_fd_and_path(word))
        .collect();
    let mut next = next_program(arguments.operands.iter().skip(further.len()))?;
    orders.extend(further);

    let mut broker = Broker::inherited().map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            Failure::refusal(format_args!("{error}; run this behind 'runcap --root'"))
        }
        _ => SystemError::new("cannot use the connection to the broker", error).into(),
    })?;
    // What we hold is kept above every number that is to be replaced.
    let floor = orders
        .iter()
        .map(|&(number, _)| number.saturating_add(1))
        .fold(3, RawFd::max);
    let lift = |file: OwnedFd| {
        copy_from(&file, floor).context(format_args!("cannot use descriptor {}", floor - 1))
    };
    let mut files = Vec::new();
    for &(number, path) in &orders {
        let from_root = path.is_relative() && !broker.has_current_directory();
        let file = broker
            .open(Path::new(if from_root { "/" } else { "" }).join(path))
            .map_err(|error| match error.kind() {
                ErrorKind::InvalidData => Failure::refusal(error),
                _ => SystemError::new(
                    format_args!("cannot have {} opened by the broker", escaped(path)),
                    error,
                )
                .into(),
            })?;
        files.push((TargetFd(number), lift(file.into())?));
    }
    let socket = lift(broker.into_socket())?;
    if orders
        .iter()
        .any(|&(number, _)| Some(number) == inherited_fd_number())
    {
        keep_on_exec(&socket).context("cannot pass the connection on")?;
        next.environment.change(
            SOCKET_VARIABLE.as_bytes(),
            Some(socket.as_raw_fd().to_string().into()),
        );
    }
    for (place, file) in files {
        place
            .set(file)
            .context(format_args!("cannot use descriptor {}", place.0))?;
    }
    next.execute()
}
