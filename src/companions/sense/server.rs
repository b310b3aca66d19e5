//! perpsense's event loop. Each turn reads from perpd, takes the samples that are due, and serves
//! the clients, each for a limited time.

use std::env;
use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use nix::sys::signal::Signal::{SIGHUP, SIGINT, SIGTERM};
use nix::sys::utsname::uname;
use nix::unistd::Gid;
use slab::Slab;

use super::connection::{ClientConnection, ConnectionState};
use super::listener::SocketFile;
use super::sensors::Sensors;
use super::upstream::Upstream;
use crate::base;
use crate::cli::warn;
use crate::companions::random;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::open_null_stdio;
use crate::tools::common::target::DaemonTarget;

const LISTENER: Token = Token(0);
const SIGNALS: Token = Token(1);
const UPSTREAM: Token = Token(2);
const FIRST_CLIENT: usize = 3;

const MAX_CLIENTS: usize = 128;

/// When all client slots are in use, a client that has been idle this long is closed to make room.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// How long samples may take before clients have their turn.
const SAMPLING_SLICE: Duration = Duration::from_millis(5);

/// How long the first clients wait for perpd's first list of services, so that they do not find the
/// set of sensors empty.
const FIRST_LIST_TIMEOUT: Duration = Duration::from_secs(1);

/// The delay before `accept` is retried after an error, such as running out of descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// How often to check what no event reports: the base directory, the socket file, and the names of
/// the services.
const REFRESH_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct SenseServer {
    poll: Poll,
    signals: Signals,
    /// The absolute path of the base directory, to enter it again if it is deleted and recreated.
    base: Option<PathBuf>,
    socket_file: SocketFile,
    upstream: Upstream,
    sensors: Sensors,
    clients: Slab<ClientConnection>,
    /// The reply to the `echo` probe.
    kernel_release: Vec<u8>,
    began: Instant,
    /// When to call `accept`, or `None` to wait for an event.
    accept_at: Option<Instant>,
    refresh_at: Instant,
    /// Why the socket file could not be recreated last time, so that the warning is not repeated.
    last_socket_error: Option<SystemError>,
}

impl SenseServer {
    pub fn open(
        target: DaemonTarget,
        socket: PathBuf,
        group: Option<Gid>,
    ) -> Result<Self, SystemError> {
        open_null_stdio().context("cannot open /dev/null")?;
        let signals = Signals::catch(&[SIGHUP, SIGINT, SIGTERM])?;
        // Every sensor needs a random UUID, so fail at once if random bytes are not available.
        random::bytes::<1>()?;
        let sensors = Sensors::default();
        let kernel_release = uname()
            .context("cannot find the kernel's release")?
            .release()
            .as_bytes()
            .to_vec();
        let poll = Poll::new().context("cannot make an event queue")?;
        let mut socket_file = SocketFile::open(socket, group)?;
        poll.registry()
            .register(&mut socket_file.listener, LISTENER, Interest::READABLE)
            .context("cannot make an event queue")?;
        poll.registry()
            .register(
                &mut SourceFd(&signals.as_fd().as_raw_fd()),
                SIGNALS,
                Interest::READABLE,
            )
            .context("cannot make an event queue")?;
        let began = Instant::now();
        Ok(Self {
            poll,
            signals,
            base: env::current_dir().ok(),
            socket_file,
            upstream: Upstream::new(target, UPSTREAM, began),
            sensors,
            clients: Slab::new(),
            kernel_release,
            began,
            accept_at: None,
            refresh_at: began + REFRESH_INTERVAL,
            last_socket_error: None,
        })
    }

    pub fn run(mut self) -> Result<(), SystemError> {
        let mut events = Events::with_capacity(MAX_CLIENTS + FIRST_CLIENT);
        loop {
            if let Err(error) = self.poll.poll(&mut events, Some(self.timeout()))
                && error.kind() != ErrorKind::Interrupted
            {
                return Err(error).context("cannot wait for events");
            }
            let now = Instant::now();
            for event in &events {
                match event.token() {
                    LISTENER => self.accept_at = Some(now),
                    UPSTREAM => self.upstream.wake(now),
                    SIGNALS => {
                        // SIGHUP asks for a refresh, and the other signals end the server.
                        if self.signals.take().iter().any(|&signal| signal != SIGHUP) {
                            return Ok(());
                        }
                        self.refresh_at = now;
                    }
                    Token(token) => {
                        if let Some(client) = self.clients.get_mut(token - FIRST_CLIENT) {
                            client.state = ConnectionState::Runnable;
                        }
                    }
                }
            }
            self.upstream
                .turn(&mut self.sensors, self.poll.registry(), now);
            self.take_due_samples();
            self.serve_clients();
            if self.refresh_at <= now {
                self.refresh(now);
            }
            if self.next_accept().is_some_and(|at| at <= now) {
                self.accept_at = self.accept(now);
            }
        }
    }

