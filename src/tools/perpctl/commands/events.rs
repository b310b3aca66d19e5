//! `perpctl events`: prints a line for each change of state, as it happens.

use std::io::ErrorKind;
use std::path::Path;

use clap::Args;

use super::selection::{Services, is_pattern};
use super::{SharedOptions, enter, report_error};
use crate::cli;
use crate::cli::{CliResult, Exit, Failure};
use crate::client::{Error, News};
use crate::collections::Set;
use crate::proto::{Event, ServiceKey};
use crate::sys::pattern;
use crate::text::escaped;
use crate::text::json::Value;
use crate::tools::common::query::StatusQuery;
use crate::tools::common::{formats, operand};

pub(crate) const USAGE: &str = "perpctl events [options] [sv ...]";

pub(crate) const NOTES: &str = "\
With no service named, it follows them all. A pattern also matches services that
are created later. It runs until it is interrupted, or until perpd ends.

Examples:
  perpctl events web db
  perpctl events --json | jq -r 'select(.state == \"failed\") | .name'";

#[derive(Args)]
pub(crate) struct Arguments {
    /// Print a JSON object on each line
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    services: Services,
}

pub(crate) fn run(arguments: &Arguments, shared: &SharedOptions) -> CliResult {
    let daemon = enter(shared)?;
    let mut query = StatusQuery::new(&daemon)?;
    let mut keys = Set::default();
    let mut names = Set::default();
    let selected = arguments.services.names_unless_all(Some(&mut query))?;
    let mut patterns = arguments.services.operands.clone();
    patterns.retain(|operand| is_pattern(operand));
    for name in &selected {
        match operand::examine_or_suggest(name) {
            Ok(directory) => _ = keys.insert(ServiceKey::from(&directory)),
            Err(_) if !query.find_replaced(name)?.is_empty() => {}
            Err(problem) => {
                report_error(name, problem);
                return Ok(Exit::System);
            }
        }
        // Events are also matched by name, because a directory that replaces this one later will
        // have another key.
        if let Some(file_name) = Path::new(name).file_name() {
            names.insert(file_name);
        }
    }
    let mut feed = query.client.feed().map_err(|error| daemon.failure(error))?;
    feed.subscribe().map_err(|error| daemon.failure(error))?;

    let is_json = arguments.json;
    let is_wanted = |event: &Event| {
        selected.is_empty()
            || keys.contains(&event.service)
            || names.contains(&*event.name)
            || patterns
                .iter()
                .any(|pattern| pattern::matches(pattern, &event.name))
    };
    loop {
        let text = match feed.next(None) {
            Ok(Some(News::Event(event))) if !is_wanted(&event) => continue,
            Ok(Some(News::Event(event))) if is_json => formats::json_event(&event),
            Ok(Some(News::Event(event))) => describe(&event),
            Ok(Some(News::Missed(count))) if is_json => Value::object()
                .with("missed", Value::literal(count))
                .to_string(),
            Ok(Some(News::Missed(count))) => {
                format!("({count} events were missed, as they were not read in time)")
            }
            Ok(_) => continue,
            Err(Error::Io(error)) if error.kind() == ErrorKind::ConnectionReset => {
                return Err(Failure::fatal(format_args!(
                    "perpd on {} has closed the connection",
                    daemon.described()
                )));
            }
            Err(error) => return Err(daemon.failure(error).into()),
        };
        cli::print((text + "\n").as_bytes())?;
    }
}

fn describe(event: &Event) -> String {
    let time = formats::time_of(event);
    let process = formats::process_of(event);
    let mut text = format!("{time} {} {process} {}", escaped(&event.name), event.state);
    if let Some(pid) = event.pid {
        text += &format!(" (pid {pid})");
    }
    if let Some(reason) = &event.reason {
        text += &format!(": {}", escaped(reason));
    }
    text
}
