//! Builds a row of status for each service. The rows are the data behind `perpctl status`, the
//! JSON, the metrics and perptop.
//!
//! A service is *replaced* if perpd still supervises it, but its name now leads to another
//! directory or to none. A name has only one row, which is that of the replaced service while there
//! is one.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::time::Duration;

use super::operand::{self, StickyBit};
use super::query::{ServiceInfo, StatusQuery};
use crate::cli;
use crate::collections::Set;
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::proto::{
    Details, End, Pid, ProcessFlags, ProcessStatus, ServiceFlags, ServiceKey, State, Status,
};
use crate::text::duration::format_uptime;
use crate::text::escaped;
use crate::tools::OrDash;

/// The status of one service. The fields that perp 2.07's perpd does not report are `None`.
#[derive(Clone, Debug)]
pub(crate) struct StatusRow {
    pub name: OsString,
    pub main: ProcessSummary,
    pub log: Option<ProcessSummary>,
    pub reason: Option<String>,
    pub restarts: Option<u32>,
    pub last_end: Option<End>,
    pub log_restarts: Option<u32>,
    pub logger_keeps_failing: bool,
    /// True if the service should be ready and is not, or if its logger keeps failing.
    pub is_unhealthy: bool,
}

/// The status of a main process or a logger. The optional fields have values only while the process
/// runs, and not during its reset.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ProcessSummary {
    pub state: State,
    pub pid: Option<Pid>,
    pub started: Option<Tain>,
    pub uptime: Option<Duration>,
}

impl ProcessSummary {
    fn new(state: State, status: &ProcessStatus, now: Tain) -> Self {
        if !state.is_running() {
            return Self::not_running(state);
        }
        Self {
            state,
            pid: status.pid,
            started: Some(status.since),
            uptime: Some(now.abs_diff(status.since)),
        }
    }

    fn not_running(state: State) -> Self {
        Self {
            state,
            pid: None,
            started: None,
            uptime: None,
        }
    }

    /// Infers the state from the flags, which are all that perp 2.07's perpd reports.
    fn from_flags(status: &ProcessStatus, now: Tain) -> Self {
        let has = |flag| status.flags.contains(flag);
        let state = match status.pid {
            None if has(ProcessFlags::WANT_DOWN) => State::Down,
            None => State::Backoff,
            Some(_) if has(ProcessFlags::IS_RESET) => State::Resetting,
            Some(_) if has(ProcessFlags::PAUSED) => State::Paused,
            Some(_) if has(ProcessFlags::WANT_DOWN) => State::Stopping,
            Some(_) => State::Up,
        };
        Self::new(state, status, now)
    }
}

impl StatusRow {
    pub const HEADINGS: [&str; 6] = ["SERVICE", "STATE", "PID", "UPTIME", "RESTARTS", "LAST EXIT"];

    /// Returns the text for each of the columns in [`Self::HEADINGS`].
    pub fn cells(&self) -> [String; 6] {
        [
            escaped(&self.name).to_string(),
            self.main.state.to_string(),
            OrDash(self.main.pid).to_string(),
            OrDash(self.main.uptime.map(format_uptime)).to_string(),
            OrDash(self.restarts).to_string(),
            OrDash(self.last_end).to_string(),
        ]
    }

    /// Returns the reason for the main process's state, or else what is wrong with the logger.
    pub fn reason_text(&self) -> String {
        if let Some(reason) = &self.reason {
            return escaped(reason).to_string();
        }
        match self.log {
            Some(log) if log.state != State::Up => format!("its logger's state is {}", log.state),
            _ => String::new(),
        }
    }

    /// Returns the row of a directory that perpd does not supervise.
    pub fn inactive(name: OsString, sticky_bit: StickyBit) -> Self {
        let reason = match sticky_bit {
            StickyBit::Set => "perpd has not activated it yet; 'perphup' triggers a scan",
            StickyBit::Clear => "it has no sticky bit; 'perpctl start' activates it",
        };
        Self {
            reason: Some(reason.to_owned()),
            is_unhealthy: sticky_bit == StickyBit::Set,
            ..Self::bare(name, ProcessSummary::not_running(State::Inactive))
        }
    }

    fn bare(name: OsString, main: ProcessSummary) -> Self {
        Self {
            name,
            main,
            log: None,
            reason: None,
            restarts: None,
            last_end: None,
            log_restarts: None,
            logger_keeps_failing: false,
            is_unhealthy: false,
        }
    }

    fn new(name: OsString, sticky_bit: StickyBit, info: ServiceInfo) -> Self {
        match info {
            ServiceInfo::Unsupervised => Self::inactive(name, sticky_bit),
            ServiceInfo::Status(status) => Self::from_status(name, &status),
            ServiceInfo::Details(details) => Self::from_details(name, *details),
        }
    }

    fn from_status(name: OsString, status: &Status) -> Self {
        let now = Tain::now();
        let mut row = Self::bare(name, ProcessSummary::from_flags(&status.main, now));
        row.log = status.log.map(|log| ProcessSummary::from_flags(&log, now));
        row.assess_health(status);
        row
    }

    fn from_details(name: OsString, details: Details) -> Self {
        let now = Tain::now();
        let status = details.status;
        let mut row = Self::bare(name, ProcessSummary::new(details.state, &status.main, now));
        if let Some(state) = details.log_state
            && let Some(log) = status.log
        {
            row.log = Some(ProcessSummary::new(state, &log, now));
        }
        row.logger_keeps_failing = details.logger_keeps_failing();
        row.reason = details.reason;
        row.restarts = Some(details.restarts);
        row.last_end = details.last_end;
        row.log_restarts = details.log_restarts;
        row.assess_health(&status);
        row
    }

