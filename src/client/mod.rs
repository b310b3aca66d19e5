//! A connection to perpd, ours or perp 2.07's.
//!
//! Restart a service if it has been up for more than a day:
//!
//! ```no_run
//! use std::time::Duration;
//! use perp::client::Client;
//! use perp::lasagna::tain::Tain;
//! use perp::proto::{Command, ServiceKey, Target};
//!
//! let web = ServiceKey::from(&std::fs::metadata("/etc/perp/web")?);
//! let mut perpd = Client::connect("/etc/perp")?;
//!
//! let main = perpd.query(web)?.main;
//! if main.pid.is_some() && Tain::now().abs_diff(main.since) > Duration::from_secs(86_400) {
//!     perpd.command(web, Command::Terminate, Target::MAIN)?;
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;

use std::io::{self, Read};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::errno::Errno;

pub use error::Error;

use crate::base;
use crate::lasagna::pkt::{HEADER_LEN, MAX_PAYLOAD_LEN, Packet};
use crate::proto::{Command, DecodeError, ErrorCode, Reply, Request, ServiceKey, Status, Target};
use crate::sys::socket;

const TIMEOUT: Duration = Duration::from_secs(10);

/// A blocking client of the perpd that runs on one base directory.
///
/// It sends one request at a time, since perp 2.07 closes a connection on which two arrive
/// together, and waits up to ten seconds for each reply.
///
/// A `Client` can be kept for as long as it is useful: when perpd has dropped the connection as
/// idle, or has been restarted, the next request connects again. No request is sent twice.
#[derive(Debug)]
pub struct Client {
    socket: PathBuf,
    stream: Option<UnixStream>,
}

impl Client {
    /// Connects to the perpd on `base`. A relative path is resolved anew at each reconnection.
    pub fn connect(base: impl AsRef<Path>) -> Result<Self, Error> {
        let mut client = Self { socket: base.as_ref().join(base::SOCKET), stream: None };
        client.stream = Some(client.dial()?);
        Ok(client)
    }

    /// The status of a service. For one that perpd does not supervise, the error is
    /// [`Error::Refused`] with [`ErrorCode::ENOTDIR`].
    pub fn query(&mut self, service: ServiceKey) -> Result<Status, Error> {
        match self.exchange(&Request::Query(service))? {
            Reply::Status(status) => Ok(status),
            Reply::Code(ErrorCode::SUCCESS) => Err(Error::Protocol(DecodeError::Kind(b'E'))),
            Reply::Code(code) => Err(Error::Refused(code)),
        }
    }

    /// Gives an order, and returns once perpd has acted on it: a signal has been sent, but may
    /// not have had its effect. perpd refuses with [`ErrorCode::ENOENT`] a service that it does
    /// not supervise, and with [`ErrorCode::EBUSY`] one that is deactivating.
    pub fn command(&mut self, service: ServiceKey, command: Command, target: Target) -> Result<(), Error> {
        match self.exchange(&Request::Command { service, command, target })? {
            Reply::Code(ErrorCode::SUCCESS) => Ok(()),
            Reply::Code(code) => Err(Error::Refused(code)),
            Reply::Status(_) => Err(Error::Protocol(DecodeError::Kind(b'S'))),
        }
    }

    fn dial(&self) -> Result<UnixStream, Error> {
        socket::connect(&self.socket, TIMEOUT).map_err(Error::Connect)
    }

    /// After a failure the connection is given up, so that a late reply answers no later request.
    fn exchange(&mut self, request: &Request) -> Result<Reply, Error> {
        let mut bytes = Vec::new();
        request.encode(&mut bytes);
        // A request is far too small to be sent in part: if this fails, none of it arrived.
        let stream = match self.stream.take().filter(|stream| socket::send(stream, &bytes).is_ok()) {
            Some(stream) => stream,
            None => {
                let stream = self.dial()?;
                socket::send(&stream, &bytes).map_err(|errno| Error::Io(errno.into()))?;
                stream
            }
        };
        let reply = receive(&stream).map_err(Error::Io)?.map_err(Error::Protocol)?;
        self.stream = Some(stream);
        Ok(reply)
    }
}

fn receive(mut stream: &UnixStream) -> io::Result<Result<Reply, DecodeError>> {
    let asked = Instant::now();
    let mut buffer = [0; HEADER_LEN + MAX_PAYLOAD_LEN];
    let mut filled = 0;
    loop {
        if let Some((packet, _)) = Packet::split(&buffer[..filled]) {
            return Ok(Reply::decode(packet));
        }
        let left = TIMEOUT.saturating_sub(asked.elapsed());
        if left.is_zero() {
            return Err(Errno::ETIMEDOUT.into());
        }
        stream.set_read_timeout(Some(left))?;
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => return Err(Errno::ECONNRESET.into()),
            Ok(count) => filled += count,
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {}
            Err(error) => return Err(error),
        }
    }
}
