//! The connection to perpd, which is made again for as long as that takes.

use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::activation::Activation;
use super::sensors::Sensors;
use crate::base;
use crate::cli::{info, warn};
use crate::client::Error;
use crate::client::watch::{Sighting, Watch};
use crate::error::SystemError;
use crate::tools::common::target::DaemonTarget;

const MIN_RETRY_DELAY: Duration = Duration::from_millis(10);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(250);

/// Sightings in one turn, after which clients have theirs.
const BATCH_SIZE: usize = 512;

/// Why a list is needed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ListPurpose {
    /// New sensors, and new names.
    Refresh,
    Gap,
}

pub(super) struct Upstream {
    target: DaemonTarget,
    token: Token,
    watch: Option<Watch>,
    /// When to connect, or to read on.
    pub due: Option<Instant>,
    retry_delay: Duration,
    listing: Option<ListPurpose>,
    next_list: Option<ListPurpose>,
    /// `None` until the first list or failure.
    state: Option<Result<(), SystemError>>,
}

impl Upstream {
    pub fn new(target: DaemonTarget, token: Token, now: Instant) -> Self {
        Self {
            target,
            token,
            watch: None,
            due: Some(now),
            retry_delay: MIN_RETRY_DELAY,
            listing: None,
            next_list: None,
            state: None,
        }
    }

    pub fn has_reported(&self) -> bool {
        self.state.is_some()
    }

    pub fn wake(&mut self, now: Instant) {
        self.due = self.due.or(Some(now));
    }

    /// No event tells of a rename.
    pub fn refresh(&mut self, now: Instant) {
        self.next_list = self.next_list.max(Some(ListPurpose::Refresh));
        self.wake(now);
    }

    pub fn turn(&mut self, sensors: &mut Sensors, registry: &Registry, now: Instant) {
        if self.due.take_if(|due| *due <= now).is_none() {
            return;
        }
        let watch = self
            .watch
            .take()
            .map_or_else(|| self.connect(sensors, registry), Ok);
        match watch.and_then(|mut watch| {
            self.read_from_perpd(&mut watch, sensors, now)
                .map(|()| watch)
        }) {
            Ok(watch) => self.watch = Some(watch),
            Err(error) => {
                if self.state == Some(Ok(())) {
                    sensors.record_gap("perpd has gone");
                }
                let failure = self.target.failure(error);
                if self
                    .state
                    .as_ref()
                    .is_none_or(|state| state.as_ref().err() != Some(&failure))
                {
                    warn(&failure);
                }
                (self.state, self.due) = (Some(Err(failure)), Some(now + self.retry_delay));
                self.retry_delay = MAX_RETRY_DELAY.min(2 * self.retry_delay);
            }
        }
    }

    fn connect(&mut self, sensors: &mut Sensors, registry: &Registry) -> Result<Watch, Error> {
        let watch = Watch::open(base::SOCKET.as_ref())?;
        registry
            .register(
                &mut SourceFd(&watch.as_fd().as_raw_fd()),
                self.token,
                Interest::READABLE,
            )
            .map_err(Error::Connect)?;
        sensors.begin_list();
        (self.listing, self.next_list) = (Some(ListPurpose::Gap), None);
        Ok(watch)
    }

    fn read_from_perpd(
        &mut self,
        watch: &mut Watch,
        sensors: &mut Sensors,
        now: Instant,
    ) -> Result<(), Error> {
        for _ in 0..BATCH_SIZE {
            if self.listing.is_none() && self.next_list.is_some() {
                watch.list()?;
                sensors.begin_list();
                self.listing = self.next_list.take();
            }
            match watch.next()? {
                None => return Ok(()),
                Some(Sighting::Event(event)) => {
                    self.next_list = self.next_list.max(
                        sensors
                            .handle_event(event, now)
                            .then_some(ListPurpose::Refresh),
                    );
                }
                Some(Sighting::Missed(count)) => {
                    sensors.record_gap(&format!(
                        "{count} events of all the services were not read in time"
                    ));
                    self.next_list = Some(ListPurpose::Gap);
                }
                Some(Sighting::Listed(details)) => {
                    let activation = Activation::of(&details.status);
                    let follows_gap = self.listing.max(self.next_list) == Some(ListPurpose::Gap);
                    sensors.handle_list_entry(*details, activation, follows_gap, now);
                }
                Some(Sighting::EndOfList) => {
                    sensors.end_list();
                    (self.listing, self.retry_delay) = (None, MIN_RETRY_DELAY);
                    if self.state.replace(Ok(())) != Some(Ok(())) {
                        info(format_args!(
                            "following perpd on {}",
                            self.target.described()
                        ));
                    }
                }
            }
        }
        self.due = Some(now);
        Ok(())
    }
}
