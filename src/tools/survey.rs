//! Services as they are, for the table, the JSON, the metrics and the live view.

use std::ffi::OsString;
use std::fmt::Display;
use std::time::Duration;

use super::inquiry::{Inquiry, Known};
use super::{OrDash, operand};
use crate::collections::Set;
use crate::lasagna::tain::Tain;
use crate::proto::{Details, End, Pid, ProcessFlags, ProcessStatus, ServiceKey, State};
use crate::text::duration::roughly;
use crate::text::{SystemError, shown};
use crate::{base, cli};

/// What perp 2.07's daemon cannot tell is `None`.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub name: OsString,
    pub main: Process,
    pub log: Option<Process>,
    pub reason: Option<String>,
    pub restarts: Option<u32>,
    pub last_end: Option<End>,
    /// It should be ready, and is not.
    pub is_amiss: bool,
}

/// All but the state are there while its start runs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Process {
    pub state: State,
    pub pid: Option<Pid>,
    pub started: Option<Tain>,
    pub uptime: Option<Duration>,
}

impl Process {
    fn new(state: State, status: &ProcessStatus, now: Tain) -> Self {
        let started = state.is_running().then_some(status.since);
        let (pid, uptime) = (started.and(status.pid), started.map(|since| now.abs_diff(since)));
        Self { state, pid, started, uptime }
    }

    /// From the flags alone.
    fn guessed(status: &ProcessStatus, now: Tain) -> Self {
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

impl Row {
    pub const HEADINGS: [&str; 6] = ["SERVICE", "STATE", "PID", "UPTIME", "RESTARTS", "LAST EXIT"];

    /// As text for people, under [`Self::HEADINGS`].
    pub fn cells(&self) -> [String; 6] {
        let Process { state, pid, uptime, .. } = self.main;
        let (name, uptime) = (shown(&self.name), OrDash(uptime.map(roughly)));
        let cells: [&dyn Display; 6] =
            [&name, &state, &OrDash(pid), &uptime, &OrDash(self.restarts), &OrDash(self.last_end)];
        cells.map(|cell| cell.to_string())
    }

    /// Main's reason, or else what is wrong with the logger.
    pub fn remark(&self) -> String {
        let logger = self
            .log
            .filter(|log| log.state != State::Up)
            .map(|log| format!("its logger's state is {}", log.state));
        shown(self.reason.as_ref().or(logger.as_ref()).map_or("", |text| text)).to_string()
    }

    pub fn inactive(name: OsString, is_sticky: bool) -> Self {
        let reason = if is_sticky {
            "perpd has not taken it up yet; 'perphup' makes it look"
        } else {
            "it has no sticky bit; 'perpctl start' activates it"
        };
        let main = Process { state: State::Inactive, pid: None, started: None, uptime: None };
        let reason = Some(reason.to_owned());
        Self { name, main, log: None, reason, restarts: None, last_end: None, is_amiss: is_sticky }
    }

    fn new(name: OsString, is_sticky: bool, known: Known) -> Self {
        let now = Tain::now();
        let (status, row) = match known {
            Known::Unsupervised => return Self::inactive(name, is_sticky),
            Known::Status(status) => {
                let (main, log) =
                    (Process::guessed(&status.main, now), status.log.map(|log| Process::guessed(&log, now)));
                (
                    status,
                    Self { name, main, log, reason: None, restarts: None, last_end: None, is_amiss: false },
                )
            }
            Known::Details(details) => {
                let Details { status, state, log_state, reason, restarts, last_end, .. } = *details;
                let main = Process::new(state, &status.main, now);
                let log = log_state.zip(status.log).map(|(state, log)| Process::new(state, &log, now));
                (
                    status,
                    Self { name, main, log, reason, restarts: Some(restarts), last_end, is_amiss: false },
                )
            }
        };
        let is_wanted_up =
            !status.main.flags.contains(ProcessFlags::WANT_DOWN) || row.main.state == State::Failed;
        Self { is_amiss: is_wanted_up && !row.main.state.is_ready(), ..row }
    }
}

pub(super) struct Survey {
    pub rows: Vec<Row>,
    /// The operands that are no service, each with the cause.
    pub strays: Vec<(OsString, String)>,
}

impl Survey {
    /// Tells of the strays on stderr.
    pub fn complaining(self) -> Vec<Row> {
        for (name, problem) in &self.strays {
            cli::remark(format!("error: {}: {problem}\n", shown(name)).as_bytes());
        }
        self.rows
    }
}

/// Of the named services, or with none named, of all.
pub(super) fn survey<'a>(
    perpd: &mut Inquiry,
    named: impl Iterator<Item = &'a OsString>,
) -> Result<Survey, SystemError> {
    let mut seen = Set::default();
    let mut names: Vec<_> = named.filter(|&name| seen.insert(name)).cloned().collect();
    let list_all = names.is_empty();
    if list_all {
        names = perpd.list_base()?;
    }
    let (mut survey, mut keys) = (Survey { rows: Vec::new(), strays: Vec::new() }, Set::default());
    for name in names {
        let found = if list_all {
            operand::examine(&name).map_err(|_| None)
        } else {
            operand::examine_or_suggest(&name).map_err(Some)
        };
        match found {
            Ok(directory) => {
                let key = ServiceKey::from(&directory);
                keys.insert(key);
                survey.rows.push(Row::new(name, base::is_active(&directory), perpd.known(key)?));
            }
            Err(problem) => survey.strays.extend(problem.map(|problem| (name, problem))),
        }
    }
    // Those whose directories are gone are supervised until they have stopped. One name has one row.
    for details in perpd.listed().filter(|details| list_all && !keys.contains(&details.service)) {
        if let Err(place) = survey.rows.binary_search_by(|row| row.name.cmp(&details.name)) {
            let row = Row::new(details.name.clone(), false, Known::Details(Box::new(details.clone())));
            survey.rows.insert(place, row);
        }
    }
    Ok(survey)
}
