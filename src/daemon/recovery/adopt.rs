//! Taking over the services of a perpd that has crashed, using its state file.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::{Duration, Instant};

use mio::Registry;
use nix::errno::Errno;

use super::services::{ExitedProcess, ServiceRecovery};
use crate::daemon::clock;
use crate::daemon::fd_limits::MIN_CLIENTS;
use crate::daemon::log::{Log, warn};
use crate::daemon::manager::core::ServiceManager;
use crate::daemon::state::load;
use crate::daemon::state::load::{LoadError, STATE_FILE, SavedState};
use crate::daemon::state::saved::PendingAction;
use crate::error::{Context, SystemError};
use crate::supervisor::{ServiceId, Supervisor, SupervisorSnapshot};
use crate::sys::descriptors::STDIN;
use crate::sys::process::Pid;
use crate::sys::start_time::{Liveness, StartTime};
use crate::sys::{is_transient, memory};
use crate::text::escaped;

/// How long to wait for the previous perpd to finish exiting. A dying process loses its lock early,
/// and its sockets only later.
const PREVIOUS_EXIT_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Adopts the services in the state file, if there is a usable one. An error means that continuing
/// would start services twice; the file is then left for the next attempt.
pub fn adopt(
    services: &mut ServiceManager,
    registry: &Registry,
    log: &mut Log,
) -> Result<(), SystemError> {
    let why = match load::read_state_file() {
        Ok(Some((saved_state, _))) => return take_over(services, saved_state, registry, log),
        Ok(None) => None,
        Err(LoadError::System(SystemError { what, cause })) if is_transient(cause.errno()) => {
            return Err(SystemError::new(
                format_args!("{STATE_FILE}: {what}"),
                cause,
            ));
        }
        Err(LoadError::OtherTimeNamespace(pid)) => {
            return Err(Errno::EBUSY).context(format_args!(
                "{STATE_FILE} is from another time namespace, and its services still run (pid {pid}); \
                     start perpd in that namespace, or end them first"
            ));
        }
        Err(LoadError::System(error)) => Some(error.to_string()),
        Err(LoadError::Unusable(words)) => Some(format!("it is {words}")),
    };
    if let Some(why) = why {
        warn!(log, "ignoring {STATE_FILE}: {why}");
    }
    services.rewrite_state_file(log);
    Ok(())
}

fn take_over(
    services: &mut ServiceManager,
    saved_state: SavedState,
    registry: &Registry,
    log: &mut Log,
) -> Result<(), SystemError> {
    let (writer, writer_start_time) = saved_state.origin.writer;
    wait_for_previous_perpd(writer, writer_start_time)?;
    let mut recovery = ServiceRecovery::new();
    let mut snapshots = Vec::new();
    let mut unsent_signals = Vec::new();
    for (index, saved) in saved_state.saved_services.into_iter().enumerate() {
        let id = ServiceId::from_index(index);
        let mut snapshot = saved.snapshot;
        let resources = recovery
            .recover(
                &mut snapshot,
                saved.saved_resources,
                saved.pending_action.as_ref(),
                log,
            )
            .context(format_args!(
                "cannot adopt {}",
                escaped(&snapshot.entry().name)
            ))?;
        services.install(id, resources, saved.exec_errors);
        snapshots.push((id, snapshot));
        if let Some(PendingAction::Signals(signals)) = saved.pending_action {
            unsent_signals.push((id, signals));
        }
    }
    // Check that enough descriptors are left for a few clients.
    let spare: Result<Vec<OwnedFd>, _> = (0..MIN_CLIENTS)
        .map(|_| STDIN.try_clone_to_owned())
        .collect();
    drop(spare.context("cannot adopt every service and still answer clients")?);

    services.supervisor = Supervisor::restore(
        snapshots,
        SupervisorSnapshot::after_crash(saved_state.overrides),
        clock::now(),
    );
    // The pidfds are opened last, so that they take no descriptor that a service needs.
    for (pid, start_time) in recovery.living {
        services.adopted_processes.adopt(pid, start_time, registry);
    }
    // Until its exit is handled below, the pid of an exited process must be neither signalled nor
    // given to a new child.
    for process in &recovery.ended {
        services
            .adopted_processes
            .add(process.pid, process.start_time, None, registry);
    }
    // The old state file stays in place until these signals are sent, in case of another crash.
    for (id, signals) in unsent_signals {
        services.dispatch(log, |supervisor, _| supervisor.repeat_signals(id, &signals));
    }
    services.rewrite_state_file(log);
    for ExitedProcess { pid, exit, .. } in recovery.ended {
        services.handle_adopted_exit(pid, exit, log);
    }
    services.dispatch(log, Supervisor::adopted);
    memory::trim();
    Ok(())
}

fn wait_for_previous_perpd(writer: Pid, start_time: StartTime) -> Result<(), SystemError> {
    let began = Instant::now();
    while writer != Pid::own()
        && start_time
            .liveness(writer)
            .context("cannot check whether the previous perpd has exited")?
            == Liveness::Alive
    {
        if began.elapsed() > PREVIOUS_EXIT_TIMEOUT {
            return Err(Errno::EAGAIN).context(format_args!(
                "another perpd (pid {writer}) keeps {STATE_FILE}, though it has lost its lock"
            ));
        }
        thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}
