//! `perpctl reexec`: makes perpd execute the binary that is now at its path, and reports the
//! result.

use std::time::Duration;

use nix::errno::Errno;

use super::{SharedOptions, enter};
use crate::cli::{CliResult, Exit};
use crate::client::{Client, Error, News};
use crate::text::escaped;
use crate::{cli, proto};

/// How long to wait for the result. perpd gives up on the new binary well before this.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) const USAGE: &str = "perpctl reexec [options]";

pub(crate) const NOTES: &str = "\
perpd executes the program that is now at the path that it was started from. If
that program cannot take over, perpd keeps running as it is, and this exits 1.

Example:
  make install && perpctl reexec";

pub(crate) fn run(shared: &SharedOptions) -> CliResult {
    let daemon = enter(shared)?;
    let outcome = request_reexec(daemon.connect()?).map_err(|error| daemon.failure(error))?;
    let reason = escaped(outcome.reason.as_deref().unwrap_or_default());
    if !outcome.reached {
        cli::eprint(format!("error: perpd was not upgraded: {reason}\n").as_bytes());
        return Ok(Exit::Negative);
    }
    if !shared.quiet {
        cli::eprint(format!("perpd: {reason}\n").as_bytes());
    }
    Ok(Exit::Success)
}

fn request_reexec(mut client: Client) -> Result<proto::Outcome, Error> {
    let mut feed = client.feed()?;
    feed.reexec()?;
    match feed.next(Some(TIMEOUT))? {
        Some(News::Outcome(outcome)) => Ok(outcome),
        _ => Err(Error::Io(Errno::ETIMEDOUT.into())),
    }
}
