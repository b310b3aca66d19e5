//! perpsense: each service as a sensor of the Virtue sensing protocol, JSON lines on a Unix socket.

mod activation;
mod answers;
mod ask;
mod connection;
mod door;
pub(crate) mod framer;
pub(crate) mod json;
pub(crate) mod message;
mod record;
mod ring;
mod sampler;
mod sensor;
mod sensors;
mod server;
mod upstream;

use std::path::{self, PathBuf};

use crate::cli::{Arguments, Exit, Failure, Outcome, Program, option};
use crate::control::find_group;
use crate::text::{Context, shown};
use crate::tools::site::{Site, base_option};
use server::Server;

/// In the base.
const SOCKET: &str = ".control/sense.sock";

pub(crate) const PROGRAM: Program = Program {
    name: "perpsense",
    about: "Serve each service's changes of state and samples as a sensor, or ask such a server.",
    usage: "perpsense [-hV] [-b basedir] [-g group] [socket]\n       perpsense [-b basedir] [-s socket] --ask request [sensor]",
    notes: "\
The socket is .control/sense.sock in the base, unless another is named. A request is
discovery, records, 'record NUMBER', 'filter TEXT', on, off, low, default, high,
adversarial, increase, decrease or reset. A sensor is a service's name or its UUID.",
    options: || {
        vec![
            base_option(),
            option('g', "group", "GROUP", "Let this group, by name or number, use the socket"),
            option(None, "ask", "REQUEST", "Be the client: send this, and print the answer"),
            option('s', "socket", "SOCKET", "With --ask, the server's socket"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let mut operands = arguments.operands();
    let operand = operands.next();
    if let Some(word) = operands.next() {
        return Err(Failure::usage(format_args!(
            "too many operands, from '{}' on; options come first",
            shown(word)
        )));
    }
    match (arguments.value("ask"), arguments.value("socket")) {
        (Some(_), _) if arguments.flag("group") => Err(Failure::usage("-g does not go with --ask")),
        (Some(request), socket) => {
            let question = ask::Question::new(request, operand)?;
            match socket {
                Some(socket) => question.put(socket.as_ref(), shown(socket)),
                None => question.put(
                    SOCKET.as_ref(),
                    format_args!("{}/{SOCKET}", Site::from_option(arguments)?.described()),
                ),
            }
        }
        (None, Some(_)) => Err(Failure::usage("-s goes with --ask; the server's socket is its operand")),
        (None, None) => {
            let group = arguments.value("group").map(find_group).transpose()?;
            // It is named from where we are now, and we go on to the base.
            let socket = operand.map(|it| {
                path::absolute(it).context(format_args!("cannot find the full path of '{}'", shown(it)))
            });
            let socket = socket.transpose()?.unwrap_or_else(|| PathBuf::from(SOCKET));
            Server::open(Site::from_option(arguments)?, socket, group)?.run()?;
            Ok(Exit::Success)
        }
    }
}
