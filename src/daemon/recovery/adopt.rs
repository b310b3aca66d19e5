//! Taking over the services of a perpd that has crashed, by the record that it kept.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::{Duration, Instant};

use mio::Registry;
use nix::errno::Errno;

use super::services::ServiceRecovery;
use crate::daemon::clock;
use crate::daemon::fd_limits::FEWEST_CLIENTS;
use crate::daemon::log::{Level, Log};
use crate::daemon::manager::core::ServiceManager;
use crate::daemon::state::load;
use crate::daemon::state::load::{RECORD, Rejection, SavedState};
use crate::daemon::state::saved::{PendingAction, SavedService};
use crate::error::{Context, SystemError};
use crate::supervisor::{ServiceId, Supervisor, SupervisorSnapshot};
use crate::sys::descriptors::STDIN;
use crate::sys::process::Pid;
use crate::sys::start_time::{Liveness, StartTime};
use crate::sys::{is_transient, memory};
use crate::text::escaped;

/// A process loses its lock early in its dying, and its sockets only later.
const DYING: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(2);

/// Where it fails, to go on would start services twice. The record is left for the next attempt.
pub fn adopt(
    services: &mut ServiceManager,
    registry: &Registry,
    log: &mut Log,
) -> Result<(), SystemError> {
    let why = match load::find() {
        Ok(Some((saved_state, _))) => return take_over(services, saved_state, registry, log),
        Ok(None) => None,
        Err(Rejection::System(SystemError { what, cause })) if is_transient(cause.0) => {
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
    why.inspect(|why| log.record(Level::Warning, format_args!("ignoring {RECORD}: {why}")));
    services.rewrite_record(log);
    Ok(())
}

fn take_over(
    services: &mut ServiceManager,
    saved_state: SavedState,
    registry: &Registry,
    log: &mut Log,
) -> Result<(), SystemError> {
    await_end(saved_state.origin.writer)?;
    let (mut estate, mut snapshots, mut unsignalled) =
        (ServiceRecovery::new(), Vec::new(), Vec::new());
    for (
        index,
        SavedService {
            mut snapshot,
            saved_resources,
            defects,
            intent,
        },
    ) in saved_state.saved_services.into_iter().enumerate()
    {
        let id = ServiceId::from_index(index);
        let resources = estate.recover(&mut snapshot, saved_resources, intent.as_ref(), log);
        services.install(
            id,
            resources.context(format_args!(
                "cannot adopt {}",
                escaped(&snapshot.entry().name)
            ))?,
            defects,
        );
        snapshots.push((id, snapshot));
        if let Some(PendingAction::Signals(signals)) = intent {
            unsignalled.push((id, signals));
        }
    }
    let spare: Result<Vec<OwnedFd>, _> = (0..FEWEST_CLIENTS)
        .map(|_| STDIN.try_clone_to_owned())
        .collect();
    drop(spare.context("cannot adopt every service and still answer clients")?);

    services.supervisor = Supervisor::restore(
        snapshots,
        SupervisorSnapshot::after_crash(saved_state.overrides),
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
        services.dispatch(log, |supervisor, _| supervisor.repeat_signals(id, &signals));
    }
    services.rewrite_record(log);
    estate
        .ended
        .into_iter()
        .for_each(|(pid, _, demise)| services.adoptee_ended(pid, demise, log));
    services.dispatch(log, Supervisor::adopted);
    memory::trim();
    Ok(())
}

fn await_end((writer, birth): (Pid, StartTime)) -> Result<(), SystemError> {
    let began = Instant::now();
    while writer != Pid::own()
        && birth
            .liveness(writer)
            .context("cannot look for the last perpd")?
            == Liveness::Alive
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
