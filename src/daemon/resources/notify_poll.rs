//! Registering the services' notify channels with the event loop, and tracking which need to be
//! read.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::notify::NotifyChannels;
use crate::daemon::clock;
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::tokens::FIRST_SERVICE;
use crate::supervisor::{MonoTime, ServiceId};

/// Closing a channel ends its registration. If a new child still has a copy of the descriptor, the
/// only effect is a needless read.
#[derive(Default)]
pub(crate) struct NotifyPoller {
    /// The services whose channels are not registered yet.
    unwatched: BTreeSet<ServiceId>,
    /// The services whose channels are to be read in the next turn.
    awake: BTreeSet<ServiceId>,
    /// The services whose last read failed.
    to_retry: BTreeSet<ServiceId>,
    /// When to poll the channels that could not be registered or read.
    poll_at: Option<MonoTime>,
}

impl NotifyPoller {
    pub fn opened(&mut self, id: ServiceId) {
        self.unwatched.insert(id);
    }

    pub fn wake(&mut self, id: ServiceId) {
        self.awake.insert(id);
    }

    pub fn wake_later(&mut self, id: ServiceId) {
        self.to_retry.insert(id);
        self.poll_at
            .get_or_insert_with(|| clock::now() + RETRY_DELAY);
    }

    pub fn take_awake(&mut self, now: MonoTime) -> BTreeSet<ServiceId> {
        if self.poll_at.take_if(|at| *at <= now).is_some() {
            self.awake.extend(&self.unwatched);
            self.awake.append(&mut self.to_retry);
        }
        std::mem::take(&mut self.awake)
    }

    /// Registers the channels that have been opened. Call this before each wait.
    pub fn watch<'a>(
        &mut self,
        registry: &Registry,
        channels_of: impl Fn(ServiceId) -> Option<&'a NotifyChannels>,
    ) {
        self.unwatched.retain(|&id| match channels_of(id) {
            Some(channels) => register(channels, id, registry).is_err(),
            None => false,
        });
        if !self.unwatched.is_empty() {
            self.poll_at
                .get_or_insert_with(|| clock::now() + RETRY_DELAY);
        }
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        if self.awake.is_empty() {
            self.poll_at
        } else {
            Some(MonoTime::ORIGIN)
        }
    }
}

fn register(channels: &NotifyChannels, id: ServiceId, registry: &Registry) -> io::Result<()> {
    let token = Token(FIRST_SERVICE + id.index());
    for fd in channels.descriptors() {
        match registry.register(&mut SourceFd(&fd.as_raw_fd()), token, Interest::READABLE) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// The service whose channels are registered under `token`.
pub(crate) fn service_of(token: Token) -> Option<ServiceId> {
    token
        .0
        .checked_sub(FIRST_SERVICE)
        .map(ServiceId::from_index)
}
