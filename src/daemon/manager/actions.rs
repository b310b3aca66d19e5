//! Performing the actions that the supervisor requests for one service.

use std::os::fd::AsFd;

use nix::errno::Errno;

use super::core::ServiceManager;
use super::log_messages;
use crate::daemon::clock;
use crate::daemon::clock::{RETRY_DELAY, SuspendOffset};
use crate::daemon::log::{Log, error, info};
use crate::daemon::resources::extras::SpawnError;
use crate::daemon::resources::service::ServiceResources;
use crate::daemon::resources::{cgroups, leftovers};
use crate::daemon::state::saved::PendingAction;
use crate::definition::layout::Stage;
use crate::definition::settings::KillScope;
use crate::error::OsError;
use crate::proto::{Aim, State};
use crate::supervisor::{
    ExitInfo, Leftovers, LogEvent, PendingSignal, ProcessReport, Role, Script, ServiceAction,
    ServiceId,
};
use crate::sys::pipe;
use crate::sys::process::Pid;
use crate::sys::spawn::Gate;
use crate::sys::start_time::StartTime;
use crate::text::escaped;

impl ServiceManager {
    /// Performs one action. `unowned_group` is explained at `dispatch_with_unowned_group`.
    pub(super) fn perform(
        &mut self,
        id: ServiceId,
        service_action: ServiceAction,
        unowned_group: Option<Pid>,
        log: &mut Log,
    ) {
        // The notify channels are still open if the reset script had to wait for leftover
        // processes.
        if matches!(
            service_action,
            ServiceAction::Spawn(Role::Main, Script::Reset(_))
        ) && let Some(extras) = self
            .resources
            .get_mut(id)
            .and_then(|resources| resources.extras.as_mut())
            && extras.running.take().is_some()
        {
            self.finish_run(id, unowned_group, log);
        }
        let Some(resources) = self.resources.get_mut(id) else {
            return;
        };
        let Some(service) = self.supervisor.view(id) else {
            return;
        };
        let name = escaped(service.name);
        match service_action {
            ServiceAction::Spawn(role, script) => self.run_script(id, role, script, log),
            ServiceAction::Signal(pid, signal, scope) => {
                self.signal(id, PendingSignal(pid, signal, scope), log)
            }
            ServiceAction::PollLeftovers(main) => {
                let found = if unowned_group == Some(main) {
                    Leftovers::MaybeZombies
                } else {
                    leftovers::await_leftovers(main, resources.extras_mut())
                };
                self.supervisor.leftovers_found(id, found, clock::now());
            }
            ServiceAction::KillLeftovers(main) => {
                let group = if unowned_group == Some(main) {
                    None
                } else {
                    Some(main)
                };
                leftovers::kill_leftovers(group, resources.cgroup());
            }
            ServiceAction::PollKilledLeftovers(main) => {
                let found = leftovers::seek_leftovers(main, &mut resources.extras_mut().cgroup);
                self.supervisor.leftovers_found(id, found, clock::now());
            }
            ServiceAction::CloseListeners => {
                self.has_freed_addresses |= resources.keep_only_listeners(&[])
            }
            ServiceAction::CloseLogInput => resources.close_log_writer(),
            ServiceAction::MeasureLog => {
                self.supervisor
                    .log_measured(id, resources.unread_log(), clock::now())
            }
            ServiceAction::MeasureStall => {
                self.supervisor
                    .stall_measured(id, resources.unread_log(), clock::now())
            }
            ServiceAction::EmptyLogIfFull => {
                if let Some(bytes) = resources.empty_log_if_full() {
                    log_messages::log_service_event(
                        log,
                        &service,
                        LogEvent::LogAbandoned { bytes },
                    );
                }
            }
            ServiceAction::Release => {
                info!(log, "{name}: deactivated");
                if let Some(main) = self.supervisor.process_report(id, Role::Main) {
                    self.publish(
                        id,
                        &ProcessReport {
                            state: State::Inactive,
                            ..main
                        },
                    );
                }
                for role in [Role::Main, Role::Logger] {
                    self.exec_errors.remove(&(id, role));
                }
                self.resources.remove(id);
                self.state_writer.erase(id, log);
                self.supervisor.released(id, clock::now());
            }
            ServiceAction::Report(LogEvent::Ended(role, exit_info)) => {
                log_messages::log_service_event(
                    log,
                    &service,
                    LogEvent::Ended(role, self.add_suspend_time(id, role, exit_info)),
                );
            }
            ServiceAction::Report(log_event) => {
                log_messages::log_service_event(log, &service, log_event)
            }
            ServiceAction::Changed(report) => {
                log_messages::log_state_change(log, &service, &report);
                self.publish(id, &report);
            }
        }
    }

