//! Tests of perpshd and perpsh. Each test starts its own perpshd, on a port that the kernel
//! chooses.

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

/// Builds a protocol message from the items of its array, in the notation of `ciborium::cbor!`.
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

    /// Starts perpshd as a user who is not root.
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
            let log = sh.read("log");
            let (_, rest) = log.split_once("listening on ")?;
            let (address, _) = rest.split_once('\n')?;
            address.parse().ok()
        });
        Self { job, sh, address }
    }

    /// Returns a new client. The client uses UDP in a test's own network namespace, where perpshd
    /// can install its firewall rule, and otherwise the Unix socket.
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

    /// Returns the start of a shell command that runs perpsh against this server.
    fn perpsh(&self) -> String {
        format!("perpsh --to '{}'", self.address)
    }

    fn channels(&self) -> Vec<u64> {
        Peer::unix(self.address).channels()
    }

    /// Asserts that the `spawn` which `sender` has sent is dropped, with `reason` in the log.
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

/// Returns bytes of every value with no short cycle, so that lost or reordered data is noticed.
fn pseudo_random_bytes(len: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(len);
    for index in 0..len as u64 {
        let hash = index
            .wrapping_mul(index)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bytes.push((hash >> 56) as u8);
    }
    bytes
}