    /// Sets `is_unhealthy` from the other fields and from the flags in `status`.
    fn assess_health(&mut self, status: &Status) {
        let is_wanted_up = !status.main.flags.contains(ProcessFlags::WANT_DOWN)
            || self.main.state == State::Failed;
        self.is_unhealthy =
            (is_wanted_up && !self.main.state.is_ready()) || self.logger_keeps_failing;
    }

    /// Returns the row of the replaced service `old`. `present` is the row of the directory that
    /// the name now leads to, if there is one.
    fn of_replaced(name: OsString, old: Details, present: Option<Self>) -> Self {
        let is_deactivating = old.status.flags.contains(ServiceFlags::CULL);
        let mut row = Self::from_details(name, old);
        match (present, is_deactivating) {
            (None, true) => {}
            (None, false) => row.add_to_reason("its directory is gone, so the next scan stops it"),
            (Some(present), true) => {
                row.is_unhealthy |= present.is_unhealthy;
                row.add_to_reason("the directory that has replaced it waits until it has stopped");
            }
            (Some(_), false) => row.add_to_reason(
                "its directory has been replaced; 'perpctl restart' runs the new one",
            ),
        }
        row
    }

    fn add_to_reason(&mut self, text: &str) {
        self.reason = Some(match self.reason.take() {
            Some(reason) => format!("{reason}; {text}"),
            None => text.to_owned(),
        });
    }
}

/// Returns the name under which perpd runs a service, if `operand` is another entry of the base
/// that leads to the same directory.
fn original_name(operand: &OsStr, details: &Details) -> Option<OsString> {
    let name = operand::name_in_base(operand)?;
    if name != details.name && operand::leads_to(&details.name, details.service) {
        return Some(details.name.clone());
    }
    None
}

/// Returns the row for `name`, or `None` if it has neither a directory nor a replaced service.
fn row_for(
    query: &mut StatusQuery,
    name: &OsString,
    directory: Option<&Metadata>,
) -> Result<Option<StatusRow>, SystemError> {
    let info = match directory {
        Some(directory) => query.info(ServiceKey::from(directory))?,
        None => ServiceInfo::Unsupervised,
    };
    let original = info
        .details()
        .and_then(|details| original_name(name, details));
    let replaced = query.replaced(name, info.details())?;
    let mut present = None;
    if let Some(directory) = directory {
        let mut row = StatusRow::new(name.clone(), StickyBit::of(directory), info);
        if let Some(original) = original {
            row.add_to_reason(&format!("it is an alias of {}", escaped(&original)));
        }
        present = Some(row);
    }
    // Of several replaced services, one that still has a process is shown.
    let shown = replaced
        .into_iter()
        .max_by_key(|old| old.status.main.pid.is_some());
    match shown {
        Some(old) => Ok(Some(StatusRow::of_replaced(name.clone(), old, present))),
        None => Ok(present),
    }
}

pub(crate) struct StatusTable {
    pub rows: Vec<StatusRow>,
    /// The operands that name no service, each with its error message.
    pub invalid_operands: Vec<(OsString, String)>,
}

impl StatusTable {
    /// Prints an error on stderr for each invalid operand, and returns the rows.
    pub fn report_invalid_operands(self) -> Vec<StatusRow> {
        for (name, problem) in &self.invalid_operands {
            cli::eprint(format!("error: {}: {problem}\n", escaped(name)).as_bytes());
        }
        self.rows
    }
}

/// Returns the rows of the `named` services or, if none is named, of all services.
pub(crate) fn status_table(
    query: &mut StatusQuery,
    named: &[OsString],
) -> Result<StatusTable, SystemError> {
    if named.is_empty() {
        return Ok(StatusTable {
            rows: all_rows(query)?,
            invalid_operands: Vec::new(),
        });
    }
    let mut rows = Vec::new();
    let mut invalid_operands = Vec::new();
    let mut seen = Set::default();
    for name in named {
        if !seen.insert(name) {
            continue;
        }
        let directory = operand::examine_or_suggest(name);
        if let Some(row) = row_for(query, name, directory.as_ref().ok())? {
            rows.push(row);
        } else if let Err(problem) = directory {
            invalid_operands.push((name.clone(), problem));
        }
    }
    Ok(StatusTable {
        rows,
        invalid_operands,
    })
}

/// Returns the rows of all services, sorted by name.
fn all_rows(query: &mut StatusQuery) -> Result<Vec<StatusRow>, SystemError> {
    let mut rows = Vec::new();
    let mut keys_in_base = Set::default();
    for name in query.list_base()? {
        let directory = operand::examine(&name).ok();
        if let Some(directory) = &directory {
            keys_in_base.insert(ServiceKey::from(directory));
        }
        if let Some(row) = row_for(query, &name, directory.as_ref())? {
            rows.push(row);
        }
    }
    // A service whose directory is gone is still supervised until it has stopped.
    for details in query.listed() {
        if keys_in_base.contains(&details.service) {
            continue;
        }
        if let Err(index) = rows.binary_search_by(|row| row.name.cmp(&details.name)) {
            let row = StatusRow::of_replaced(details.name.clone(), details.clone(), None);
            rows.insert(index, row);
        }
    }
    Ok(rows)
}
