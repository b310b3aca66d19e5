//! perpsense, which serves the Virtue sensing protocol: lines of JSON on a Unix socket. This file
//! has its command line, and perpsense(8) describes the protocol.
//!
//! Each active service is one *sensor*, which has a UUID and a numbered sequence of *records*. A
//! record is a change of state that perpd reported, or a *sample* of the service's resource use. A
//! sensor's *level* sets how often it samples and in how much detail. A *discovery* is the request
//! that lists the sensors.
//!
//! - `upstream` follows perpd and updates `sensors`.
//! - `server` has the event loop. It has one `connection` for each client, in which `framer` finds
//!   the requests and `session` answers them.
//! - `client` is `perpsense --ask`.

mod activation;
mod client;
mod connection;
pub(crate) mod framer;
mod json_reader;
mod listener;
pub(crate) mod message;
mod record;
mod ring;
mod sampler;
mod sensor;
mod sensors;
mod server;
mod session;
mod upstream;

use std::ffi::{OsStr, OsString};
use std::path::{self, Path, PathBuf};

use clap::Parser;

use crate::base::CONTROL_DIRECTORY;
use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::control_dir::{find_group, make_directory};
use crate::error::{Context, SystemError};
use crate::text::escaped;
use crate::tools::common::target::{BaseOption, DaemonTarget};
use client::ClientRequest;
use server::SenseServer;

/// The default socket, relative to the base directory.
const SOCKET: &str = ".control/sense.sock";

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpsense");

const USAGE: &str = "perpsense [-hV] [-b basedir] [-g group] [socket]\n       perpsense [-b basedir] [-s socket] --ask request [sensor]";

const NOTES: &str = "\
The socket is .control/sense.sock in the base directory, unless another is given.
A request is discovery, records, record NUMBER, filter TEXT, on, off, low, default,
high, adversarial, increase, decrease or reset. A sensor is a service's name or UUID.";

/// Serve each service's state changes and resource use as a sensor, or query such a server.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
    /// Let this group, by name or number, use the socket
    #[arg(short, long, value_name = "GROUP", conflicts_with = "ask")]
    group: Option<OsString>,
    /// Act as the client: send this request and print the reply
    #[arg(long, value_name = "REQUEST")]
    ask: Option<OsString>,
    /// With --ask, the server's socket
    #[arg(short, long, value_name = "SOCKET")]
    socket: Option<OsString>,
    /// The socket to serve or, with --ask, the sensor to ask about
    #[arg(trailing_var_arg = true, value_name = "SOCKET")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        if let Some(request) = &self.ask {
            return run_client(&self, request);
        }
        if self.socket.is_some() {
            return Err(Failure::usage(
                "-s goes with --ask; the server's socket is its operand",
            ));
        }
        match &self.operands[..] {
            [word, rest @ ..] if ClientRequest::new(word, rest).is_ok() => Err(Failure::usage(
                format_args!("'{}' is a request, which comes after --ask", escaped(word)),
            )),
            [] => run_server(&self, None),
            [socket] => run_server(&self, Some(socket)),
            _ => Err(Failure::usage("too many operands; options come first")),
        }
    }
}

fn run_client(arguments: &Arguments, request: &OsStr) -> CliResult {
    let request = ClientRequest::new(request, &arguments.operands)?;
    if let Some(socket) = &arguments.socket {
        return request.send_and_print(socket.as_ref(), escaped(socket));
    }
    let target = DaemonTarget::from_option(&arguments.base)?;
    request.send_and_print(
        SOCKET.as_ref(),
        format_args!("{}/{SOCKET}", target.described()),
    )
}

fn absolute_path(path: &OsString) -> Result<PathBuf, SystemError> {
    path::absolute(path).context(format_args!(
        "cannot find the full path of '{}'",
        escaped(path)
    ))
}

fn run_server(arguments: &Arguments, socket: Option<&OsString>) -> CliResult {
    let group = arguments.group.as_ref().map(find_group).transpose()?;
    // A relative path must be resolved now, because the next step changes to the base directory.
    let socket = socket.map(absolute_path).transpose()?;
    let target = DaemonTarget::from_option(&arguments.base)?;
    if target.base() == Path::new(".")
        && arguments.base.directory.is_none()
        && !Path::new(CONTROL_DIRECTORY).exists()
    {
        // The base defaulted to the current directory, where no perpd has ever run. That is more
        // likely a mistake than a perpd that has yet to start, so fail unless a perpd answers.
        target.connect()?;
    }
    if socket.is_none() {
        make_directory(group)?;
    }
    SenseServer::open(target, socket.unwrap_or_else(|| SOCKET.into()), group)?.run()?;
    Ok(Exit::Success)
}
