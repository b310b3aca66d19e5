//! `start`, `stop` and `restart`: the orders are given at once, and perpd says when each is through.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use nix::errno::Errno;

use super::orders::{self, Order, Problems};
use super::{SharedOptions, complain, enter, line};
use crate::cli::{self, Checked, Exit, Failure, Outcome, checked};
use crate::client::{Client, Error, Feed, News};
use crate::collections::Map;
use crate::log::colour::{Colours, for_display};
use crate::log::reading::Reader;
use crate::proto::{self, Aim, End, ErrorCode, ServiceKey, State};
use crate::text::duration::{self, Span};
use crate::text::{SystemError, shown};
use crate::tools::log_place;
use crate::tools::site::Site;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// After this, a terminal is shown what the wait is for. An ordinary start takes one second.
const LONG_WAIT: Duration = Duration::from_millis(1500);

/// The last words of a main are still on their way through its logger when it ends.
const LOGGER_LAG: Duration = Duration::from_millis(100);

/// How long a perpd may take to open its socket.
const DAEMON_LAG: Duration = Duration::from_millis(500);

const LOG_LINES: usize = 10;

const STUCK: &str = "; 'perpctl kill' ends it, as a stop-timeout in service.conf would";

pub(super) const START_USAGE: &str = "perpctl start [options] sv ...";

pub(super) const START_NOTES: &str = "\
A service that is not active is activated, and so also starts after a reboot.
If one fails, this prints the reason and the end of its log, and exits 1.

Examples:
  perpctl start web
  perpctl start --timeout 2m db web";

pub(super) const STOP_USAGE: &str = "perpctl stop [options] sv ...";

pub(super) const STOP_NOTES: &str = "\
A stopped service stays active, and starts again when perpd does. To keep it
down after a reboot, use 'perpctl X'.

Examples:
  perpctl stop web
  perpctl stop --timeout 10s web || perpctl kill web";

pub(super) const RESTART_USAGE: &str = "perpctl restart [options] sv ...";

pub(super) const RESTART_NOTES: &str = "\
The settings are read again. If they are bad, the service is left running, and
this exits 1. What a service needs is started, but not restarted.

Examples:
  perpctl restart web
  perpctl restart --timeout 2m db web";

#[derive(Args)]
pub(in crate::tools) struct Arguments {
    /// Wait this long, as in 500ms, 10s or 2m [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = checked(parse_timeout))]
    pub(super) timeout: Option<Checked<Duration>>,
    /// The services
    #[arg(value_name = "SV")]
    services: Vec<OsString>,
}

pub(super) fn parse_timeout(text: &OsStr) -> Result<Duration, String> {
    match text.to_str().and_then(duration::parse) {
        Some(timeout) if !timeout.is_zero() => Ok(timeout),
        _ => Err("a duration such as 500ms, 10s or 2m".to_owned()),
    }
}

pub(super) fn run(arguments: Arguments, shared: &SharedOptions, aim: Aim) -> Outcome {
    let timeout = arguments.timeout.unwrap_or(Ok(DEFAULT_TIMEOUT))?;
    if arguments.services.is_empty() {
        return Err(Failure::usage("no service was named"));
    }
    let site = enter(shared)?;
    let mut perpd = connect_patiently(&site)?;
    let refuse = |problems: Problems| {
        problems.iter().for_each(|(name, problem)| complain(name, problem));
        Ok(Exit::System)
    };
    let mut orders = match orders::plan(arguments.services.iter(), aim) {
        Ok(orders) => orders,
        Err(problems) => return refuse(problems),
    };
    let problems = orders::activate(&site, &mut perpd, &mut orders)?;
    if !problems.is_empty() {
        return refuse(problems);
    }

    let feed = perpd.feed().map_err(|error| site.failure(error))?;
    let quiet = shared.quiet;
    let mut vigil =
        Vigil { site: &site, perpd, feed, began: Instant::now(), timeout, quiet, is_showing: false };
    let leaving = orders.iter().filter(|order| order.is_leaving).map(|order| (order, Aim::Release));
    let is_done = vigil.keep(leaving)? && vigil.keep(orders.iter().map(|order| (order, order.aim)))?;
    Ok(if is_done { Exit::Success } else { Exit::No })
}

/// The line before may have been `perpd &`, and the one before that may have killed another, which
/// listens for a moment longer.
fn connect_patiently(site: &Site) -> Result<Client, SystemError> {
    let began = Instant::now();
    loop {
        let nothing = ServiceKey { device: 0, inode: 0 };
        match site.connect().and_then(|mut perpd| site.answer(perpd.query(nothing)).map(|_| perpd)) {
            Err(error)
                if matches!(error.cause.0, Errno::ENOENT | Errno::ECONNREFUSED | Errno::ECONNRESET)
                    && began.elapsed() < DAEMON_LAG =>
            {
                thread::sleep(DAEMON_LAG / 25);
            }
            outcome => return outcome,
        }
    }
}

struct Vigil<'a> {
    site: &'a Site,
    perpd: Client,
    feed: Feed,
    began: Instant,
    timeout: Duration,
    quiet: bool,
    /// It has subscribed to events, to keep a line on the terminal true.
    is_showing: bool,
}

