//! perpsense's loop, in which perpd, the samples and each client take turns.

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

/// When all places are taken, one that has been idle for so long gives up its own.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// How long samples may take before clients have their turn.
const SAMPLING_SLICE: Duration = Duration::from_millis(5);

/// How long the first clients wait for perpd's first list, so that they find the sensors there.
const FIRST_LIST_TIMEOUT: Duration = Duration::from_secs(1);

/// After `accept` has failed for want of resources.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Between looks at what no event tells of: the base, the socket's file, and the services' names.
const REFRESH_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct SenseServer {
    poll: Poll,
    signals: Signals,
    /// In full, for when it has been deleted and made again.
    base: Option<PathBuf>,
    socket_file: SocketFile,
    upstream: Upstream,
    sensors: Sensors,
    clients: Slab<ClientConnection>,
    /// The kernel's.
    kernel_release: Vec<u8>,
    began: Instant,
    accept_at: Option<Instant>,
    refresh_at: Instant,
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
        // Without random bytes no sensor could get a UUID, so this is found out at the start.
        random::bytes::<1>()?;
        let sensors = Sensors::default();
        let kernel_release = uname()
            .context("cannot find the kernel's release")?
            .release()
            .as_bytes()
            .to_vec();
        let poll = Poll::new().context("cannot make an event queue")?;
        let mut socket_file = SocketFile::open(socket, group)?;
        (poll
            .registry()
            .register(&mut socket_file.listener, LISTENER, Interest::READABLE))
        .and_then(|()| {
            poll.registry().register(
                &mut SourceFd(&signals.as_fd().as_raw_fd()),
                SIGNALS,
                Interest::READABLE,
            )
        })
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
            match self.poll.poll(&mut events, Some(self.timeout())) {
                Err(error) if error.kind() != ErrorKind::Interrupted => {
                    return Err(error).context("cannot wait for events");
                }
                _ => {}
            }
            let now = Instant::now();
            for event in &events {
                match event.token() {
                    LISTENER => self.accept_at = Some(now),
                    UPSTREAM => self.upstream.wake(now),
                    SIGNALS if self.signals.take().iter().any(|&signal| signal != SIGHUP) => {
                        return Ok(());
                    }
                    SIGNALS => self.refresh_at = now,
                    Token(token) => self
                        .clients
                        .get_mut(token - FIRST_CLIENT)
                        .into_iter()
                        .for_each(|it| it.state = ConnectionState::Runnable),
                }
            }
            self.upstream
                .turn(&mut self.sensors, self.poll.registry(), now);
            let sampling = Instant::now();
            while sampling.elapsed() < SAMPLING_SLICE && self.sensors.sample(Instant::now()) {}
            self.clients.retain(|_, client| {
                if client.state == ConnectionState::Runnable {
                    client.turn(&mut self.sensors, &self.kernel_release);
                }
                client.state != ConnectionState::Closing
            });
            if self.refresh_at <= now {
                self.refresh(now);
            }
            if self.next_accept().is_some_and(|at| at <= now) {
                self.accept_at = self.accept(now);
            }
        }
    }

    fn timeout(&self) -> Duration {
        if self
            .clients
            .iter()
            .any(|(_, client)| client.state == ConnectionState::Runnable)
        {
            return Duration::ZERO;
        }
        let others = [
            self.upstream.due,
            self.sensors.next_sample(),
            self.next_accept(),
        ];
        others
            .into_iter()
            .flatten()
            .fold(self.refresh_at, Instant::min)
            .saturating_duration_since(Instant::now())
    }

    fn next_accept(&self) -> Option<Instant> {
        self.accept_at.map(|at| {
            if self.upstream.has_reported() {
                at
            } else {
                at.max(self.began + FIRST_LIST_TIMEOUT)
            }
        })
    }

    /// Returns when to try again. One for whom there is no place is closed at once.
    fn accept(&mut self, now: Instant) -> Option<Instant> {
        for _ in 0..MAX_CLIENTS {
            let mut stream = match self.socket_file.listener.accept() {
                Ok((stream, _)) => stream,
                Err(error) => {
                    return (error.kind() != ErrorKind::WouldBlock).then_some(now + ACCEPT_RETRY);
                }
            };
            let idlest = self
                .clients
                .iter()
                .map(|(index, client)| (client.last_turn, index))
                .min();
            if let Some((_, index)) = idlest.filter(|&(last_turn, _)| {
                self.clients.len() == MAX_CLIENTS && last_turn + IDLE_TIMEOUT <= now
            }) {
                self.clients.try_remove(index);
            }
            let (token, both) = (
                Token(FIRST_CLIENT + self.clients.vacant_key()),
                Interest::READABLE | Interest::WRITABLE,
            );
            if self.clients.len() < MAX_CLIENTS
                && self
                    .poll
                    .registry()
                    .register(&mut stream, token, both)
                    .is_ok()
            {
                self.clients.insert(ClientConnection::new(stream));
                // Those behind it wait a turn, in case it has come and gone and leaves its place to them.
                if self.clients.len() == MAX_CLIENTS {
                    break;
                }
            }
        }
        Some(now)
    }

    fn refresh(&mut self, now: Instant) {
        self.refresh_at = now + REFRESH_INTERVAL;
        if let Some(base) = self.base.as_ref().filter(|_| env::current_dir().is_err()) {
            let _ = base::enter(base);
        }
        self.upstream.refresh(now);
        let replaced = self.socket_file.replacement().and_then(|socket_file| {
            let Some(mut socket_file) = socket_file else {
                return Ok(());
            };
            self.poll
                .registry()
                .register(&mut socket_file.listener, LISTENER, Interest::READABLE)
                .context("cannot watch the socket")?;
            self.socket_file = socket_file;
            warn("the socket was gone, and has been put back");
            Ok(())
        });
        let trouble = replaced.err();
        trouble
            .iter()
            .filter(|_| trouble != self.last_socket_error)
            .for_each(warn);
        self.last_socket_error = trouble;
    }
}
