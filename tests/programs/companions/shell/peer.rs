//! A test client that sends and receives raw protocol messages, over UDP or perpshd's Unix socket.

use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};

use ciborium::Value;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, SockFlag, SockType, SockaddrStorage, UnixAddr, sockopt,
};
use nix::sys::time::{TimeVal, TimeValLike};
use perp::proto::Pid;

use super::message;
use crate::support::{TEST_TIMEOUT, uninterrupted};

pub struct Peer {
    pub socket: OwnedFd,
    /// `None` if the socket is a Unix connection.
    destination: Option<SocketAddr>,
}

/// Everything that a channel has sent after its pid.
#[derive(Debug, Default, PartialEq)]
pub struct ChannelOutcome {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// How many of the two output streams were reported as closed.
    pub closes: usize,
    /// The two numbers of the `exit` message: the exit code and the signal.
    pub exit: (u64, u64),
}

pub fn number(value: &Value) -> u64 {
    value.as_integer().unwrap().try_into().unwrap()
}

pub fn items(message: Value) -> Vec<Value> {
    message.into_array().unwrap()
}

pub fn encode(message: Value) -> Vec<u8> {
    let mut datagram = vec![0];
    ciborium::into_writer(&message, &mut datagram).unwrap();
    datagram
}

pub fn unix_socket() -> OwnedFd {
    socket::socket(
        AddressFamily::Unix,
        SockType::SeqPacket,
        SockFlag::SOCK_CLOEXEC,
        None,
    )
    .unwrap()
}

/// Returns the name that perpshd(8) documents for the Unix socket.
pub fn socket_name(server: SocketAddr) -> UnixAddr {
    UnixAddr::new_abstract(format!("perpshd/{server}").as_bytes()).unwrap()
}

impl Peer {
    pub fn udp(own: SocketAddr, server: SocketAddr) -> Self {
        Self::new(UdpSocket::bind(own).unwrap().into(), Some(server))
    }

    pub fn unix(server: SocketAddr) -> Self {
        let socket = unix_socket();
        socket::connect(socket.as_raw_fd(), &socket_name(server)).unwrap();
        Self::new(socket, None)
    }

    fn new(socket: OwnedFd, destination: Option<SocketAddr>) -> Self {
        let timeout = TimeVal::seconds(TEST_TIMEOUT.as_secs().cast_signed());
        socket::setsockopt(&socket, sockopt::ReceiveTimeout, &timeout).unwrap();
        Self {
            socket,
            destination,
        }
    }

    pub fn udp_address(&self) -> SocketAddr {
        UdpSocket::from(self.socket.try_clone().unwrap())
            .local_addr()
            .unwrap()
    }

    pub fn send_bytes(&self, datagram: &[u8]) {
        let fd = self.socket.as_raw_fd();
        let flags = MsgFlags::MSG_NOSIGNAL;
        uninterrupted(|| match self.destination {
            Some(server) => Ok(socket::sendto(
                fd,
                datagram,
                &SockaddrStorage::from(server),
                flags,
            )?),
            None => Ok(socket::send(fd, datagram, flags)?),
        });
    }

    pub fn send(&self, message: Value) {
        self.send_bytes(&encode(message));
    }

    #[track_caller]
    pub fn receive_bytes(&self) -> Vec<u8> {
        let mut buffer = vec![0; 1 << 16];
        let len = uninterrupted(|| {
            Ok(socket::recv(
                self.socket.as_raw_fd(),
                &mut buffer,
                MsgFlags::empty(),
            )?)
        });
        buffer[..len].to_vec()
    }

    #[track_caller]
    pub fn receive(&self) -> Value {
        let datagram = self.receive_bytes();
        let (frame, mut body) = datagram.split_first().unwrap();
        let message = ciborium::from_reader(&mut body).unwrap();
        assert_eq!((*frame, body.len()), (0, 0));
        message
    }

    pub fn has_pending_message(&self) -> bool {
        socket::recv(
            self.socket.as_raw_fd(),
            &mut [0],
            MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT,
        )
        .is_ok()
    }

    #[track_caller]
    pub fn spawn(&self, request: Value) -> Pid {
        self.send(request.clone());
        let reply = items(self.receive());
        assert_eq!(
            reply[..2],
            [items(request).remove(0), "pid".into()],
            "{reply:?}"
        );
        Pid::new(number(&reply[2]) as u32).unwrap()
    }

    #[track_caller]
    pub fn script(&self, channel: u64, script: &str) -> Pid {
        self.spawn(message![channel, "spawn", "sh", {"args" => ["-c", script]}])
    }

    /// Reads the replies on `channel`, up to and including its exit.
    #[track_caller]
    pub fn finish(&self, channel: u64) -> ChannelOutcome {
        let mut run = ChannelOutcome::default();
        loop {
            let reply = items(self.receive());
            assert_eq!(number(&reply[0]), channel, "{reply:?}");
            match (reply[1].as_text().unwrap(), &reply[2..]) {
                ("exit", [code, signal]) => {
                    return ChannelOutcome {
                        exit: (number(code), number(signal)),
                        ..run
                    };
                }
                ("stdout" | "stderr", []) => run.closes += 1,
                (stream @ ("stdout" | "stderr"), [data]) => {
                    let data = match data {
                        Value::Text(text) => text.as_bytes(),
                        other => other.as_bytes().unwrap(),
                    };
                    assert!((1..=4096).contains(&data.len()));
                    if stream == "stdout" {
                        run.stdout.extend(data);
                    } else {
                        run.stderr.extend(data);
                    }
                }
                _ => panic!("{reply:?}"),
            }
        }
    }

    /// Spawns a process on channel 1 and returns its stdout. The process must exit 0 and write
    /// nothing to stderr.
    #[track_caller]
    pub fn output(&self, request: Value) -> String {
        self.spawn(request);
        let run = self.finish(1);
        assert_eq!(
            (run.exit, String::from_utf8_lossy(&run.stderr)),
            ((0, 0), "".into())
        );
        String::from_utf8(run.stdout).unwrap()
    }

    #[track_caller]
    pub fn await_stdout(&self, text: &str) {
        let mut seen = String::new();
        while !seen.contains(text) {
            let reply = items(self.receive());
            assert_eq!(reply[1], "stdout".into(), "{reply:?}");
            seen += reply[2].as_text().unwrap();
        }
    }

    #[track_caller]
    pub fn assert_error(&self, channel: u64, cause: &str) {
        let reply = items(self.receive());
        assert_eq!(reply[..2], [channel.into(), "error".into()], "{reply:?}");
        crate::support::assert_contains(reply[2].as_text().unwrap(), cause);
    }

    /// Returns the server's channels. The next reply must be the list, so this also shows that
    /// nothing else was answered.
    #[track_caller]
    pub fn channels(&self) -> Vec<u64> {
        self.send(message![999_999, "list"]);
        let reply = items(self.receive());
        assert_eq!(reply[..2], [999_999.into(), "list".into()], "{reply:?}");
        reply[2]
            .as_map()
            .unwrap()
            .iter()
            .map(|(channel, _)| number(channel))
            .collect()
    }
}