    fn take_due_samples(&mut self) {
        let began = Instant::now();
        while began.elapsed() < SAMPLING_SLICE {
            if !self.sensors.sample(Instant::now()) {
                break;
            }
        }
    }

    /// Gives each runnable client a turn, and drops the clients that are finished.
    fn serve_clients(&mut self) {
        self.clients.retain(|_, client| {
            if client.state == ConnectionState::Runnable {
                client.turn(&mut self.sensors, &self.kernel_release);
            }
            client.state != ConnectionState::Closing
        });
    }

    /// Returns how long the loop may wait for events.
    fn timeout(&self) -> Duration {
        if self
            .clients
            .iter()
            .any(|(_, client)| client.state == ConnectionState::Runnable)
        {
            return Duration::ZERO;
        }
        let deadlines = [
            self.upstream.due,
            self.sensors.next_sample(),
            self.next_accept(),
        ];
        let mut earliest = self.refresh_at;
        for deadline in deadlines.into_iter().flatten() {
            earliest = earliest.min(deadline);
        }
        earliest.saturating_duration_since(Instant::now())
    }

    fn next_accept(&self) -> Option<Instant> {
        let accept_at = self.accept_at?;
        if self.upstream.has_reported() {
            Some(accept_at)
        } else {
            Some(accept_at.max(self.began + FIRST_LIST_TIMEOUT))
        }
    }

    /// Accepts waiting clients, and closes at once any for which there is no slot. Returns when to
    /// call this again, or `None` to wait for an event.
    fn accept(&mut self, now: Instant) -> Option<Instant> {
        for _ in 0..MAX_CLIENTS {
            let mut stream = match self.socket_file.listener.accept() {
                Ok((stream, _)) => stream,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                Err(_) => return Some(now + ACCEPT_RETRY),
            };
            if self.clients.len() == MAX_CLIENTS {
                self.evict_idle_client(now);
            }
            if self.clients.len() >= MAX_CLIENTS {
                continue;
            }
            let token = Token(FIRST_CLIENT + self.clients.vacant_key());
            let interest = Interest::READABLE | Interest::WRITABLE;
            if self
                .poll
                .registry()
                .register(&mut stream, token, interest)
                .is_err()
            {
                continue;
            }
            self.clients.insert(ClientConnection::new(stream));
            // The clients still in the queue wait for the next turn, because this client may already
            // have disconnected and would then free the last slot.
            if self.clients.len() == MAX_CLIENTS {
                break;
            }
        }
        Some(now)
    }

    /// Closes the client that has been idle longest, if it has been idle for [`IDLE_TIMEOUT`].
    fn evict_idle_client(&mut self, now: Instant) {
        let idlest = self
            .clients
            .iter()
            .min_by_key(|(_, client)| client.last_turn);
        if let Some((index, client)) = idlest
            && client.last_turn + IDLE_TIMEOUT <= now
        {
            self.clients.try_remove(index);
        }
    }

    /// Checks for the changes that no event reports.
    fn refresh(&mut self, now: Instant) {
        self.refresh_at = now + REFRESH_INTERVAL;
        // `current_dir` fails if the base directory has been deleted.
        if let Some(base) = &self.base
            && env::current_dir().is_err()
        {
            let _ = base::enter(base);
        }
        self.upstream.refresh(now);
        let result = self.restore_socket_file();
        if let Err(error) = &result
            && self.last_socket_error.as_ref() != Some(error)
        {
            warn(error);
        }
        self.last_socket_error = result.err();
    }

    fn restore_socket_file(&mut self) -> Result<(), SystemError> {
        let Some(mut replacement) = self.socket_file.replacement()? else {
            return Ok(());
        };
        self.poll
            .registry()
            .register(&mut replacement.listener, LISTENER, Interest::READABLE)
            .context("cannot watch the socket")?;
        self.socket_file = replacement;
        warn("the socket file was missing and has been recreated");
        Ok(())
    }
}