    /// Spawns a script, and reports the result to the supervisor.
    fn run_script(&mut self, id: ServiceId, role: Role, script: Script, log: &mut Log) {
        match self.spawn(id, role, script, log) {
            Ok(Some((pid, gate))) => {
                // The child is saved before its gate opens, so that no main process or logger ever
                // runs that a later perpd could not adopt.
                let now = clock::now();
                let pending = match role {
                    Role::Main | Role::Logger => Some(PendingAction::OpenGate(role, pid, now)),
                    Role::Check => None,
                };
                self.save_service(id, pending, log);
                gate.open();
                self.supervisor.spawned(id, role, Ok(pid), now);
                self.save_service(id, None, log);
                if role == Role::Logger && script == Script::Start {
                    self.restart_if_log_pipe_lost(id);
                    self.end_log_line_if_idle(id);
                }
            }
            Ok(None) => self.supervisor.skipped(id, role, clock::now()),
            Err(SpawnError::Transient(errno)) => {
                if errno == Errno::EMFILE {
                    self.fd_shortage_until = clock::now() + 2 * RETRY_DELAY;
                }
                self.supervisor.spawned(id, role, Err(errno), clock::now());
            }
            Err(SpawnError::Permanent(error)) => {
                self.supervisor
                    .refused(id, error.to_string().into(), error.errno(), clock::now())
            }
        }
    }

    /// Adds to an uptime the time for which the machine was suspended. Call this before the reset
    /// script is spawned, which overwrites the start time.
    fn add_suspend_time(&self, id: ServiceId, role: Role, exit_info: ExitInfo) -> ExitInfo {
        let Some(resources) = self.resources.get(id) else {
            return exit_info;
        };
        let Some(process) = self.supervisor.process_report(id, role) else {
            return exit_info;
        };
        ExitInfo {
            uptime: exit_info.uptime
                + SuspendOffset::measure().since(process.since, resources.start_time(role)),
            ..exit_info
        }
    }

    /// Sends a signal. The service's unsent signals are saved first, so that a later perpd can send
    /// them after a crash.
    fn signal(&mut self, id: ServiceId, pending: PendingSignal, log: &mut Log) {
        let PendingSignal(pid, signal, scope) = pending;
        let unsent: Vec<_> = [pending]
            .into_iter()
            .chain(self.supervisor.next_signals(id))
            .collect();
        let is_last = unsent.len() == 1;
        self.save_service(id, Some(PendingAction::Signals(unsent)), log);
        let sent = match self.adopted_processes.is_stale(pid) {
            Err(errno) => Err(errno),
            Ok(true) => Ok(()),
            Ok(false) => match scope {
                KillScope::Process => self.adopted_processes.signal(pid, signal),
                KillScope::Group => pid.signal_group(signal),
                KillScope::Tree => cgroups::signal(
                    pid,
                    self.resources.get(id).and_then(ServiceResources::cgroup),
                    signal,
                ),
            },
        };
        if is_last {
            self.save_service(id, None, log);
        }
        if let Err(cause) = sent.map_err(OsError) {
            let name = escaped(self.supervisor.name(id));
            error!(log, "{name}: cannot send {signal} to pid {pid}: {cause}");
        }
    }

