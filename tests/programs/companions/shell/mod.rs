//! perpshd on a port of its own, and perpsh.

mod client;
mod flow;
mod local_udp;
mod messages;
mod network;
mod other_machines;
mod other_users;
mod peer;
mod reclaiming;
mod spawning;
mod terminal;
mod unix_socket;

use std::net::SocketAddr;
use std::process::Command;

use perp::proto::Pid;

use crate::support::{Job, Shell, procfs, until, wait_for};
use peer::{ChannelOutcome, Peer, items, number};

/// A message, in CBOR's own notation.
macro_rules! message {
    ($($item:tt)*) => {{
        use ciborium::cbor;
        cbor!([$($item)*]).unwrap()
    }};
}
use message;

struct Server {
    job: Job,
    sh: Shell,
    address: SocketAddr,
}

impl Server {
    fn start() -> Self {
        Self::launch(Shell::command, "--listen 127.0.0.1:0")
    }

    /// As a user who is not root.
    fn unprivileged() -> Self {
        Self::launch(
            |sh, line| sh.unprivileged(&["perpshd"], line),
            "--listen 127.0.0.1:0",
        )
    }

    fn launch(command: impl Fn(&Shell, &str) -> Command, options: &str) -> Self {
        // With --mark, a perpshd that is root leaves the machine's real firewall alone.
        let options = if network::is_in_own_network() {
            options.to_owned()
        } else {
            format!("{options} --mark 7357")
        };
        let sh = Shell::new();
        let log = std::fs::File::create(sh.path("log")).unwrap();
        let job = Job::start(command(&sh, &format!("exec perpshd {options}")).stderr(log));
        let address = wait_for(|| {
            sh.read("log")
                .split_once("listening on ")?
                .1
                .split_once('\n')?
                .0
                .parse()
                .ok()
        });
        Self { job, sh, address }
    }

    /// It uses UDP where perpshd can have its firewall rule, and otherwise the Unix socket.
    fn peer(&self) -> Peer {
        if network::is_in_own_network() {
            self.udp_peer()
        } else {
            Peer::unix(self.address)
        }
    }

    fn udp_peer(&self) -> Peer {
        Peer::udp((self.address.ip(), 0).into(), self.address)
    }

    /// The beginning of a line of shell.
    fn perpsh(&self) -> String {
        format!("perpsh --to '{}'", self.address)
    }

    fn channels(&self) -> Vec<u64> {
        Peer::unix(self.address).channels()
    }

    /// Expects that a `spawn` which `sender` has sent is dropped with `reason` in the log.
    #[track_caller]
    fn assert_dropped(&self, sender: &Peer, reason: &str) {
        until(|| self.sh.read("log").contains("dropped a datagram") || !self.channels().is_empty());
        assert_eq!(self.channels(), [0; 0]);
        crate::support::assert_contains(&self.sh.read("log"), reason);
        assert!(!sender.has_pending_message());
    }
}

#[track_caller]
fn await_end(pid: Pid) {
    until(|| !procfs::is_alive(pid));
}

/// Bytes of every value, in no short cycle.
fn pseudo_random_bytes(len: usize) -> Vec<u8> {
    (0..len as u64)
        .map(|index| {
            (index
                .wrapping_mul(index)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                >> 56) as u8
        })
        .collect()
}
