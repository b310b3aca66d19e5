//! perpsense: each service as a sensor of the Virtue sensing protocol, JSON lines on a Unix socket.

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

use std::ffi::OsString;
use std::path::{self, Path};

use clap::Parser;

use crate::base::CONTROL_DIRECTORY;
use crate::cli::{CommandLine, Exit, Failure, Outcome, Program};
use crate::control_dir::{find_group, make_directory};
use crate::error::Context;
use crate::text::escaped;
use crate::tools::common::target::{BaseOption, DaemonTarget};
use client::ClientRequest;
use server::SenseServer;

/// In the base.
const SOCKET: &str = ".control/sense.sock";

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpsense");

const USAGE: &str = "perpsense [-hV] [-b basedir] [-g group] [socket]\n       perpsense [-b basedir] [-s socket] --ask request [sensor]";

const NOTES: &str = "\
The socket is .control/sense.sock in the base, unless another is named. A request is
discovery, records, record NUMBER, filter TEXT, on, off, low, default, high,
adversarial, increase, decrease or reset. A sensor is a service's name or its UUID.";

/// Serve each service's changes of state and samples as a sensor, or ask such a server.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    #[command(flatten)]
    base: BaseOption,
    /// Let this group, by name or number, use the socket
    #[arg(short, long, value_name = "GROUP", conflicts_with = "ask")]
    group: Option<OsString>,
    /// Be the client: send this, and print the answer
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
    fn run(self) -> Outcome {
        let operands: Vec<_> = self.operands.iter().collect();
        match (self.ask.as_ref(), self.socket.as_ref(), &operands[..]) {
            (Some(request), Some(socket), _) => ClientRequest::new(request, &operands)?
                .send_and_print(socket.as_ref(), escaped(socket)),
            (Some(request), None, _) => {
                let (question, target) = (
                    ClientRequest::new(request, &operands)?,
                    DaemonTarget::from_option(&self.base)?,
                );
                question.send_and_print(
                    SOCKET.as_ref(),
                    format_args!("{}/{SOCKET}", target.described()),
                )
            }
            (None, Some(_), _) => Err(Failure::usage(
                "-s goes with --ask; the server's socket is its operand",
            )),
            (None, _, [word, rest @ ..]) if ClientRequest::new(word, rest).is_ok() => {
                Err(Failure::usage(format_args!(
                    "'{}' is a request, which comes after --ask",
                    escaped(word)
                )))
            }
            (None, _, [] | [_]) => serve(&self, operands.first().copied()),
            (None, ..) => Err(Failure::usage("too many operands; options come first")),
        }
    }
}

fn serve(arguments: &Arguments, socket: Option<&OsString>) -> Outcome {
    let group = arguments.group.as_ref().map(find_group).transpose()?;
    // It is named from where we are now, and we go on to the base.
    let full = |socket| {
        path::absolute(socket).context(format_args!(
            "cannot find the full path of '{}'",
            escaped(socket)
        ))
    };
    let socket = socket.map(full).transpose()?;
    let target = DaemonTarget::from_option(&arguments.base)?;
    if target.base() == Path::new(".")
        && arguments.base.directory.is_none()
        && !Path::new(CONTROL_DIRECTORY).exists()
    {
        // This is more likely a mistake than a base whose perpd is yet to come.
        target.connect()?;
    }
    if socket.is_none() {
        make_directory(group)?;
    }
    SenseServer::open(target, socket.unwrap_or_else(|| SOCKET.into()), group)?.run()?;
    Ok(Exit::Success)
}
