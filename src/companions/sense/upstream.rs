//! perpsense's connection to perpd, which is retried for as long as perpd is unavailable.
//!
//! perpd sends an event for each change of state, and a list of all services on request. A list is
//! needed after connecting, after events were missed, and now and then to notice renames.

use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use super::activation::Activation;
use super::sensors::{EventEffect, ListPurpose, Sensors};
use crate::base;
use crate::cli::{info, warn};
use crate::client::Error;
use crate::client::watch::{Watch, WatchItem};
use crate::error::SystemError;
use crate::tools::common::target::DaemonTarget;

const MIN_RETRY_DELAY: Duration = Duration::from_millis(10);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(250);

/// How many items are read from perpd in one turn, before the clients have theirs.
const BATCH_SIZE: usize = 512;

#[derive(PartialEq)]
enum UpstreamStatus {
    /// Neither a complete list nor an error has been received yet.
    Starting,
    Following,
    Failed(SystemError),
}

pub(super) struct Upstream {
    target: DaemonTarget,
    token: Token,
    watch: Option<Watch>,
    /// When to connect or to continue reading, or `None` to wait for an event.
    pub due: Option<Instant>,
    retry_delay: Duration,
    /// The purpose of the list that is being received.
    listing: Option<ListPurpose>,
    /// The purpose of the list to request once the current one has ended.
    next_list: Option<ListPurpose>,
    status: UpstreamStatus,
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
            status: UpstreamStatus::Starting,
        }
    }

    /// True once the first list has arrived or the first attempt to get it has failed.
    pub fn has_reported(&self) -> bool {
        self.status != UpstreamStatus::Starting
    }

    pub fn wake(&mut self, now: Instant) {
        self.due = self.due.or(Some(now));
    }

    /// Schedules a list, since perpd sends no event when a service is renamed.
    pub fn refresh(&mut self, now: Instant) {
        self.schedule_list(ListPurpose::Refresh);
        self.wake(now);
    }

    /// If a list is scheduled already, the more demanding purpose is kept.
    fn schedule_list(&mut self, purpose: ListPurpose) {
        self.next_list = self.next_list.max(Some(purpose));
    }

    /// Connects if necessary and reads from perpd, if that is due.
    pub fn turn(&mut self, sensors: &mut Sensors, registry: &Registry, now: Instant) {
        if self.due.is_none_or(|due| due > now) {
            return;
        }
        self.due = None;
        if let Err(error) = self.connect_and_read(sensors, registry, now) {
            self.handle_failure(error, sensors, now);
        }
    }

    /// After an error the connection is closed, so that the next turn makes a new one.
    fn connect_and_read(
        &mut self,
        sensors: &mut Sensors,
        registry: &Registry,
        now: Instant,
    ) -> Result<(), Error> {
        let mut watch = match self.watch.take() {
            Some(watch) => watch,
            None => self.connect(sensors, registry)?,
        };
        self.read_from_perpd(&mut watch, sensors, now)?;
        self.watch = Some(watch);
        Ok(())
    }

    /// Logs the error unless it repeats the previous one, and schedules the next attempt.
    fn handle_failure(&mut self, error: Error, sensors: &mut Sensors, now: Instant) {
        if self.status == UpstreamStatus::Following {
            sensors.record_gap("perpd has gone");
        }
        let failure = self.target.failure(error);
        if !matches!(&self.status, UpstreamStatus::Failed(previous) if *previous == failure) {
            warn(&failure);
        }
        self.status = UpstreamStatus::Failed(failure);
        self.due = Some(now + self.retry_delay);
        self.retry_delay = MAX_RETRY_DELAY.min(2 * self.retry_delay);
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
        self.listing = Some(ListPurpose::Gap);
        self.next_list = None;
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
                Some(WatchItem::Event(event)) => {
                    // Only a list gives the activation of a new sensor.
                    if sensors.handle_event(event, now) == EventEffect::NewSensor {
                        self.schedule_list(ListPurpose::Refresh);
                    }
                }
                Some(WatchItem::Missed(count)) => {
                    sensors.record_gap(&format!(
                        "{count} events of all the services were not read in time"
                    ));
                    self.next_list = Some(ListPurpose::Gap);
                }
                Some(WatchItem::Listed(details)) => {
                    let activation = Activation::of(&details.status);
                    // Events that were missed during this list count as a gap too.
                    let purpose = self
                        .listing
                        .max(self.next_list)
                        .unwrap_or(ListPurpose::Refresh);
                    sensors.handle_list_entry(*details, activation, purpose, now);
                }
                Some(WatchItem::EndOfList) => {
                    sensors.end_list();
                    self.listing = None;
                    self.retry_delay = MIN_RETRY_DELAY;
                    if self.status != UpstreamStatus::Following {
                        self.status = UpstreamStatus::Following;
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
