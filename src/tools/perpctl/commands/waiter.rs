//! Sends the commands of `start`, `stop` and `restart` to perpd, waits for their outcomes, and
//! reports each on stderr.

use std::ffi::OsStr;
use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use super::{advice, complain, line};
use crate::client::{Client, Error, Feed, News};
use crate::collections::Map;
use crate::error::SystemError;
use crate::lasagna::tain::Tain;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::Reader;
use crate::proto::{Aim, Details, ErrorCode, ServiceKey, State};
use crate::text::duration::HumanDuration;
use crate::text::escaped;
use crate::tools::common::plan::Order;
use crate::tools::common::target::DaemonTarget;
use crate::tools::common::{log_dir, plan};
use crate::{cli, proto};

/// After this, a terminal is shown what the wait is for. An ordinary start takes one second.
const LONG_WAIT: Duration = Duration::from_millis(1500);

/// The last words of a main are still on their way through its logger when it ends.
const LOGGER_LAG: Duration = Duration::from_millis(100);

const LOG_LINES: usize = 10;

/// A logger that cannot start has usually ended by this age.
const LOGGER_PROBATION: Duration = Duration::from_millis(100);
const LOGGER_LOOK_GAP: Duration = Duration::from_millis(20);

/// How a command waits.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    pub(super) site: &'a DaemonTarget,
    pub(super) began: Instant,
    pub(super) timeout: Duration,
    pub(super) quiet: bool,
}

impl Terms<'_> {
    /// Sends the orders, and waits. `false` at the first failure, or at the timeout.
    pub(super) fn carry_out(
        self,
        perpd: &mut Client,
        orders: &[Order],
    ) -> Result<bool, SystemError> {
        let Self {
            site,
            began,
            timeout,
            quiet,
        } = self;
        let mut run = || {
            let feed = perpd.feed()?;
            let mut vigil = Waiter {
                perpd,
                feed,
                began,
                timeout,
                quiet,
                is_showing: false,
            };
            let mut releases = Vec::new();
            for order in orders.iter().filter(|order| order.is_leaving) {
                releases.push((order.service, Aim::Release));
            }
            let requests: Vec<_> = plan::sending_sequence(orders)
                .iter()
                .map(|order| (order.service, order.aim))
                .collect();
            Ok(vigil.keep(orders, &releases)? && vigil.keep(orders, &requests)?)
        };
        run().map_err(|error| site.failure(error))
    }
}

struct Waiter<'a> {
    perpd: &'a mut Client,
    feed: Feed,
    began: Instant,
    timeout: Duration,
    quiet: bool,
    /// It has subscribed to events, to keep a line on the terminal true.
    is_showing: bool,
}

