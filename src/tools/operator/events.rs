//! `events`: a line for each change of state, as it happens.

use std::io::ErrorKind;
use std::path::Path;

use super::{complain, enter, operands};
use crate::cli::{self, Arguments, Exit, Failure, Outcome};
use crate::client::{Error, News};
use crate::collections::Set;
use crate::proto::{Event, ServiceKey};
use crate::text::shown;
use crate::tools::{formats, operand};

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let site = enter(arguments)?;
    let mut feed = site.connect()?.feed().map_err(|error| site.failure(error))?;
    let (mut keys, mut names) = (Set::default(), Set::default());
    for name in operands(arguments) {
        match operand::examine_or_suggest(name) {
            Ok(directory) => keys.insert(ServiceKey::from(&directory)),
            Err(problem) => {
                complain(name, problem);
                return Ok(Exit::System);
            }
        };
        // A directory that replaces it has another key.
        names.extend(Path::new(name).file_name());
    }
    feed.subscribe().map_err(|error| site.failure(error))?;

    let is_json = arguments.flag("json");
    let is_wanted =
        |event: &Event| keys.is_empty() || keys.contains(&event.service) || names.contains(&*event.name);
    loop {
        let text = match feed.next(None) {
            Ok(Some(News::Event(event))) if !is_wanted(&event) => continue,
            Ok(Some(News::Event(event))) if is_json => formats::json_event(&event),
            Ok(Some(News::Event(event))) => in_words(&event),
            Ok(Some(News::Missed(count))) if is_json => format!(r#"{{"missed": {count}}}"#),
            Ok(Some(News::Missed(count))) => {
                format!("({count} events were missed, as they were not read in time)")
            }
            Ok(_) => continue,
            Err(Error::Io(error)) if error.kind() == ErrorKind::ConnectionReset => {
                return Err(Failure::refusal(format_args!(
                    "perpd on {} has closed the connection",
                    site.described()
                )));
            }
            Err(error) => return Err(site.failure(error).into()),
        };
        cli::print((text + "\n").as_bytes())?;
    }
}

fn in_words(event: &Event) -> String {
    let pid = event.pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default();
    let reason = event.reason.as_ref().map(|reason| format!(": {}", shown(reason))).unwrap_or_default();
    let (time, process) = (formats::time_of(event), formats::process_of(event));
    format!("{time} {} {process} {}{pid}{reason}", shown(&event.name), event.state)
}
