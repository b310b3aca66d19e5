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

use super::connection::{Connection, Need};
use super::door::Door;
use super::sensors::Sensors;
use super::upstream::Upstream;
use crate::base;
use crate::cli::warn;
use crate::companions::random;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::open_null_stdio;
use crate::tools::common::target::DaemonTarget;

const DOOR: Token = Token(0);
const SIGNALS: Token = Token(1);
const UPSTREAM: Token = Token(2);
const FIRST_CLIENT: usize = 3;

const MOST_CLIENTS: usize = 128;

/// When all places are taken, one that has been idle for so long gives up its own.
const IDLE: Duration = Duration::from_secs(60);

/// How long samples may take before clients have their turn.
const SAMPLING_SLICE: Duration = Duration::from_millis(5);

/// How long the first clients wait for perpd's first list, so that they find the sensors there.
const FIRST_LIST_PATIENCE: Duration = Duration::from_secs(1);

/// After `accept` has failed for want of resources.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Between looks at what no event tells of: the base, the socket's file, and the services' names.
const UPKEEP: Duration = Duration::from_secs(5);

pub(super) struct Server {
    poll: Poll,
    signals: Signals,
    /// In full, for when it has been deleted and made again.
    base: Option<PathBuf>,
    door: Door,
    upstream: Upstream,
    sensors: Sensors,
    clients: Slab<Connection>,
    /// The kernel's.
    release: Vec<u8>,
    began: Instant,
    accept_at: Option<Instant>,
    upkeep_at: Instant,
    door_trouble: Option<SystemError>,
}

impl Server {
    pub fn open(
        site: DaemonTarget,
        socket: PathBuf,
        group: Option<Gid>,
    ) -> Result<Self, SystemError> {
        open_null_stdio().context("cannot open /dev/null")?;
        let signals = Signals::catch(&[SIGHUP, SIGINT, SIGTERM])?;
        // Without random bytes no sensor could get a UUID, so this is found out at the start.
        random::bytes::<1>()?;
        let sensors = Sensors::default();
        let release = uname()
            .context("cannot find the kernel's release")?
            .release()
            .as_bytes()
            .to_vec();
        let poll = Poll::new().context("cannot make an event queue")?;
        let mut door = Door::open(socket, group)?;
        (poll
            .registry()
            .register(&mut door.listener, DOOR, Interest::READABLE))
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
            door,
            upstream: Upstream::new(site, UPSTREAM, began),
            sensors,
            clients: Slab::new(),
            release,
            began,
            accept_at: None,
            upkeep_at: began + UPKEEP,
            door_trouble: None,
        })
    }

    pub fn run(mut self) -> Result<(), SystemError> {
        let mut events = Events::with_capacity(MOST_CLIENTS + FIRST_CLIENT);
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
                    DOOR => self.accept_at = Some(now),
                    UPSTREAM => self.upstream.wake(now),
                    SIGNALS if self.signals.take().iter().any(|&signal| signal != SIGHUP) => {
                        return Ok(());
                    }
                    SIGNALS => self.upkeep_at = now,
                    Token(token) => self
                        .clients
                        .get_mut(token - FIRST_CLIENT)
                        .into_iter()
                        .for_each(|it| it.need = Need::Turn),
                }
            }
            self.upstream
                .turn(&mut self.sensors, self.poll.registry(), now);
            let sampling = Instant::now();
            while sampling.elapsed() < SAMPLING_SLICE && self.sensors.sample(Instant::now()) {}
            self.clients.retain(|_, client| {
                if client.need == Need::Turn {
                    client.turn(&mut self.sensors, &self.release);
                }
                client.need != Need::Closing
            });
            if self.upkeep_at <= now {
                self.keep_up(now);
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
            .any(|(_, client)| client.need == Need::Turn)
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
            .fold(self.upkeep_at, Instant::min)
            .saturating_duration_since(Instant::now())
    }

    fn next_accept(&self) -> Option<Instant> {
        self.accept_at.map(|at| {
            if self.upstream.has_reported() {
                at
            } else {
                at.max(self.began + FIRST_LIST_PATIENCE)
            }
        })
    }

    /// Returns when to try again. One for whom there is no place is closed at once.
    fn accept(&mut self, now: Instant) -> Option<Instant> {
        for _ in 0..MOST_CLIENTS {
            let mut stream = match self.door.listener.accept() {
                Ok((stream, _)) => stream,
                Err(error) => {
                    return (error.kind() != ErrorKind::WouldBlock).then_some(now + ACCEPT_RETRY);
                }
            };
            let idlest = self
                .clients
                .iter()
                .map(|(index, client)| (client.heard, index))
                .min();
            if let Some((_, index)) = idlest
                .filter(|&(heard, _)| self.clients.len() == MOST_CLIENTS && heard + IDLE <= now)
            {
                self.clients.try_remove(index);
            }
            let (token, both) = (
                Token(FIRST_CLIENT + self.clients.vacant_key()),
                Interest::READABLE | Interest::WRITABLE,
            );
            if self.clients.len() < MOST_CLIENTS
                && self
                    .poll
                    .registry()
                    .register(&mut stream, token, both)
                    .is_ok()
            {
                self.clients.insert(Connection::new(stream));
                // Those behind it wait a turn, in case it has come and gone and leaves its place to them.
                if self.clients.len() == MOST_CLIENTS {
                    break;
                }
            }
        }
        Some(now)
    }

    fn keep_up(&mut self, now: Instant) {
        self.upkeep_at = now + UPKEEP;
        if let Some(base) = self.base.as_ref().filter(|_| env::current_dir().is_err()) {
            let _ = base::enter(base);
        }
        self.upstream.refresh(now);
        let replaced = self.door.replacement().and_then(|door| {
            let Some(mut door) = door else { return Ok(()) };
            self.poll
                .registry()
                .register(&mut door.listener, DOOR, Interest::READABLE)
                .context("cannot watch the socket")?;
            self.door = door;
            warn("the socket was gone, and has been put back");
            Ok(())
        });
        let trouble = replaced.err();
        trouble
            .iter()
            .filter(|_| trouble != self.door_trouble)
            .for_each(warn);
        self.door_trouble = trouble;
    }
}