impl Vigil<'_> {
    /// `false` at the first failure, or at the timeout.
    fn keep<'o>(&mut self, aims: impl Iterator<Item = (&'o Order, Aim)>) -> Result<bool, SystemError> {
        let aims: Vec<_> = aims.collect();
        let requests: Vec<_> = aims.iter().map(|(order, aim)| (order.service, *aim)).collect();
        self.feed.wait(&requests).map_err(|error| self.site.failure(error))?;
        let mut pending: Map<_, _> = aims.iter().map(|&(order, aim)| (order.service, (order, aim))).collect();
        // Needs come first, so the first that is left is what the rest are waiting for.
        let mut queue = aims.iter().map(|(order, _)| order).peekable();
        while !pending.is_empty() {
            while queue.next_if(|order| !pending.contains_key(&order.service)).is_some() {}
            let news = self.next(queue.peek().copied().copied(), pending.len());
            match news.map_err(|error| self.site.failure(error))? {
                Some(News::Outcome(outcome)) => match pending.remove(&outcome.service) {
                    Some((_, Aim::Release)) | None => {}
                    Some((order, _)) if outcome.reached => self.tell_of_success(order, outcome.state),
                    Some((order, aim)) => {
                        self.tell_of_failure(order, aim, &outcome);
                        return Ok(false);
                    }
                },
                None if self.began.elapsed() >= self.timeout => {
                    for order in queue.filter(|order| pending.contains_key(&order.service)) {
                        let (state, text) =
                            self.describe(order.service).map_err(|error| self.site.failure(error))?;
                        let remedy = if state == State::Stopping { STUCK } else { "" };
                        complain(
                            &order.name,
                            format_args!("after {} it is still {text}{remedy}", Span(self.timeout)),
                        );
                    }
                    return Ok(false);
                }
                _ => {}
            }
        }
        Ok(true)
    }

    fn next(&mut self, awaited: Option<&Order>, count: usize) -> Result<Option<News>, Error> {
        let waited = self.began.elapsed();
        let may_show = !self.quiet && io::stderr().is_terminal();
        if may_show && waited >= LONG_WAIT && !std::mem::replace(&mut self.is_showing, true) {
            self.feed.subscribe()?;
        }
        if let Some(order) = awaited.filter(|_| self.is_showing && waited < self.timeout) {
            let others = if count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            let (_, state) = self.describe(order.service)?;
            // Wrapping is off meanwhile, so that a long line too can be wiped.
            let text = format!("\x1b[?7lwaiting for {}{others}: {state}\x1b[?7h", shown(&order.name));
            cli::remark(text.as_bytes());
        }
        let until = if may_show && !self.is_showing { LONG_WAIT.min(self.timeout) } else { self.timeout };
        let news = self.feed.next(Some(until.saturating_sub(waited)));
        if self.is_showing {
            cli::remark(b"\r\x1b[K");
        }
        news
    }

    fn describe(&mut self, service: ServiceKey) -> Result<(State, String), Error> {
        let (state, reason) = match self.perpd.inspect(service) {
            Err(Error::Refused(ErrorCode::ENOTDIR)) => {
                return Ok((State::Inactive, State::Inactive.to_string()));
            }
            details => details.map(|details| (details.state, details.reason))?,
        };
        Ok((state, format!("{state} ({})", shown(reason.as_deref().unwrap_or("in its first second")))))
    }

    fn tell_of_success(&self, order: &Order, state: State) {
        if !self.quiet {
            cli::remark(&line("", &order.name, format_args!(": {state}")));
        }
    }

    fn tell_of_failure(&mut self, order: &Order, aim: Aim, outcome: &proto::Outcome) {
        let reason = shown(outcome.reason.as_deref().unwrap_or_default());
        if aim == Aim::Stop {
            return complain(&order.name, "it was ordered up again before it had stopped");
        }
        // The log of an earlier run explains no bad setting.
        let has_run = outcome.end.is_some() || outcome.state == State::Stopping;
        let lines = if has_run { self.last_lines(order) } else { Vec::new() };
        complain(&order.name, format_args!("{reason}{}", advice(outcome, !lines.is_empty())));
        for text in lines.split(|&byte| byte == b'\n').filter(|text| !text.is_empty()) {
            let text = for_display(text, Colours::suited_to(&std::io::stderr()));
            cli::remark(&[b"  | ", &text[..], b"\n"].concat());
        }
    }

    fn last_lines(&mut self, order: &Order) -> Vec<u8> {
        let Some(logger) = self.perpd.query(order.service).ok().and_then(|status| status.log) else {
            return Vec::new();
        };
        thread::sleep(LOGGER_LAG);
        let place = log_place::find(&order.name, logger.pid).ok();
        place
            .and_then(|place| Reader::open(&place, LOG_LINES).ok())
            .map(|(_, lines)| lines)
            .unwrap_or_default()
    }
}

/// What to do about it, where the reason does not say.
fn advice(outcome: &proto::Outcome, has_log: bool) -> &'static str {
    let reason = outcome.reason.as_deref().unwrap_or_default();
    match (outcome.end, outcome.state) {
        (Some(End::Code(0)), _) => {
            "; a daemon must stay in the foreground and not fork, and a one-shot needs 'ready = exit' in service.conf"
        }
        (Some(End::Code(126)), _) => {
            ", as a shell does when a program cannot be executed; check that program's mode"
        }
        (Some(End::Code(127)), _) => {
            ", as a shell does when a program is not found; install it, or give its full path in the script"
        }
        (Some(_), _) if has_log => "; its log ends:",
        (Some(_), _) => "; look for what it printed in perpd's output, or wherever its logger puts it",
        (None, _) if reason.ends_with("not an active service") => {
            "; correct 'needs' in its service.conf, or see 'perpctl lint'"
        }
        (None, _) if reason.ends_with("(EADDRINUSE)") => {
            "; stop what listens there, or change 'listen' in service.conf"
        }
        (None, _) if reason.contains(" -> ") => "; take one of these out of 'needs' in its service.conf",
        (None, State::Paused) if reason.starts_with("it was paused") => "; use 'perpctl continue'",
        (None, _) => "",
    }
}