    /// Restarts a main process that writes to a log pipe which the new logger does not read. If
    /// that process ignores SIGPIPE, it would otherwise keep running with no log. A process that is
    /// to run only once is allowed to finish.
    fn restart_if_log_pipe_lost(&mut self, id: ServiceId) {
        let is_running = self
            .supervisor
            .process_report(id, Role::Main)
            .is_some_and(|main| main.state.is_running() && main.state != State::Stopping);
        let has_lost_log_pipe = self
            .resources
            .get(id)
            .is_some_and(|resources| resources.has_lost_log_pipe);
        if has_lost_log_pipe && is_running && !self.supervisor.runs_once(id) {
            self.supervisor
                .request(id, Aim::Restart, |_| false, clock::now());
        }
    }

    /// Spawns a script, which waits at its gate. Returns `None` if there is no script to run.
    fn spawn(
        &mut self,
        id: ServiceId,
        role: Role,
        script: Script,
        log: &mut Log,
    ) -> Result<Option<(Pid, Gate)>, SpawnError> {
        let script = match script {
            Script::Start => Script::Start,
            Script::Reset(exit_info) => Script::Reset(self.add_suspend_time(id, role, exit_info)),
        };
        let resources = self.resources.get_mut(id).ok_or(Errno::EBADF)?;
        let service = self.supervisor.view(id).ok_or(Errno::EBADF)?;
        let kind = match script {
            Script::Start => Stage::Startup,
            Script::Reset(_) => Stage::Reset,
        };
        let runscript = self.runscripts.find(service.definition, role, kind);
        if runscript.is_skipped(script, resources.directory.as_fd()) {
            resources.set_start_time(role, StartTime::now());
            return Ok(None);
        }
        // Only the start of the main process gets sockets, notify channels and a cgroup.
        let start_settings = if role == Role::Main && script == Script::Start {
            service.settings
        } else {
            None
        };
        let mut prepared = None;
        if let Some(settings) = start_settings {
            let (extras, directory) = resources.extras_and_directory();
            prepared =
                Some(extras.prepare(&service, settings, directory, &mut self.cgroups, log)?);
        }

        let main = resources.running().map(|running| running.main);
        let mut spec =
            runscript.spawn_spec(&service, role, script, main, resources.directory.as_fd());
        spec.descriptors = resources.log_streams(role, script, service.settings);
        // A check runs while the main process does, so it gets its own open file for the log pipe.
        // Changing O_NONBLOCK on the shared one would affect the main process.
        let mut own_writer = None;
        if role == Role::Check
            && let Some(shared) = &resources.log_writer
        {
            own_writer = pipe::reopen_write_end(shared.as_fd()).ok();
            spec.makes_blocking = own_writer.is_some();
        }
        if let Some(writer) = &own_writer {
            for (descriptor, _) in &mut spec.descriptors {
                *descriptor = writer.as_fd();
            }
            spec.announce_detachment = true;
        }
        if let Some(settings) = start_settings
            && let Some(prepared) = &prepared
            && let Some(extras) = &resources.extras
        {
            extras.apply_to(&mut spec, prepared, settings);
        }
        let (launched, start_time) =
            StartTime::during(|| self.launcher.launch(spec, &self.adopted_processes));
        let (pid, gate) = launched?;
        resources.set_start_time(role, start_time);
        if let Some(writer) = own_writer {
            self.launcher.keep_until_detached(pid, writer);
        }
        if script == Script::Start {
            self.exec_errors.remove(&(id, role));
        }

        if let Some(prepared) = prepared {
            if let Some(descriptor) = resources.extras_mut().started(pid, prepared) {
                self.launcher.keep_until_detached(pid, descriptor);
            }
            self.notify_poller.opened(id);
        }
        Ok(Some((pid, gate)))
    }
}
