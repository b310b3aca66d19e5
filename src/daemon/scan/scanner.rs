//! Scanning the base directory, and scheduling the next scan.

use std::ffi::OsStr;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use mio::{Registry, Token};
use nix::errno::Errno;

use super::inotify::Watcher;
use crate::base;
use crate::collections::sort_by;
use crate::daemon::clock;
use crate::daemon::clock::RETRY_DELAY;
use crate::daemon::log::{DedupWarning, Log, warn};
use crate::definition::{Layout, is_not_found};
use crate::error::{Context, OsError, SystemError};
use crate::proto::ServiceKey;
use crate::supervisor::{BaseEntry, MonoTime, Scan, earliest};
use crate::sys::is_transient;
use crate::text::{escaped, shell_word};

/// How long after a change the scan waits. A change is often the first of several, as when a
/// directory is copied into the base.
const DEBOUNCE_DELAY: Duration = Duration::from_millis(50);

/// How often the base is scanned if it cannot be watched.
const FALLBACK_SCAN_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) struct Scanner {
    interval: Option<Duration>,
    watcher: Option<Watcher>,
    next: Option<MonoTime>,
    is_first: bool,
    /// Why the last scan was not complete.
    problem: Option<Errno>,
    warning: DedupWarning,
}

impl Scanner {
    /// The first scan is due at once.
    pub fn new(interval: Option<Duration>) -> Self {
        Self {
            interval,
            watcher: None,
            next: Some(MonoTime::ORIGIN),
            is_first: true,
            problem: None,
            warning: DedupWarning::default(),
        }
    }

    pub fn watch(&mut self, registry: &Registry, token: Token, log: &mut Log) {
        match Watcher::new(registry, token)
            .context("cannot watch the base, so it is scanned at intervals")
        {
            Ok(watcher) => self.watcher = Some(watcher),
            Err(error) => {
                warn!(log, "{error}");
                self.interval.get_or_insert(FALLBACK_SCAN_INTERVAL);
            }
        }
    }

    /// Continues the previous perpd's schedule after an upgrade. An upgrade causes no scan by
    /// itself, but a new watcher needs one, because it has missed earlier changes.
    pub fn resume(&mut self, next: Option<MonoTime>) {
        let needs_scan = self.watcher.is_some() || (self.interval.is_some() && next.is_none());
        self.next = if needs_scan {
            Some(MonoTime::ORIGIN)
        } else {
            next
        };
        self.is_first = false;
    }

    pub fn read_watcher(&mut self) {
        if self.watcher.as_ref().is_some_and(Watcher::read_changes) {
            self.scan_within(DEBOUNCE_DELAY);
        }
    }

    /// Schedules another scan, because applying the last one met a transient error.
    pub fn retry(&mut self, errno: Errno) {
        self.problem = Some(errno);
        self.scan_within(RETRY_DELAY);
    }

    fn scan_within(&mut self, delay: Duration) {
        self.next = earliest([self.next, Some(clock::now() + delay)]);
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.next
    }

    pub fn is_short_of_descriptors(&self) -> bool {
        self.problem == Some(Errno::EMFILE)
    }

    /// Scans the base. Returns `None` if the base could not be read to its end, because a partial
    /// list would deactivate services.
    pub fn scan(&mut self, log: &mut Log) -> Option<Scan> {
        let mut problem = None;
        let scan = match read_base(self.watcher.as_mut(), &mut problem) {
            Ok(scan) => Some(scan),
            Err(error) => {
                problem = Some(SystemError::new("cannot read the base directory", &error));
                None
            }
        };
        self.problem = problem.as_ref().map(|error| error.errno());
        self.warning.update(problem, log);
        if self.is_first
            && let Some(scan) = &scan
        {
            self.is_first = false;
            if scan.active.is_empty() {
                warn_if_nothing_is_active(log);
            }
        }

        let now = clock::now();
        let retry = if self.problem.is_some_and(is_transient) {
            Some(now + RETRY_DELAY)
        } else {
            None
        };
        self.next = earliest([retry, self.interval.map(|interval| now + interval)]);
        scan
    }
}

/// Lists the active services. The first entry that could not be examined or watched is reported in
/// `problem`.
fn read_base(
    mut watcher: Option<&mut Watcher>,
    problem: &mut Option<SystemError>,
) -> io::Result<Scan> {
    let mut note_problem = |name: &OsStr, what, cause: OsError| {
        problem.get_or_insert_with(|| {
            SystemError::new(format_args!("{}: cannot be {what}", escaped(name)), cause)
        });
    };
    let mut scan = Scan::default();
    if let Some(watcher) = &mut watcher {
        watcher.scan_began();
    }
    for entry in fs::read_dir(".")? {
        let entry = entry?;
        let name = entry.file_name().into_boxed_os_str();
        if base::is_hidden(&name) {
            continue;
        }
        if let Some(watcher) = &mut watcher
            && entry.file_type().is_ok_and(|kind| kind.is_symlink())
            && let Err(errno) = watcher.follow(&name)
            && !is_not_found(errno)
        {
            note_problem(&name, "watched", OsError(errno));
        }
        match fs::metadata(&*name).map_err(OsError::from) {
            Ok(entry) if base::is_active(&entry) => scan.active.push(BaseEntry {
                key: ServiceKey::from(&entry),
                name,
            }),
            Ok(_) => {}
            Err(cause) if is_not_found(cause.errno()) => {}
            Err(cause) => {
                note_problem(&name, "examined", cause);
                scan.unreadable.insert(name);
            }
        }
    }
    if let Some(watcher) = watcher {
        watcher.scan_ended();
    }
    sort_by(&mut scan.active, |a, b| a.name.cmp(&b.name));
    Ok(scan)
}

/// Explains why no service runs, if the base has service directories. git and most archives drop
/// the sticky bit, and a perpd that then logs nothing is puzzling.
fn warn_if_nothing_is_active(log: &mut Log) {
    let names = base::visible_names(Path::new(".")).unwrap_or_default();
    let defined = names
        .iter()
        .filter(|name| matches!(Layout::of(Path::new(name)), Ok(Some(_))));
    let Some(example) = defined.min() else { return };
    let example = String::from_utf8_lossy(&shell_word(example)).into_owned();
    warn!(
        log,
        "no service is active, as no directory has the sticky bit; activate one with \
             \"perpctl A {0}\", or before perpd starts with \"chmod +t {0}\"",
        escaped(&example)
    );
}
