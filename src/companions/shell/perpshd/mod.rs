//! perpshd: runs processes for whoever its guard lets in.

mod backlog;
mod flow;
mod guard;
mod launch;
mod network;
mod port;
mod process;
mod rules;
mod server;

use crate::cli::{Arguments, Exit, Failure, Outcome, Program, option};
use crate::text::shown;
use network::Network;
use server::Server;

pub(crate) const PROGRAM: Program = Program {
    name: "perpshd",
    about: "Run processes for clients of the Kubos shell protocol, such as perpsh.",
    usage: "perpshd [-hV] [--listen addr:port] [--allow cidr ...]",
    notes: "\
The protocol has no authentication. Of this machine's users, only perpshd's own and
root are served. Anyone who can send from an allowed network can run anything as
perpshd's user, so use --allow only inside an authenticated link.",
    options: || {
        vec![
            option(None, "listen", "ADDR:PORT", "Listen here [default: 127.0.0.1:8050]"),
            option(None, "allow", "CIDR", "Serve this network too; it may be repeated"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    if let Some(word) = arguments.operands().next() {
        return Err(Failure::usage(format_args!("it takes no operand, such as '{}'", shown(word))));
    }
    let address = super::address(arguments.value("listen"))?;
    let allowed = arguments.values("allow").map(|word| Network::parse(word).map_err(Failure::Usage));
    let allowed = allowed.collect::<Result<Vec<_>, _>>()?;
    if allowed.is_empty() && !address.ip().to_canonical().is_loopback() {
        return Err(Failure::usage(format_args!("to listen on {address}, --allow must say who may send")));
    }
    if !allowed.is_empty() && !arguments.flag("listen") {
        return Err(Failure::usage("--allow needs --listen, with an address that others can reach"));
    }
    Server::open(address, allowed)?.run()?;
    Ok(Exit::Success)
}
