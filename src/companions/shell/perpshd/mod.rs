//! perpshd, the server of the shell protocol. This file has its command line.
//!
//! A request passes through these modules:
//!
//! - `sockets` receives it, from UDP or from a Unix connection. `auth` and `unix_connections`
//!   decide whether the sender is served.
//! - `channels` applies it to the table of channels, and says what is to be done.
//! - `server` has the event loop, and does that with the help of `launch` and `process`.
//! - `flow` decides when the process's output may be sent back.

mod access;
mod auth;
mod channels;
mod flow;
mod input_buffer;
mod launch;
mod network;
mod peer;
mod process;
mod refusals;
mod reply_sockets;
mod server;
mod sockets;
mod unix_connections;

use std::ffi::{OsStr, OsString};

use clap::Parser;

use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::sys::firewall::Mark;
use crate::text::{decimal, escaped};
use access::{AccessPolicy, LocalAccess};
use network::Network;
use server::ShellServer;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perpshd");

const USAGE: &str =
    "perpshd [-hV] [--listen addr:port] [--allow cidr ...] [--mark number | --trust-local-users]";

const NOTES: &str = "\
The protocol has no authentication. Of this machine's users, only perpshd's own and
root are served: through perpsh, or over UDP where the kernel proves the sender.
Anyone who can send from an allowed network can run anything as perpshd's user, so
use --allow only inside an authenticated link.";

/// Run processes for clients of the Kubos shell protocol, such as perpsh.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Listen on this address [default: 127.0.0.1:8050]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<OsString>,
    /// Also serve clients in this network; may be repeated
    #[arg(long, value_name = "CIDR")]
    allow: Vec<OsString>,
    /// Serve local UDP datagrams that your firewall rule has given this mark
    #[arg(long, value_name = "NUMBER")]
    mark: Option<OsString>,
    /// Let every user of this machine run anything as perpshd's user
    #[arg(long)]
    trust_local_users: bool,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let address = super::parse_address(self.listen.as_ref())?;
        let mut allowed = Vec::new();
        for word in &self.allow {
            allowed.push(Network::parse(word).map_err(Failure::Usage)?);
        }
        if allowed.is_empty() && !address.ip().to_canonical().is_loopback() {
            return Err(Failure::usage(format_args!(
                "to listen on {address}, --allow must say who may send"
            )));
        }
        if !allowed.is_empty() && self.listen.is_none() {
            return Err(Failure::usage(
                "--allow needs --listen, with an address that others can reach",
            ));
        }
        let local = match (&self.mark, self.trust_local_users) {
            (None, false) => LocalAccess::OwnRule,
            (None, true) => LocalAccess::EveryUser,
            (Some(word), false) => LocalAccess::GivenMark(parse_mark(word)?),
            (Some(_), true) => {
                return Err(Failure::usage(
                    "give --mark or --trust-local-users, but not both",
                ));
            }
        };
        let policy = AccessPolicy {
            address,
            allowed,
            local,
        };
        ShellServer::open(&policy)?.run()?;
        Ok(Exit::Success)
    }
}

/// Parses the value of `--mark`. Hexadecimal is accepted because nft and iptables print marks that
/// way.
fn parse_mark(word: &OsStr) -> Result<Mark, Failure> {
    let number = match word.to_str().and_then(|text| text.strip_prefix("0x")) {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => decimal(word),
    };
    number.and_then(Mark::new).ok_or_else(|| {
        Failure::usage(format_args!(
            "--mark must be a number from 1 to {}, not '{}'",
            u32::MAX,
            escaped(word)
        ))
    })
}
