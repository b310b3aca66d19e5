//! `perpctl start`, `stop` and `restart`. `common::plan` decides which services get a command, and
//! `waiter` sends all the commands at once and waits for perpd to report their outcomes.

use std::ffi::OsStr;
use std::thread;
use std::time::{Duration, Instant};

use clap::Args;
use nix::errno::Errno;

use super::selection::{Scope, Services};
use super::waiter::WaitOptions;
use super::{SharedOptions, enter, report_error};
use crate::cli::{self, Checked, CliResult, Exit, Failure, checked};
use crate::client::Client;
use crate::error::SystemError;
use crate::proto::{Aim, ServiceKey};
use crate::text::duration;
use crate::tools::common::operand::listed;
use crate::tools::common::plan::{self, PlannedCommand, Problems};
use crate::tools::common::query::StatusQuery;
use crate::tools::common::target::DaemonTarget;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// How long to wait for a perpd that has just been started to open its socket.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);
const CONNECT_RETRY_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) const START_USAGE: &str = "perpctl start [options] sv ...";

pub(crate) const START_NOTES: &str = "\
A named service that is not active is activated, and so also starts after a
reboot. Patterns and --all select only the services that are active.
If one fails, this prints the reason and the end of its log, and exits 1.

Examples:
  perpctl start web
  perpctl start --timeout 2m db web";

pub(crate) const STOP_USAGE: &str = "perpctl stop [options] sv ...";

pub(crate) const STOP_NOTES: &str = "\
A stopped service stays active, and starts again when perpd does. To keep it
down after a reboot, use 'perpctl X'. Of several services, each is stopped
after its dependents.

Examples:
  perpctl stop 'web*'
  perpctl stop --timeout 10s web || perpctl kill web";

pub(crate) const RESTART_USAGE: &str = "perpctl restart [options] sv ...";

pub(crate) const RESTART_NOTES: &str = "\
The settings are read again. If they are invalid, the service is left running,
and this exits 1. Dependencies are started, but not restarted.

Examples:
  perpctl restart --all
  perpctl restart --timeout 2m db web";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Wait this long, as in 500ms, 10s or 2m [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = checked(parse_timeout))]
    pub(crate) timeout: Option<Checked<Duration>>,
    #[command(flatten)]
    services: Services,
}

pub(crate) fn parse_timeout(text: &OsStr) -> Result<Duration, String> {
    match text.to_str().and_then(duration::parse) {
        Some(timeout) if !timeout.is_zero() => Ok(timeout),
        _ => Err("a duration such as 500ms, 10s or 2m".to_owned()),
    }
}

pub(crate) fn run(arguments: Arguments, shared: &SharedOptions, aim: Aim) -> CliResult {
    let timeout = arguments.timeout.unwrap_or(Ok(DEFAULT_TIMEOUT))?;
    if arguments.services.operands.is_empty() && !arguments.services.all {
        return Err(Failure::usage("no service was named"));
    }
    let daemon = enter(shared)?;
    let mut query = StatusQuery::with_client(&daemon, connect_with_retries(&daemon)?);
    let scope = if aim == Aim::Stop {
        Scope::Supervised
    } else {
        Scope::Active
    };
    let selection = arguments.services.select(scope, Some(&mut query))?;
    if aim != Aim::Stop && !selection.skipped.is_empty() {
        let message = format!(
            "an inactive service starts only if it is named, so these are skipped: {}",
            listed(&selection.skipped)
        );
        if selection.services.is_empty() {
            return Err(Failure::fatal(message));
        }
        if !shared.quiet {
            cli::warn(message);
        }
    }
    let names = selection.into_names();
    let mut commands = match plan::plan(&mut query, &names, aim)? {
        Ok(commands) => commands,
        Err(problems) => return fail_with(problems, Exit::System),
    };
    let options = WaitOptions {
        daemon: &daemon,
        began: Instant::now(),
        timeout,
        quiet: shared.quiet,
    };

    // If a directory has replaced another, the scan that `activate` triggers stops the old service
    // at once, without regard to dependencies or to the new settings. So check the settings first,
    // and stop several services in the proper order.
    if commands.iter().any(|command| command.replaces_another) {
        let errors = settings_errors_of_replacements(&commands);
        if !errors.is_empty() {
            return fail_with(errors, Exit::Negative);
        }
        if aim == Aim::Restart
            && names.len() > 1
            && let Ok(stops) = plan::plan(&mut query, &names, Aim::Stop)?
        {
            let quiet_options = WaitOptions {
                quiet: true,
                ..options
            };
            if quiet_options.send_and_wait(&mut query.client, &stops)? != Exit::Success {
                return Ok(Exit::Negative);
            }
        }
    }
    let problems = plan::activate(&mut query, &mut commands)?;
    if !problems.is_empty() {
        return fail_with(problems, Exit::System);
    }
    Ok(options.send_and_wait(&mut query.client, &commands)?)
}

/// Reports each problem on stderr, and returns `exit`.
fn fail_with(problems: Problems, exit: Exit) -> CliResult {
    for (name, problem) in &problems {
        report_error(name, problem);
    }
    Ok(exit)
}

fn settings_errors_of_replacements(commands: &[PlannedCommand]) -> Problems {
    let mut errors = Problems::new();
    for command in commands.iter().filter(|command| command.replaces_another) {
        if let Some(settings_error) = command.settings_error() {
            errors.push((
                command.name.clone(),
                format!("{settings_error}; the directory that it replaces is left as it is"),
            ));
        }
    }
    errors
}

/// Connects to a perpd that may be starting. A script's previous line may have been `perpd &`, and
/// the one before that may have killed another perpd, whose socket stays open a moment longer.
fn connect_with_retries(daemon: &DaemonTarget) -> Result<Client, SystemError> {
    let began = Instant::now();
    loop {
        let error = match connect_and_probe(daemon) {
            Ok(client) => return Ok(client),
            Err(error) => error,
        };
        let may_be_starting = matches!(
            error.errno(),
            Errno::ENOENT | Errno::ECONNREFUSED | Errno::ECONNRESET
        );
        if !may_be_starting || began.elapsed() >= CONNECT_TIMEOUT {
            return Err(error);
        }
        thread::sleep(CONNECT_RETRY_INTERVAL);
    }
}

/// Connects, and makes sure that perpd is alive by asking about a service that cannot exist.
fn connect_and_probe(daemon: &DaemonTarget) -> Result<Client, SystemError> {
    let no_service = ServiceKey {
        device: 0,
        inode: 0,
    };
    let mut client = daemon.connect()?;
    let _refusal = daemon.answer(client.query(no_service))?;
    Ok(client)
}
