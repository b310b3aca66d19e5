//! A client of perpd, which also works with the perpd of perp 2.07.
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
//!
//! Monitor every service: report those that are failing now, and then each one that fails. perp
//! 2.07 does not support this.
//!
//! ```no_run
//! use perp::client::{Client, News};
//! use perp::proto::State;
//!
//! let mut perpd = Client::connect("/etc/perp")?;
//! let mut feed = perpd.feed()?;
//! // Subscribe before listing, so that no change is missed in between.
//! feed.subscribe()?;
//!
//! let is_trouble = |state| matches!(state, State::Backoff | State::Failed);
//! for service in perpd.list()?.into_iter().filter(|service| is_trouble(service.state)) {
//!     println!("{:?} is in trouble: {:?}", service.name, service.reason);
//! }
//! while let Some(news) = feed.next(None)? {
//!     match news {
//!         News::Event(event) if is_trouble(event.state) => {
//!             println!("{:?}: {:?}", event.name, event.reason)
//!         }
//!         News::Missed(count) => println!("{count} events were missed"),
//!         _ => {}
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod connection;
mod error;
mod feed;
#[cfg(feature = "companions")]
pub(crate) mod watch;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use error::Error;
pub use feed::{Feed, News};

use crate::base;
use crate::proto::{
    Command, Details, ErrorCode, LEVEL, Reply, Request, ServiceKey, Status, Target,
};
use connection::{ControlConnection, unexpected};

/// A blocking client of the perpd that runs on one base directory.
///
/// The client sends one request at a time, since perp 2.07 closes a connection on which two arrive
/// together. It waits up to ten seconds for each reply.
///
/// A `Client` can be kept for as long as it is useful: when perpd has dropped the connection as
/// idle, or has been restarted, the next request connects again. No request is sent twice.
#[derive(Debug)]
pub struct Client {
    socket: PathBuf,
    timeout: Duration,
    connection: Option<ControlConnection>,
}

impl Client {
    /// Connects to the perpd on `base`. A relative path is resolved anew at each reconnection.
    pub fn connect(base: impl AsRef<Path>) -> Result<Self, Error> {
        Self::with_timeout(base.as_ref(), Duration::from_secs(10))
    }

    /// Like [`connect`](Self::connect), with another timeout for connecting and for each reply.
    pub(crate) fn with_timeout(base: &Path, timeout: Duration) -> Result<Self, Error> {
        let socket = base.join(base::SOCKET);
        Ok(Self {
            connection: Some(ControlConnection::connect(&socket, timeout)?),
            socket,
            timeout,
        })
    }

    /// The status of a service. For one that perpd does not supervise, the error is
    /// [`Error::Refused`] with [`ErrorCode::ENOTDIR`].
    #[doc(alias = "status")]
    pub fn query(&mut self, service: ServiceKey) -> Result<Status, Error> {
        self.exchange(Request::Query(service), |connection| {
            match connection.read_reply()? {
                Reply::Status(status) => Ok(status),
                other => Err(unexpected(other)),
            }
        })
    }

    /// Sends a command, and returns once perpd has acted on it. A signal has then been sent, but
    /// may not have had its effect.
    ///
    /// perpd refuses the command with [`ErrorCode::ENOENT`] if it does not supervise the service,
    /// and with [`ErrorCode::EBUSY`] if the service is being deactivated.
    pub fn command(
        &mut self,
        service: ServiceKey,
        command: Command,
        target: Target,
    ) -> Result<(), Error> {
        let request = Request::Command {
            service,
            command,
            target,
        };
        self.exchange(request, |connection| match connection.read_reply()? {
            Reply::Code(ErrorCode::SUCCESS) => Ok(()),
            other => Err(unexpected(other)),
        })
    }

    /// The details of a service, which include its status. With perp 2.07 the error is
    /// [`Error::Unsupported`].
    pub fn inspect(&mut self, service: ServiceKey) -> Result<Details, Error> {
        self.exchange(Request::Inspect(service), |connection| {
            match connection.read_reply()? {
                Reply::Details(details) => Ok(*details),
                other => Err(unexpected(other)),
            }
        })
    }

    /// The details of every service that perpd supervises, in no particular order. With perp 2.07
    /// the error is [`Error::Unsupported`].
    pub fn list(&mut self) -> Result<Vec<Details>, Error> {
        let mut all = Vec::new();
        self.list_each(|| (), |details| all.push(*details))?;
        Ok(all)
    }

    /// Passes the details of each service to `take`. `while_waiting` runs after the request is
    /// sent, so that its work overlaps with perpd's. It does not run if perpd cannot list services.
    pub(crate) fn list_each(
        &mut self,
        while_waiting: impl FnOnce(),
        mut take: impl FnMut(Box<Details>),
    ) -> Result<(), Error> {
        self.exchange(Request::List, |connection| {
            while_waiting();
            loop {
                match connection.read_reply()? {
                    Reply::Details(details) => take(details),
                    Reply::Code(ErrorCode::SUCCESS) => return Ok(()),
                    other => return Err(unexpected(other)),
                }
            }
        })
    }

    /// Turns the client's connection into a [`Feed`] for events and waits. The client's next
    /// request opens a new connection. With perp 2.07 the error is [`Error::Unsupported`].
    #[doc(alias = "subscribe")]
    pub fn feed(&mut self) -> Result<Feed, Error> {
        self.exchange(Request::Hello(LEVEL), ControlConnection::read_hello)?;
        match self.connection.take() {
            Some(connection) => Ok(Feed::new(connection)),
            None => Err(Error::Io(ErrorKind::NotConnected.into())),
        }
    }

    /// Sends `request`, and lets `read` read the reply. After an I/O or protocol error the
    /// connection is closed, so that a late reply cannot be mistaken for the reply to a later
    /// request.
    fn exchange<T>(
        &mut self,
        request: Request,
        read: impl FnOnce(&mut ControlConnection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (mut connection, sent) = self.send_or_reconnect(&request)?;
        let result = match sent {
            Ok(()) => read(&mut connection),
            Err(error) => Err(error),
        };
        if matches!(result, Ok(_) | Err(Error::Refused(_) | Error::Unsupported)) {
            self.connection = Some(connection);
        }
        result
    }

    /// Sends `request` on the existing connection, or on a new one if perpd has closed that.
    /// Returns the connection that was used, and the result of sending on it.
    fn send_or_reconnect(
        &mut self,
        request: &Request,
    ) -> Result<(ControlConnection, Result<(), Error>), Error> {
        let Some(mut connection) = self.connection.take() else {
            return self.connect_and_send(request);
        };
        match send(&mut connection, request) {
            // perpd has closed the connection and has not seen the request, so sending it again
            // is safe.
            Err(Error::Io(error)) if error.kind() != ErrorKind::TimedOut => {
                self.connect_and_send(request)
            }
            sent => Ok((connection, sent)),
        }
    }

    fn connect_and_send(
        &self,
        request: &Request,
    ) -> Result<(ControlConnection, Result<(), Error>), Error> {
        let mut connection = ControlConnection::connect(&self.socket, self.timeout)?;
        let sent = send(&mut connection, request);
        Ok((connection, sent))
    }
}

/// Sends `request`, after a handshake if the request is an extension that needs one.
fn send(connection: &mut ControlConnection, request: &Request) -> Result<(), Error> {
    if matches!(request, Request::Inspect(_) | Request::List) {
        connection.handshake()?;
    }
    connection.send(std::slice::from_ref(request))
}
