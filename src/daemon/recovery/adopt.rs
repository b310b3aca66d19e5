//! Taking over the services of a perpd that has crashed, by the record that it kept.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::{Duration, Instant};

use mio::Registry;
use nix::errno::Errno;

use super::services::Estate;
use crate::daemon::clock;
use crate::daemon::fd_limits::FEWEST_CLIENTS;
use crate::daemon::log::{Journal, Level};
use crate::daemon::manager::core::Services;
use crate::daemon::state::load;
use crate::daemon::state::load::{RECORD, Rejection, Testament};
use crate::daemon::state::saved::{Dossier, Intent};
use crate::error::{Context, SystemError};
use crate::supervisor::{Outlook, ServiceId, Supervisor};
use crate::sys::descriptors::STDIN;
use crate::sys::process::Pid;
use crate::sys::start_time::{Birth, Fate};
use crate::sys::{may_pass, memory};
use crate::text::shown;

/// A process loses its lock early in its dying, and its sockets only later.
const DYING: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(2);

/// Where it fails, to go on would start services twice. The record is left for the next attempt.
pub fn adopt(
    services: &mut Services,
    registry: &Registry,
    journal: &mut Journal,
) -> Result<(), SystemError> {
    let why = match load::find() {
        Ok(Some((testament, _))) => return take_over(services, testament, registry, journal),
        Ok(None) => None,
        Err(Rejection::System(SystemError { what, cause })) if may_pass(cause.0) => {
            return Err(SystemError::new(format_args!("{RECORD}: {what}"), cause));
        }
        Err(Rejection::RunsInOtherTime(pid)) => {
            return Err(Errno::EBUSY).context(format_args!(
                "{RECORD} is from another time namespace, and its services still run (pid {pid}); \
                     start perpd in that namespace, or end them first"
            ));
        }
        Err(Rejection::System(error)) => Some(error.to_string()),
        Err(Rejection::Unfit(words)) => Some(format!("it is {words}")),
    };
    why.inspect(|why| journal.record(Level::Warning, format_args!("ignoring {RECORD}: {why}")));
    services.rewrite_record(journal);
    Ok(())
}

fn take_over(
    services: &mut Services,
    testament: Testament,
    registry: &Registry,
    journal: &mut Journal,
) -> Result<(), SystemError> {
    await_end(testament.origin.writer)?;
    let (mut estate, mut snapshots, mut unsignalled) = (Estate::new(), Vec::new(), Vec::new());
    for (
        index,
        Dossier {
            mut snapshot,
            inventory,
            defects,
            intent,
        },
    ) in testament.dossiers.into_iter().enumerate()
    {
        let id = ServiceId::from_index(index);
        let holdings = estate.recover(&mut snapshot, inventory, intent.as_ref(), journal);
        services.install(
            id,
            holdings.context(format_args!(
                "cannot adopt {}",
                shown(&snapshot.entry().name)
            ))?,
            defects,
        );
        snapshots.push((id, snapshot));
        if let Some(Intent::Signals(signals)) = intent {
            unsignalled.push((id, signals));
        }
    }
    let spare: Result<Vec<OwnedFd>, _> = (0..FEWEST_CLIENTS)
        .map(|_| STDIN.try_clone_to_owned())
        .collect();
    drop(spare.context("cannot adopt every service and still answer clients")?);

    services.rules = Supervisor::succeed(
        snapshots,
        Outlook::after_crash(testament.standing_orders),
        clock::now(),
    );
    // These come last, so that they take no descriptor that a service needs.
    estate
        .living
        .into_iter()
        .for_each(|(pid, birth)| services.adoptees.adopt(pid, birth, registry));
    // Until its turn, the pid of one that has ended must be neither signalled nor given to a child.
    estate
        .ended
        .iter()
        .for_each(|&(pid, birth, _)| services.adoptees.add(pid, birth, None, registry));
    // The old record still counts, should there be another crash before these are sent.
    for (id, signals) in unsignalled {
        services.tell(journal, |rules, _| rules.repeat_signals(id, &signals));
    }
    services.rewrite_record(journal);
    estate
        .ended
        .into_iter()
        .for_each(|(pid, _, demise)| services.adoptee_ended(pid, demise, journal));
    services.tell(journal, Supervisor::adopted);
    memory::trim();
    Ok(())
}

fn await_end((writer, birth): (Pid, Birth)) -> Result<(), SystemError> {
    let began = Instant::now();
    while writer != Pid::own()
        && birth
            .fate(writer)
            .context("cannot look for the last perpd")?
            == Fate::Alive
    {
        if began.elapsed() > DYING {
            return Err(Errno::EAGAIN).context(format_args!(
                "another perpd (pid {writer}) keeps {RECORD}, though it has lost its lock"
            ));
        }
        thread::sleep(LOOK_INTERVAL);
    }
    Ok(())
}
