//! `start`, `stop` and `restart`: the orders are given at once, and perpd says when each is through.

use std::ffi::{OsStr, OsString};
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use nix::errno::Errno;

use super::waiter::Terms;
use super::{SharedOptions, complain, enter};
use crate::cli::{Checked, Exit, Failure, Outcome, checked};
use crate::client::Client;
use crate::error::SystemError;
use crate::proto::{Aim, ServiceKey};
use crate::text::duration;
use crate::tools::common::plan::{self, Order, Problems};
use crate::tools::common::query::StatusQuery;
use crate::tools::common::target::DaemonTarget;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// How long a perpd may take to open its socket.
const DAEMON_LAG: Duration = Duration::from_millis(500);

pub(crate) const START_USAGE: &str = "perpctl start [options] sv ...";

pub(crate) const START_NOTES: &str = "\
A service that is not active is activated, and so also starts after a reboot.
If one fails, this prints the reason and the end of its log, and exits 1.

Examples:
  perpctl start web
  perpctl start --timeout 2m db web";

pub(crate) const STOP_USAGE: &str = "perpctl stop [options] sv ...";

pub(crate) const STOP_NOTES: &str = "\
A stopped service stays active, and starts again when perpd does. To keep it
down after a reboot, use 'perpctl X'. Of several services, each is stopped
after those that need it.

Examples:
  perpctl stop web
  perpctl stop --timeout 10s web || perpctl kill web";

pub(crate) const RESTART_USAGE: &str = "perpctl restart [options] sv ...";

pub(crate) const RESTART_NOTES: &str = "\
The settings are read again. If they are bad, the service is left running, and
this exits 1. What a service needs is started, but not restarted.

Examples:
  perpctl restart web
  perpctl restart --timeout 2m db web";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Wait this long, as in 500ms, 10s or 2m [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = checked(parse_timeout))]
    pub(crate) timeout: Option<Checked<Duration>>,
    /// The services
    #[arg(value_name = "SV")]
    services: Vec<OsString>,
}

pub(crate) fn parse_timeout(text: &OsStr) -> Result<Duration, String> {
    match text.to_str().and_then(duration::parse) {
        Some(timeout) if !timeout.is_zero() => Ok(timeout),
        _ => Err("a duration such as 500ms, 10s or 2m".to_owned()),
    }
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions, aim: Aim) -> Outcome {
    let timeout = arguments.timeout.unwrap_or(Ok(DEFAULT_TIMEOUT))?;
    if arguments.services.is_empty() {
        return Err(Failure::usage("no service was named"));
    }
    let site = enter(shared)?;
    let mut perpd = StatusQuery::with_client(&site, connect_patiently(&site)?);
    let mut orders = match plan::plan(&mut perpd, &arguments.services, aim)? {
        Ok(orders) => orders,
        Err(problems) => return refuse(problems, Exit::System),
    };
    let terms = Terms {
        site: &site,
        began: Instant::now(),
        timeout,
        quiet: shared.quiet,
    };

    // A scan stops a replaced service at once, before its needs or the new settings are looked at.
    if orders.iter().any(|order| order.replaces_another) {
        let flaws = flaws_of_replacements(&orders);
        if !flaws.is_empty() {
            return refuse(flaws, Exit::No);
        }
        if aim == Aim::Restart
            && arguments.services.len() > 1
            && let Ok(stops) = plan::plan(&mut perpd, &arguments.services, Aim::Stop)?
            && !(Terms {
                quiet: true,
                ..terms
            })
            .carry_out(&mut perpd.client, &stops)?
        {
            return Ok(Exit::No);
        }
    }
    let problems = plan::activate(&mut perpd, &mut orders)?;
    if !problems.is_empty() {
        return refuse(problems, Exit::System);
    }
    Ok(if terms.carry_out(&mut perpd.client, &orders)? {
        Exit::Success
    } else {
        Exit::No
    })
}

fn refuse(problems: Problems, exit: Exit) -> Outcome {
    for (name, problem) in &problems {
        complain(name, problem);
    }
    Ok(exit)
}

fn flaws_of_replacements(orders: &[Order]) -> Problems {
    let mut flaws = Problems::new();
    for order in orders.iter().filter(|order| order.replaces_another) {
        if let Some(flaw) = order.flaw() {
            flaws.push((
                order.name.clone(),
                format!("{flaw}; the directory that it replaces is left as it is"),
            ));
        }
    }
    flaws
}

/// The line before may have been `perpd &`, and the one before that may have killed another, which
/// listens for a moment longer.
fn connect_patiently(site: &DaemonTarget) -> Result<Client, SystemError> {
    let began = Instant::now();
    loop {
        let nothing = ServiceKey {
            device: 0,
            inode: 0,
        };
        match site
            .connect()
            .and_then(|mut perpd| site.answer(perpd.query(nothing)).map(|_| perpd))
        {
            Err(error)
                if matches!(
                    error.cause.0,
                    Errno::ENOENT | Errno::ECONNREFUSED | Errno::ECONNRESET
                ) && began.elapsed() < DAEMON_LAG =>
            {
                thread::sleep(DAEMON_LAG / 25);
            }
            outcome => return outcome,
        }
    }
}
