//! Sends the commands of `start`, `stop` and `restart` to perpd, waits for their outcomes, and
//! reports each on stderr.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use super::{advice, report_error, line};
use crate::client::{Client, Error, Feed, News};
use crate::collections::Map;
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::Reader;
use crate::proto::{Aim, Details, ErrorCode, ServiceKey, State};
use crate::text::duration::HumanDuration;
use crate::text::escaped;
use crate::tools::common::plan::PlannedCommand;
use crate::tools::common::target::DaemonTarget;
use crate::tools::common::{log_dir, plan};
use crate::{cli, proto};

/// After this, a terminal is shown what the wait is for. An ordinary start takes one second.
const PROGRESS_DELAY: Duration = Duration::from_millis(1500);

/// The last words of a main are still on their way through its logger when it ends.
const LOGGER_FLUSH_DELAY: Duration = Duration::from_millis(100);

const LOG_LINES: usize = 10;

/// A logger that cannot start has usually ended by this age.
const MIN_LOGGER_UPTIME: Duration = Duration::from_millis(100);
const LOGGER_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// How a command waits.
#[derive(Clone, Copy)]
pub(super) struct WaitOptions<'a> {
    pub(super) daemon: &'a DaemonTarget,
    pub(super) began: Instant,
    pub(super) timeout: Duration,
    pub(super) quiet: bool,
}

impl WaitOptions<'_> {
    /// Sends the orders, and waits. `false` at the first failure, or at the timeout.
    pub(super) fn send_and_wait(
        self,
        client: &mut Client,
        commands: &[PlannedCommand],
    ) -> Result<bool, SystemError> {
        let Self {
            daemon,
            began,
            timeout,
            quiet,
        } = self;
        let mut run = || {
            let feed = client.feed()?;
            let mut waiter = Waiter {
                client,
                feed,
                began,
                timeout,
                quiet,
                shows_progress: false,
            };
            let mut releases = Vec::new();
            for command in commands.iter().filter(|command| command.is_deactivating) {
                releases.push((command.service, Aim::Release));
            }
            let requests: Vec<_> = plan::sending_order(commands)
                .iter()
                .map(|command| (command.service, command.aim))
                .collect();
            Ok(waiter.wait_for(commands, &releases)? && waiter.wait_for(commands, &requests)?)
        };
        run().map_err(|error| daemon.failure(error))
    }
}

struct Waiter<'a> {
    client: &'a mut Client,
    feed: Feed,
    began: Instant,
    timeout: Duration,
    quiet: bool,
    /// It has subscribed to events, to keep a line on the terminal true.
    shows_progress: bool,
}

