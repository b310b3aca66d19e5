//! Sends the commands of `start`, `stop` and `restart` to perpd, waits for their outcomes, and
//! reports each on stderr.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use super::{advice, line, report_error};
use crate::cli::Exit;
use crate::client::{Client, Error, Feed, News};
use crate::collections::Map;
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::LogReader;
use crate::proto::{Aim, Details, ErrorCode, ServiceKey, State};
use crate::text::duration::HumanDuration;
use crate::text::escaped;
use crate::tools::common::plan::PlannedCommand;
use crate::tools::common::target::DaemonTarget;
use crate::tools::common::{log_dir, plan};
use crate::{cli, proto};

/// After this long, a terminal is shown what the wait is for. An ordinary start takes one second.
const PROGRESS_DELAY: Duration = Duration::from_millis(1500);

/// How long the logger is given to write the last output of a main process that has exited.
const LOGGER_FLUSH_DELAY: Duration = Duration::from_millis(100);

/// The number of log lines that are shown for a service that has failed.
const LOG_LINES: usize = 10;

/// A logger counts as working from this age on. One that cannot start has usually exited by then.
const MIN_LOGGER_UPTIME: Duration = Duration::from_millis(100);
const LOGGER_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The options of a wait. The timeout counts from `began`.
#[derive(Clone, Copy)]
pub(super) struct WaitOptions<'a> {
    pub(super) daemon: &'a DaemonTarget,
    pub(super) began: Instant,
    pub(super) timeout: Duration,
    pub(super) quiet: bool,
}

impl WaitOptions<'_> {
    /// Sends the commands, and waits for their outcomes. Returns [`Exit::Negative`] at the first failure,
    /// or at the timeout.
    pub(super) fn send_and_wait(
        self,
        client: &mut Client,
        commands: &[PlannedCommand],
    ) -> Result<Exit, SystemError> {
        let to_failure = |error| self.daemon.failure(error);
        let feed = client.feed().map_err(to_failure)?;
        let mut waiter = Waiter {
            client,
            feed,
            options: self,
            shows_progress: false,
        };
        waiter.run(commands).map_err(to_failure)
    }
}

struct Waiter<'a> {
    /// The connection for questions about a service.
    client: &'a mut Client,
    /// The connection on which the commands are sent, and their outcomes arrive.
    feed: Feed,
    options: WaitOptions<'a>,
    /// True once a progress line is shown on the terminal. The feed is then subscribed to events,
    /// so that every change of state updates the line.
    shows_progress: bool,
}

