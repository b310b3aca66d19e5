//! perpshd on a port of its own, and perpsh.

mod client;
mod flow;
mod guard;
mod messages;
mod spawning;
mod terminal;

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use ciborium::Value;
use perp::proto::Pid;

use crate::support::{Job, PATIENCE, Shell, procfs, uninterrupted, until, wait_for};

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
        Self::launch(|sh, line| sh.unprivileged(&["perpshd"], line), "--listen 127.0.0.1:0")
    }

    fn launch(command: impl Fn(&Shell, &str) -> Command, options: &str) -> Self {
        let sh = Shell::new();
        let log = std::fs::File::create(sh.path("log")).unwrap();
        let job = Job::start(command(&sh, &format!("exec perpshd {options}")).stderr(log));
        let address =
            wait_for(|| sh.read("log").split_once("listening on ")?.1.split_once('\n')?.0.parse().ok());
        Self { job, sh, address }
    }

    fn peer(&self) -> Peer {
        Peer::new((self.address.ip(), 0).into(), self.address)
    }

    /// The beginning of a line of shell.
    fn perpsh(&self) -> String {
        format!("perpsh --to '{}'", self.address)
    }

    fn channels(&self) -> Vec<u64> {
        self.peer().channels()
    }
}

struct Peer {
    socket: UdpSocket,
    server: SocketAddr,
}

/// All that a channel has sent after its pid.
#[derive(Debug, Default, PartialEq)]
struct Run {
    stdout: Vec<u8>,
    stderr: Vec<u8>,
    closes: usize,
    exit: (u64, u64),
}

fn number(value: &Value) -> u64 {
    value.as_integer().unwrap().try_into().unwrap()
}

fn items(message: Value) -> Vec<Value> {
    message.into_array().unwrap()
}

impl Peer {
    fn new(own: SocketAddr, server: SocketAddr) -> Self {
        let socket = UdpSocket::bind(own).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, server }
    }

    fn send_bytes(&self, datagram: &[u8]) {
        self.socket.send_to(datagram, self.server).unwrap();
    }

    fn send(&self, message: Value) {
        let mut datagram = vec![0];
        ciborium::into_writer(&message, &mut datagram).unwrap();
        self.send_bytes(&datagram);
    }

    #[track_caller]
    fn receive_bytes(&self) -> Vec<u8> {
        let mut buffer = vec![0; 1 << 16];
        let len = uninterrupted(|| self.socket.recv(&mut buffer));
        buffer[..len].to_vec()
    }

    #[track_caller]
    fn receive(&self) -> Value {
        let datagram = self.receive_bytes();
        let (frame, mut body) = datagram.split_first().unwrap();
        let message = ciborium::from_reader(&mut body).unwrap();
        assert_eq!((*frame, body.len()), (0, 0));
        message
    }

    fn has_mail(&self) -> bool {
        self.socket.set_nonblocking(true).unwrap();
        let has_mail = self.socket.peek(&mut [0]).is_ok();
        self.socket.set_nonblocking(false).unwrap();
        has_mail
    }

    #[track_caller]
    fn spawn(&self, request: Value) -> Pid {
        self.send(request.clone());
        let reply = items(self.receive());
        assert_eq!(reply[..2], [items(request).remove(0), "pid".into()], "{reply:?}");
        Pid::new(number(&reply[2]) as u32).unwrap()
    }

    #[track_caller]
    fn script(&self, channel: u64, script: &str) -> Pid {
        self.spawn(message![channel, "spawn", "sh", {"args" => ["-c", script]}])
    }

    #[track_caller]
    fn finish(&self, channel: u64) -> Run {
        let mut run = Run::default();
        loop {
            let reply = items(self.receive());
            assert_eq!(number(&reply[0]), channel, "{reply:?}");
            match (reply[1].as_text().unwrap(), &reply[2..]) {
                ("exit", [code, signal]) => return Run { exit: (number(code), number(signal)), ..run },
                ("stdout" | "stderr", []) => run.closes += 1,
                (stream @ ("stdout" | "stderr"), [data]) => {
                    let data = data.as_text().map_or_else(|| &data.as_bytes().unwrap()[..], str::as_bytes);
                    assert!((1..=4096).contains(&data.len()));
                    if stream == "stdout" { &mut run.stdout } else { &mut run.stderr }.extend(data);
                }
                _ => panic!("{reply:?}"),
            }
        }
    }

    /// The stdout of a process on channel 1 that succeeds in silence.
    #[track_caller]
    fn output(&self, request: Value) -> String {
        self.spawn(request);
        let run = self.finish(1);
        assert_eq!((run.exit, String::from_utf8_lossy(&run.stderr)), ((0, 0), "".into()));
        String::from_utf8(run.stdout).unwrap()
    }

    #[track_caller]
    fn await_stdout(&self, text: &str) {
        let mut seen = String::new();
        while !seen.contains(text) {
            let reply = items(self.receive());
            assert_eq!(reply[1], "stdout".into(), "{reply:?}");
            seen += reply[2].as_text().unwrap();
        }
    }

    #[track_caller]
    fn assert_error(&self, channel: u64, cause: &str) {
        let reply = items(self.receive());
        assert_eq!(reply[..2], [channel.into(), "error".into()], "{reply:?}");
        crate::support::assert_contains(reply[2].as_text().unwrap(), cause);
    }

    /// The next reply must be the list, so this also shows that nothing else was answered.
    #[track_caller]
    fn channels(&self) -> Vec<u64> {
        self.send(message![999_999, "list"]);
        let reply = items(self.receive());
        assert_eq!(reply[..2], [999_999.into(), "list".into()], "{reply:?}");
        reply[2].as_map().unwrap().iter().map(|(channel, _)| number(channel)).collect()
    }
}

#[track_caller]
fn await_end(pid: Pid) {
    until(|| !procfs::is_alive(pid));
}

/// Bytes of every value, in no short cycle.
fn noise(len: usize) -> Vec<u8> {
    (0..len as u64)
        .map(|place| (place.wrapping_mul(place).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
        .collect()
}