impl Waiter<'_> {
    /// Sends requests for some of the orders. `false` at the first failure, or at the timeout.
    fn wait_for(&mut self, commands: &[PlannedCommand], requests: &[(ServiceKey, Aim)]) -> Result<bool, Error> {
        self.feed.wait(requests)?;
        let mut pending: Map<_, _> = requests.iter().copied().collect();
        let by_key: Map<_, _> = commands.iter().map(|command| (command.service, command)).collect();
        // After a replacement one name has several orders, and is through when all of them are.
        let mut unfinished = Map::<&OsStr, usize>::default();
        for command in commands {
            *unfinished.entry(&command.name).or_default() += 1;
        }
        // The first order that is left is what the rest are waiting for.
        let mut queue = commands.iter().peekable();
        while !pending.is_empty() {
            while queue
                .next_if(|command| !pending.contains_key(&command.service))
                .is_some()
            {}
            let outcome = match self.next(queue.peek().copied(), pending.len())? {
                Some(News::Outcome(outcome)) => outcome,
                None if self.began.elapsed() >= self.timeout => {
                    for command in queue.filter(|command| pending.contains_key(&command.service)) {
                        self.report_timeout(command)?;
                    }
                    return Ok(false);
                }
                _ => continue,
            };
            let (Some(aim), Some(command)) = (
                pending.remove(&outcome.service),
                by_key.get(&outcome.service),
            ) else {
                continue;
            };
            if aim == Aim::Release {
                continue;
            }
            if !outcome.reached {
                self.report_failure(command, aim, &outcome);
                return Ok(false);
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
                return Ok(false);
            }
            let left = unfinished.entry(&command.name).or_default();
            *left = left.saturating_sub(1);
            if *left == 0 {
                self.report_success(command, outcome.state);
            }
        }
        Ok(true)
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
            if (details.log_failures == 0 && !is_young) || self.began.elapsed() >= self.timeout {
                break;
            }
            thread::sleep(LOGGER_POLL_INTERVAL);
        }
        Ok(None)
    }

    fn next(&mut self, awaited: Option<&PlannedCommand>, count: usize) -> Result<Option<News>, Error> {
        let waited = self.began.elapsed();
        let may_show = !self.quiet && io::stderr().is_terminal();
        if may_show && waited >= PROGRESS_DELAY && !std::mem::replace(&mut self.shows_progress, true) {
            self.feed.subscribe()?;
        }
        if let Some(command) = awaited.filter(|_| self.shows_progress && waited < self.timeout) {
            let others = if count > 1 {
                format!(" and {} more", count - 1)
            } else {
                String::new()
            };
            let state = describe(self.inspect(command.service)?.as_ref());
            // Wrapping is off meanwhile, so that a long line too can be wiped.
            let text = format!(
                "\x1b[?7lwaiting for {}{others}: {state}\x1b[?7h",
                escaped(&command.name)
            );
            cli::eprint(text.as_bytes());
        }
        let until = if may_show && !self.shows_progress {
            PROGRESS_DELAY.min(self.timeout)
        } else {
            self.timeout
        };
        let news = self.feed.next(Some(until.saturating_sub(waited)));
        if self.shows_progress {
            cli::eprint(b"\r\x1b[K");
        }
        news
    }

    /// `None` for a service that perpd does not supervise.
    fn inspect(&mut self, service: ServiceKey) -> Result<Option<Details>, Error> {
        match self.client.inspect(service) {
            Err(Error::Refused(ErrorCode::ENOTDIR)) => Ok(None),
            details => details.map(Some),
        }
    }

    fn report_timeout(&mut self, command: &PlannedCommand) -> Result<(), Error> {
        let details = self.inspect(command.service)?;
        let (state, remedy) = (
            describe(details.as_ref()),
            details.as_ref().map_or("", advice::for_timeout),
        );
        report_error(
            &command.name,
            format_args!(
                "after {} it is still {state}{remedy}",
                HumanDuration(self.timeout)
            ),
        );
        Ok(())
    }

    fn report_success(&self, command: &PlannedCommand, state: State) {
        if !self.quiet {
            cli::eprint(&line("", &command.name, format_args!(": {state}")));
        }
    }

    fn report_failure(&mut self, command: &PlannedCommand, aim: Aim, outcome: &proto::Outcome) {
        let reason = escaped(outcome.reason.as_deref().unwrap_or_default());
        if aim == Aim::Stop {
            return report_error(&command.name, "it was ordered up again before it had stopped");
        }
        // The log of an earlier run explains no bad setting.
        let has_run = outcome.end.is_some() || outcome.state == State::Stopping;
        let lines = if has_run {
            self.last_lines(command)
        } else {
            Vec::new()
        };
        report_error(
            &command.name,
            format_args!(
                "{reason}{}",
                advice::for_failure(outcome, !lines.is_empty())
            ),
        );
        for text in lines
            .split(|&byte| byte == b'\n')
            .filter(|text| !text.is_empty())
        {
            let text = for_display(text, Colours::suited_to(&std::io::stderr()));
            cli::eprint(&[b"  | ", &text[..], b"\n"].concat());
        }
    }

    fn last_lines(&mut self, command: &PlannedCommand) -> Vec<u8> {
        let Some(logger) = self
            .client
            .query(command.service)
            .ok()
            .and_then(|status| status.log)
        else {
            return Vec::new();
        };
        thread::sleep(LOGGER_FLUSH_DELAY);
        let path = log_dir::find(&command.name, logger.pid).ok();
        path
            .and_then(|path| Reader::open(&path, LOG_LINES).ok())
            .map(|(_, lines)| lines)
            .unwrap_or_default()
    }
}

/// Main's state, with its reason.
fn describe(details: Option<&Details>) -> String {
    let Some(Details { state, reason, .. }) = details else {
        return State::Inactive.to_string();
    };
    format!(
        "{state} ({})",
        escaped(reason.as_deref().unwrap_or("in its first second"))
    )
}
