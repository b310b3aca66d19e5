//! Reading the base directory, and when to read it next.

use std::time::Duration;
use std::{fs, io};

use nix::errno::Errno;

use super::journal::{Complaint, Journal};
use super::{RETRY, clock, may_pass};
use crate::base;
use crate::definition::means_absent;
use crate::proto::ServiceKey;
use crate::supervisor::{Entry, Moment, Scan, earliest};
use crate::text::{Cause, SystemError, shown};

pub(super) struct Scanner {
    interval: Option<Duration>,
    next: Option<Moment>,
    /// Why the last scan was not complete.
    trouble: Option<Errno>,
    complaint: Complaint,
}

impl Scanner {
    /// The first scan is due at once.
    pub fn new(interval: Option<Duration>) -> Self {
        Self { interval, next: Some(Moment::ORIGIN), trouble: None, complaint: Complaint::default() }
    }

    pub fn deadline(&self) -> Option<Moment> {
        self.next
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.trouble == Some(Errno::EMFILE)
    }

    /// `None` if the base could not be read to its end, which must deactivate nothing.
    pub fn scan(&mut self, journal: &mut Journal) -> Option<Scan> {
        let mut trouble = None;
        let scan = read_base(&mut trouble)
            .inspect_err(|error| trouble = Some(SystemError::new("cannot read the base directory", error)))
            .ok();
        self.trouble = trouble.as_ref().map(|error| error.cause.0);
        self.complaint.update(trouble, journal);

        let now = clock::now();
        let retry = self.trouble.is_some_and(may_pass).then_some(now + RETRY);
        self.next = earliest([retry, self.interval.map(|interval| now + interval)]);
        scan
    }
}

/// Leaves in `trouble` the first entry that could not be examined.
fn read_base(trouble: &mut Option<SystemError>) -> io::Result<Scan> {
    let mut scan = Scan::default();
    for entry in fs::read_dir(".")? {
        let name = entry?.file_name().into_boxed_os_str();
        if base::is_hidden(&name) {
            continue;
        }
        match fs::metadata(&*name).map_err(Cause::from) {
            Ok(entry) if base::is_active(&entry) => {
                scan.active.push(Entry { key: ServiceKey::from(&entry), name })
            }
            Ok(_) => {}
            Err(cause) if means_absent(cause.0) => {}
            Err(cause) => {
                trouble.get_or_insert_with(|| {
                    SystemError::new(format_args!("{}: cannot be examined", shown(&name)), cause)
                });
                scan.unreadable.insert(name);
            }
        }
    }
    scan.active.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    Ok(scan)
}
