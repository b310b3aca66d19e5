//! `reexec`: perpd becomes the program that is now at its path.

use std::time::Duration;

use nix::errno::Errno;

use super::{enter, operands};
use crate::cli::{self, Arguments, Exit, Failure, Outcome};
use crate::client::{Client, Error, News};
use crate::text::shown;

/// perpd gives up on the new program well before this.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) fn run(arguments: &Arguments) -> Outcome {
    if operands(arguments).len() > 0 {
        return Err(Failure::usage("reexec takes no service: it is perpd that is upgraded"));
    }
    let site = enter(arguments)?;
    let ask = |mut perpd: Client| {
        let mut feed = perpd.feed()?;
        feed.reexec()?;
        match feed.next(Some(TIMEOUT))? {
            Some(News::Outcome(outcome)) => Ok(outcome),
            _ => Err(Error::Io(Errno::ETIMEDOUT.into())),
        }
    };
    let outcome = ask(site.connect()?).map_err(|error| site.failure(error))?;
    let reason = shown(outcome.reason.as_deref().unwrap_or_default());
    if !outcome.reached {
        cli::remark(format!("error: perpd carries on as it was: {reason}\n").as_bytes());
        return Ok(Exit::No);
    }
    if !arguments.flag("quiet") {
        cli::remark(format!("perpd: {reason}\n").as_bytes());
    }
    Ok(Exit::Success)
}
