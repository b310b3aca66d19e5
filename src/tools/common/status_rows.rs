//! Services as they are, for the table, the JSON, the metrics and the live view.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::Metadata;
use std::time::Duration;

use super::operand;
use super::query::{ServiceInfo, StatusQuery};
use crate::collections::Set;
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::proto::{
    Details, End, Pid, ProcessFlags, ProcessStatus, ServiceFlags, ServiceKey, State,
};
use crate::text::duration::roughly;
use crate::text::escaped;
use crate::tools::OrDash;
use crate::{base, cli};

/// What perp 2.07's daemon cannot tell is `None`.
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
    /// It should be ready and is not, or its logger keeps failing.
    pub is_unhealthy: bool,
}

/// All but the state are there while its start runs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ProcessSummary {
    pub state: State,
    pub pid: Option<Pid>,
    pub started: Option<Tain>,
    pub uptime: Option<Duration>,
}

impl ProcessSummary {
    fn new(state: State, status: &ProcessStatus, now: Tain) -> Self {
        let started = state.is_running().then_some(status.since);
        let (pid, uptime) = (
            started.and(status.pid),
            started.map(|since| now.abs_diff(since)),
        );
        Self {
            state,
            pid,
            started,
            uptime,
        }
    }

    /// From the flags alone.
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

    /// As text for people, under [`Self::HEADINGS`].
    pub fn cells(&self) -> [String; 6] {
        let ProcessSummary {
            state, pid, uptime, ..
        } = self.main;
        let (name, uptime) = (escaped(&self.name), OrDash(uptime.map(roughly)));
        let cells: [&dyn Display; 6] = [
            &name,
            &state,
            &OrDash(pid),
            &uptime,
            &OrDash(self.restarts),
            &OrDash(self.last_end),
        ];
        cells.map(|cell| cell.to_string())
    }

    /// Main's reason, or else what is wrong with the logger.
    pub fn reason_text(&self) -> String {
        let logger = self
            .log
            .filter(|log| log.state != State::Up)
            .map(|log| format!("its logger's state is {}", log.state));
        escaped(
            self.reason
                .as_ref()
                .or(logger.as_ref())
                .map_or("", |text| text),
        )
        .to_string()
    }

    pub fn inactive(name: OsString, is_sticky: bool) -> Self {
        let reason = if is_sticky {
            "perpd has not taken it up yet; 'perphup' makes it look"
        } else {
            "it has no sticky bit; 'perpctl start' activates it"
        };
        let main = ProcessSummary {
            state: State::Inactive,
            pid: None,
            started: None,
            uptime: None,
        };
        Self {
            reason: Some(reason.to_owned()),
            is_unhealthy: is_sticky,
            ..Self::bare(name, main)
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

    fn new(name: OsString, is_sticky: bool, info: ServiceInfo) -> Self {
        let now = Tain::now();
        let (status, mut row) = match info {
            ServiceInfo::Unsupervised => return Self::inactive(name, is_sticky),
            ServiceInfo::Status(status) => {
                let mut row = Self::bare(name, ProcessSummary::from_flags(&status.main, now));
                row.log = status.log.map(|log| ProcessSummary::from_flags(&log, now));
                (status, row)
            }
            ServiceInfo::Details(details) => {
                let logger_keeps_failing = details.logger_keeps_failing();
                let Details {
                    status,
                    state,
                    log_state,
                    reason,
                    restarts,
                    last_end,
                    log_restarts,
                    ..
                } = *details;
                let row = Self {
                    log: log_state
                        .zip(status.log)
                        .map(|(state, log)| ProcessSummary::new(state, &log, now)),
                    reason,
                    restarts: Some(restarts),
                    last_end,
                    log_restarts,
                    logger_keeps_failing,
                    ..Self::bare(name, ProcessSummary::new(state, &status.main, now))
                };
                (status, row)
            }
        };
        let is_wanted_up =
            !status.main.flags.contains(ProcessFlags::WANT_DOWN) || row.main.state == State::Failed;
        row.is_unhealthy = (is_wanted_up && !row.main.state.is_ready()) || row.logger_keeps_failing;
        row
    }

    /// The row of a service whose name leads to another directory or to none. `present` is that one's row.
    fn of_replaced(name: OsString, old: Details, present: Option<Self>) -> Self {
        let is_deactivating = old.status.flags.contains(ServiceFlags::CULL);
        let mut row = Self::new(name, false, ServiceInfo::Details(Box::new(old)));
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

/// The name under which perpd runs this service, if the operand is another entry of the base.
fn original_name(operand: &OsStr, details: &Details) -> Option<OsString> {
    let is_alias = operand::name_in_base(operand)? != details.name
        && operand::leads_to(&details.name, details.service);
    is_alias.then(|| details.name.clone())
}

/// One name has one row. While a service that was replaced is still there, the row is that one's.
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
    let mut row =
        directory.map(|directory| StatusRow::new(name.clone(), base::is_active(directory), info));
    if let (Some(row), Some(original)) = (&mut row, original) {
        row.add_to_reason(&format!("it is an alias of {}", escaped(&original)));
    }
    Ok(
        match replaced
            .into_iter()
            .max_by_key(|old| old.status.main.pid.is_some())
        {
            Some(old) => Some(StatusRow::of_replaced(name.clone(), old, row)),
            None => row,
        },
    )
}

pub(crate) struct StatusTable {
    pub rows: Vec<StatusRow>,
    /// The operands that are no service, each with the cause.
    pub invalid_operands: Vec<(OsString, String)>,
}

impl StatusTable {
    /// Tells of the strays on stderr.
    pub fn report_invalid_operands(self) -> Vec<StatusRow> {
        for (name, problem) in &self.invalid_operands {
            cli::eprint(format!("error: {}: {problem}\n", escaped(name)).as_bytes());
        }
        self.rows
    }
}

/// Of the named services, or with none named, of all.
pub(crate) fn status_table<'a>(
    query: &mut StatusQuery,
    named: impl Iterator<Item = &'a OsString>,
) -> Result<StatusTable, SystemError> {
    let mut seen = Set::default();
    let mut names: Vec<_> = named.filter(|&name| seen.insert(name)).cloned().collect();
    let list_all = names.is_empty();
    if list_all {
        names = query.list_base()?;
    }
    let (mut status_table, mut keys) = (
        StatusTable {
            rows: Vec::new(),
            invalid_operands: Vec::new(),
        },
        Set::default(),
    );
    for name in names {
        let found = if list_all {
            operand::examine(&name).map_err(|_| None)
        } else {
            operand::examine_or_suggest(&name).map_err(Some)
        };
        keys.extend(found.iter().map(ServiceKey::from));
        match row_for(query, &name, found.as_ref().ok())? {
            Some(row) => status_table.rows.push(row),
            None => status_table
                .invalid_operands
                .extend(found.err().flatten().map(|problem| (name, problem))),
        }
    }
    // Those whose directories are gone are supervised until they have stopped.
    for details in query
        .listed()
        .filter(|details| list_all && !keys.contains(&details.service))
    {
        if let Err(place) = status_table
            .rows
            .binary_search_by(|row| row.name.cmp(&details.name))
        {
            let row = StatusRow::of_replaced(details.name.clone(), details.clone(), None);
            status_table.rows.insert(place, row);
        }
    }
    Ok(status_table)
}