impl Waiter<'_> {
    /// Sends requests for some of the orders. `false` at the first failure, or at the timeout.
    fn keep(&mut self, orders: &[Order], requests: &[(ServiceKey, Aim)]) -> Result<bool, Error> {
        self.feed.wait(requests)?;
        let mut pending: Map<_, _> = requests.iter().copied().collect();
        let by_key: Map<_, _> = orders.iter().map(|order| (order.service, order)).collect();
        // After a replacement one name has several orders, and is through when all of them are.
        let mut unfinished = Map::<&OsStr, usize>::default();
        for order in orders {
            *unfinished.entry(&order.name).or_default() += 1;
        }
        // The first order that is left is what the rest are waiting for.
        let mut queue = orders.iter().peekable();
        while !pending.is_empty() {
            while queue
                .next_if(|order| !pending.contains_key(&order.service))
                .is_some()
            {}
            let outcome = match self.next(queue.peek().copied(), pending.len())? {
                Some(News::Outcome(outcome)) => outcome,
                None if self.began.elapsed() >= self.timeout => {
                    for order in queue.filter(|order| pending.contains_key(&order.service)) {
                        self.tell_of_timeout(order)?;
                    }
                    return Ok(false);
                }
                _ => continue,
            };
            let (Some(aim), Some(order)) = (
                pending.remove(&outcome.service),
                by_key.get(&outcome.service),
            ) else {
                continue;
            };
            if aim == Aim::Release {
                continue;
            }
            if !outcome.reached {
                self.tell_of_failure(order, aim, &outcome);
                return Ok(false);
            }
            if aim != Aim::Stop
                && let Some(failure) = self.logger_failure(order.service)?
            {
                complain(
                    &order.name,
                    format_args!(
                        "{}; see perpd's output, and 'perpctl lint'",
                        escaped(&failure)
                    ),
                );
                return Ok(false);
            }
            let left = unfinished.entry(&order.name).or_default();
            *left = left.saturating_sub(1);
            if *left == 0 {
                self.tell_of_success(order, outcome.state);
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
                logger.pid.is_some() && Tain::now().abs_diff(logger.since) < LOGGER_PROBATION;
            if (details.log_failures == 0 && !is_young) || self.began.elapsed() >= self.timeout {
                break;
            }
            thread::sleep(LOGGER_LOOK_GAP);
        }
        Ok(None)
    }

    fn next(&mut self, awaited: Option<&Order>, count: usize) -> Result<Option<News>, Error> {
        let waited = self.began.elapsed();
        let may_show = !self.quiet && io::stderr().is_terminal();
        if may_show && waited >= LONG_WAIT && !std::mem::replace(&mut self.is_showing, true) {
            self.feed.subscribe()?;
        }
        if let Some(order) = awaited.filter(|_| self.is_showing && waited < self.timeout) {
            let others = if count > 1 {
                format!(" and {} more", count - 1)
            } else {
                String::new()
            };
            let state = describe(self.inspect(order.service)?.as_ref());
            // Wrapping is off meanwhile, so that a long line too can be wiped.
            let text = format!(
                "\x1b[?7lwaiting for {}{others}: {state}\x1b[?7h",
                escaped(&order.name)
            );
            cli::eprint(text.as_bytes());
        }
        let until = if may_show && !self.is_showing {
            LONG_WAIT.min(self.timeout)
        } else {
            self.timeout
        };
        let news = self.feed.next(Some(until.saturating_sub(waited)));
        if self.is_showing {
            cli::eprint(b"\r\x1b[K");
        }
        news
    }

    /// `None` for a service that perpd does not supervise.
    fn inspect(&mut self, service: ServiceKey) -> Result<Option<Details>, Error> {
        match self.perpd.inspect(service) {
            Err(Error::Refused(ErrorCode::ENOTDIR)) => Ok(None),
            details => details.map(Some),
        }
    }

    fn tell_of_timeout(&mut self, order: &Order) -> Result<(), Error> {
        let details = self.inspect(order.service)?;
        let (state, remedy) = (
            describe(details.as_ref()),
            details.as_ref().map_or("", advice::for_timeout),
        );
        complain(
            &order.name,
            format_args!(
                "after {} it is still {state}{remedy}",
                HumanDuration(self.timeout)
            ),
        );
        Ok(())
    }

    fn tell_of_success(&self, order: &Order, state: State) {
        if !self.quiet {
            cli::eprint(&line("", &order.name, format_args!(": {state}")));
        }
    }

    fn tell_of_failure(&mut self, order: &Order, aim: Aim, outcome: &proto::Outcome) {
        let reason = escaped(outcome.reason.as_deref().unwrap_or_default());
        if aim == Aim::Stop {
            return complain(&order.name, "it was ordered up again before it had stopped");
        }
        // The log of an earlier run explains no bad setting.
        let has_run = outcome.end.is_some() || outcome.state == State::Stopping;
        let lines = if has_run {
            self.last_lines(order)
        } else {
            Vec::new()
        };
        complain(
            &order.name,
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

    fn last_lines(&mut self, order: &Order) -> Vec<u8> {
        let Some(logger) = self
            .perpd
            .query(order.service)
            .ok()
            .and_then(|status| status.log)
        else {
            return Vec::new();
        };
        thread::sleep(LOGGER_LAG);
        let place = log_dir::find(&order.name, logger.pid).ok();
        place
            .and_then(|place| Reader::open(&place, LOG_LINES).ok())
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
