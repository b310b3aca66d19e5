//! Activating services, and trying again when what they need cannot be had.

use std::mem;
use std::os::fd::AsFd;

use nix::errno::Errno;

use super::config::Configurer;
use crate::daemon::clock;
use crate::daemon::clock::RETRY;
use crate::daemon::log::{Complaint, Journal, Level};
use crate::daemon::resources::service::Holdings;
use crate::definition::{Definition, means_absent};
use crate::error::Cause;
use crate::supervisor::{Configuration, Entry, Moment};
use crate::sys::may_pass;
use crate::text::shown;

pub(crate) struct Activated {
    pub entry: Entry,
    pub definition: Definition,
    pub configuration: Configuration,
    pub holdings: Holdings,
}

#[derive(Default)]
pub(crate) struct Activator {
    postponed: Vec<(Entry, Errno)>,
    retry_at: Option<Moment>,
    complaint: Complaint,
}

impl Activator {
    /// `None` if the service is not to be activated now.
    pub fn attempt(
        &mut self,
        entry: Entry,
        configurer: &Configurer,
        journal: &mut Journal,
    ) -> Option<Activated> {
        let mut passed_over = Vec::new();
        let taken = Holdings::take(&entry, |script| passed_over.push(script)).and_then(
            |(definition, holdings)| {
                Ok((
                    definition,
                    configurer.read(holdings.directory.as_fd(), definition.layout)?,
                    holdings,
                ))
            },
        );
        match taken {
            Ok((definition, configuration, holdings)) => {
                let name = shown(&entry.name);
                journal.record(Level::Info, format_args!("{name}: activated"));
                let outcome = if definition.has_logger() {
                    "it is not the logger"
                } else {
                    "there is no logger"
                };
                for script in passed_over {
                    journal.record(
                        Level::Warning,
                        format_args!("{name}: {script} is not executable, so {outcome}"),
                    );
                }
                return Some(Activated {
                    entry,
                    definition,
                    configuration,
                    holdings,
                });
            }
            // It has changed since the scan, and the next scan will say how.
            Err(errno) if means_absent(errno) => {}
            Err(errno) if may_pass(errno) => {
                self.postponed.push((entry, errno));
                self.retry_at.get_or_insert_with(|| clock::now() + RETRY);
            }
            Err(errno) => {
                journal.record(
                    Level::Error,
                    format_args!("{}: cannot activate: {}", shown(&entry.name), Cause(errno)),
                );
            }
        }
        None
    }

    /// Gives up the postponed services, to be tried again or because a scan supersedes them.
    pub fn take_postponed(&mut self) -> impl Iterator<Item = Entry> + use<> {
        self.retry_at = None;
        mem::take(&mut self.postponed)
            .into_iter()
            .map(|(entry, _)| entry)
    }

    /// One line for all of them, however many they are and however often they are tried.
    pub fn report_postponed(&mut self, journal: &mut Journal) {
        let trouble = self
            .postponed
            .split_first()
            .map(|((entry, errno), others)| {
                let others = if others.is_empty() {
                    String::new()
                } else {
                    format!(" and {} more", others.len())
                };
                format!(
                    "{}{others}: cannot activate yet, will keep trying: {}",
                    shown(&entry.name),
                    Cause(*errno)
                )
            });
        self.complaint.update(trouble, journal);
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.retry_at
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.postponed
            .first()
            .is_some_and(|&(_, errno)| errno == Errno::EMFILE)
    }
}
