//! Which services' channels the loop is to watch, and which have something to be heard.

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

/// Closing a channel ends its watch. While a new child has a copy, that only brings a needless hearing.
#[derive(Default)]
pub(crate) struct NotifyPoller {
    unwatched: BTreeSet<ServiceId>,
    awake: BTreeSet<ServiceId>,
    to_retry: BTreeSet<ServiceId>,
    /// Set while the kernel refuses a watch or a read. Until it relents, those channels are polled.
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

    /// To be called before each wait.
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

pub(crate) fn service_of(token: Token) -> Option<ServiceId> {
    token
        .0
        .checked_sub(FIRST_SERVICE)
        .map(ServiceId::from_index)
}
