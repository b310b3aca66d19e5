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

use std::ffi::OsString;

use clap::Parser;

use crate::cli::{CommandLine, Exit, Failure, Outcome, Program};
use network::Network;
use server::Server;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpshd");

const USAGE: &str = "perpshd [-hV] [--listen addr:port] [--allow cidr ...]";

const NOTES: &str = "\
The protocol has no authentication. Of this machine's users, only perpshd's own and
root are served. Anyone who can send from an allowed network can run anything as
perpshd's user, so use --allow only inside an authenticated link.";

/// Run processes for clients of the Kubos shell protocol, such as perpsh.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Listen here [default: 127.0.0.1:8050]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<OsString>,
    /// Serve this network too; it may be repeated
    #[arg(long, value_name = "CIDR")]
    allow: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        let address = super::address(self.listen.as_ref())?;
        let allowed = self.allow.iter().map(|word| Network::parse(word).map_err(Failure::Usage));
        let allowed = allowed.collect::<Result<Vec<_>, _>>()?;
        if allowed.is_empty() && !address.ip().to_canonical().is_loopback() {
            return Err(Failure::usage(format_args!(
                "to listen on {address}, --allow must say who may send"
            )));
        }
        if !allowed.is_empty() && self.listen.is_none() {
            return Err(Failure::usage("--allow needs --listen, with an address that others can reach"));
        }
        Server::open(address, allowed)?.run()?;
        Ok(Exit::Success)
    }
}