impl Waiter<'_> {
    fn run(&mut self, commands: &[PlannedCommand]) -> Result<Exit, Error> {
        // A service that is being deactivated can be started only after that has finished.
        let mut releases = Vec::new();
        for command in commands {
            if command.is_deactivating {
                releases.push((command.service, Aim::Release));
            }
        }
        if self.wait_for(commands, &releases)? != Exit::Success {
            return Ok(Exit::Negative);
        }
        let mut requests = Vec::new();
        for command in plan::sending_order(commands) {
            requests.push((command.service, command.aim));
        }
        self.wait_for(commands, &requests)
    }

    fn has_timed_out(&self) -> bool {
        self.options.began.elapsed() >= self.options.timeout
    }

    /// Sends `requests`, which are for some or all of `commands`, and waits for their outcomes.
    /// Returns [`Exit::Negative`] at the first failure, or at the timeout.
    fn wait_for(
        &mut self,
        commands: &[PlannedCommand],
        requests: &[(ServiceKey, Aim)],
    ) -> Result<Exit, Error> {
        self.feed.wait(requests)?;
        let mut pending: Map<_, _> = requests.iter().copied().collect();
        let by_key: Map<_, _> = commands
            .iter()
            .map(|command| (command.service, command))
            .collect();
        // A name has several commands if a directory has replaced another. Its success is reported
        // once, after the last of them.
        let mut unfinished = Map::<&OsStr, usize>::default();
        for command in commands {
            *unfinished.entry(&command.name).or_default() += 1;
        }
        // The progress line shows the first pending command, because the others wait for that one.
        let mut remaining = commands;
        while !pending.is_empty() {
            while let [first, rest @ ..] = remaining
                && !pending.contains_key(&first.service)
            {
                remaining = rest;
            }
            let outcome = match self.receive(remaining.first(), pending.len())? {
                Some(News::Outcome(outcome)) => outcome,
                None if self.has_timed_out() => {
                    for command in remaining {
                        if pending.contains_key(&command.service) {
                            self.report_timeout(command)?;
                        }
                    }
                    return Ok(Exit::Negative);
                }
                _ => continue,
            };
            let Some(aim) = pending.remove(&outcome.service) else {
                continue;
            };
            let Some(command) = by_key.get(&outcome.service) else {
                continue;
            };
            if aim == Aim::Release {
                continue;
            }
            if !outcome.reached {
                self.report_failure(command, aim, &outcome);
                return Ok(Exit::Negative);
            }
            if aim != Aim::Stop
                && let Some(failure) = self.logger_failure(command.service)?
            {
                report_error(
                    &command.name,
                    format_args!(
                        "{}; see perpd's output, and 'perpctl lint'",
                        escaped(&failure)
                    ),
                );
                return Ok(Exit::Negative);
            }
            let left = unfinished.entry(&command.name).or_default();
            *left = left.saturating_sub(1);
            if *left == 0 {
                self.report_success(command, outcome.state);
            }
        }
        Ok(Exit::Success)
    }

    /// Waits until the logger has shown whether it works. Returns the reason if it keeps failing.
    fn logger_failure(&mut self, service: ServiceKey) -> Result<Option<String>, Error> {
        while let Some(details) = self.inspect(service)? {
            let Some(logger) = details.status.log else {
                break;
            };
            if details.logger_keeps_failing() {
                return Ok(details.reason);
            }
            let is_young =
                logger.pid.is_some() && Tain::now().abs_diff(logger.since) < MIN_LOGGER_UPTIME;
            if (details.log_failures == 0 && !is_young) || self.has_timed_out() {
                break;
            }
            thread::sleep(LOGGER_POLL_INTERVAL);
        }
        Ok(None)
    }

    /// Waits for the next message from perpd, and meanwhile shows a progress line for `awaited` if
    /// one is due. Returns `None` at the timeout, and when it is time to begin showing progress.
    fn receive(
        &mut self,
        awaited: Option<&PlannedCommand>,
        pending_count: usize,
    ) -> Result<Option<News>, Error> {
        let timeout = self.options.timeout;
        let waited = self.options.began.elapsed();
        let may_show_progress = !self.options.quiet && io::stderr().is_terminal();
        if may_show_progress && waited >= PROGRESS_DELAY && !self.shows_progress {
            self.shows_progress = true;
            self.feed.subscribe()?;
        }
        if self.shows_progress
            && waited < timeout
            && let Some(command) = awaited
        {
            self.show_progress(command, pending_count)?;
        }
        let until = if may_show_progress && !self.shows_progress {
            PROGRESS_DELAY.min(timeout)
        } else {
            timeout
        };
        let news = self.feed.next(Some(until.saturating_sub(waited)));
        if self.shows_progress {
            // This erases the progress line.
            cli::eprint(b"\r\x1b[K");
        }
        news
    }

    fn show_progress(
        &mut self,
        command: &PlannedCommand,
        pending_count: usize,
    ) -> Result<(), Error> {
        let others = if pending_count > 1 {
            format!(" and {} more", pending_count - 1)
        } else {
            String::new()
        };
        let state = describe(self.inspect(command.service)?.as_ref());
        let name = escaped(&command.name);
        // Line wrapping is turned off around the text, so that even a long line can be erased.
        let text = format!("\x1b[?7lwaiting for {name}{others}: {state}\x1b[?7h");
        cli::eprint(text.as_bytes());
        Ok(())
    }

    /// Returns `None` for a service that perpd does not supervise.
    fn inspect(&mut self, service: ServiceKey) -> Result<Option<Details>, Error> {
        match self.client.inspect(service) {
            Err(Error::Refused(ErrorCode::ENOTDIR)) => Ok(None),
            details => details.map(Some),
        }
    }

    fn report_timeout(&mut self, command: &PlannedCommand) -> Result<(), Error> {
        let details = self.inspect(command.service)?;
        let state = describe(details.as_ref());
        let remedy = details.as_ref().map_or("", advice::for_timeout);
        report_error(
            &command.name,
            format_args!(
                "after {} it is still {state}{remedy}",
                HumanDuration(self.options.timeout)
            ),
        );
        Ok(())
    }

    fn report_success(&self, command: &PlannedCommand, state: State) {
        if !self.options.quiet {
            cli::eprint(&line("", &command.name, format_args!(": {state}")));
        }
    }

    fn report_failure(&mut self, command: &PlannedCommand, aim: Aim, outcome: &proto::Outcome) {
        let reason = escaped(outcome.reason.as_deref().unwrap_or_default());
        if aim == Aim::Stop {
            return report_error(
                &command.name,
                "another command started it before it had stopped",
            );
        }
        // If the service has not run, its log is from an earlier run and explains nothing.
        let has_run = outcome.end.is_some() || outcome.state == State::Stopping;
        let lines = if has_run {
            self.last_lines(command)
        } else {
            Vec::new()
        };
        report_error(
            &command.name,
            format_args!("{reason}{}", advice::for_failure(outcome, &lines)),
        );
        for text in lines
            .split(|&byte| byte == b'\n')
            .filter(|text| !text.is_empty())
        {
            let text = for_display(text, Colours::suited_to(&std::io::stderr()));
            cli::eprint(&[b"  | ", &text[..], b"\n"].concat());
        }
    }

    /// Returns the end of the service's log, or nothing if that cannot be read.
    fn last_lines(&mut self, command: &PlannedCommand) -> Vec<u8> {
        let Ok(status) = self.client.query(command.service) else {
            return Vec::new();
        };
        let Some(logger) = status.log else {
            return Vec::new();
        };
        thread::sleep(LOGGER_FLUSH_DELAY);
        if let Ok(directory) = log_dir::find(&command.name, logger.pid)
            && let Ok((_, lines)) = LogReader::open(&directory, LOG_LINES)
        {
            return lines;
        }
        Vec::new()
    }
}

/// Returns the state of the main process, with its reason.
fn describe(details: Option<&Details>) -> String {
    let Some(Details { state, reason, .. }) = details else {
        return State::Inactive.to_string();
    };
    format!(
        "{state} ({})",
        escaped(reason.as_deref().unwrap_or("in its first second"))
    )
}
