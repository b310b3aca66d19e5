//! Reading what children report: why a script could not be executed, and notifications such as
//! readiness.

use std::os::fd::AsFd;

use super::core::ServiceManager;
use crate::daemon::log::{Log, error, warn};
use crate::daemon::process::runscript::ExecFailure;
use crate::definition::layout::Stage;
use crate::supervisor::{Notification, Role, ServiceId};
use crate::sys::process::Pid;
use crate::sys::spawn::SpawnStep;
use crate::text::escaped;

impl ServiceManager {
    /// Logs why children could not execute their scripts.
    pub(crate) fn read_spawn_errors(&mut self, log: &mut Log) {
        while let Some((pid, step, errno)) = self.launcher.next_failure() {
            if let Some(probe) = &mut self.upgrade_probe
                && probe.pid == pid
            {
                probe.cannot_execute = Some(errno);
            }
            let Some((id, role, is_reset)) = self.supervisor.owner(pid) else {
                continue;
            };
            let Some(resources) = self.resources.get_mut(id) else {
                continue;
            };
            let Some(service) = self.supervisor.view(id) else {
                continue;
            };
            let kind = if is_reset {
                Stage::Reset
            } else {
                Stage::Startup
            };
            let runscript = self.runscripts.find(service.definition, role, kind);
            let ExecFailure { error, remedy } =
                runscript.explain(resources.directory.as_fd(), step, errno);
            if step == SpawnStep::Cgroup {
                resources.extras_mut().remove_cgroup();
                self.cgroups.warn(service.name, &error, log);
                continue;
            }
            if !is_reset && role != Role::Check {
                let text = match remedy {
                    Some(remedy) => format!("{}; {remedy}", error.what),
                    None => error.to_string(),
                };
                self.exec_errors.insert((id, role), text.into());
            }
            let line = format!("{}: {error}", escaped(service.name));
            match (resources.running_mut(), role) {
                // A readiness check runs many times a second, so its error is logged only once.
                (Some(running), Role::Check) => running.check_warning.update_error(Some(line), log),
                (running, _) => {
                    if let Some(running) = running
                        && running.main == pid
                    {
                        running.could_not_execute = true;
                    }
                    error!(log, "{line}");
                }
            }
        }
    }

    /// Reads a service's notify channels, and gives the notifications to the supervisor.
    pub(super) fn read_notifications(&mut self, id: ServiceId, log: &mut Log) {
        let Some(extras) = self
            .resources
            .get_mut(id)
            .and_then(|resources| resources.extras.as_deref_mut())
        else {
            return;
        };
        let Some(running) = &mut extras.running else {
            return;
        };
        let batch = running
            .channels
            .read_batch(running.main, extras.cgroup.as_ref());
        if batch.has_more {
            self.notify_poller.wake(id);
        } else if batch.is_incomplete {
            self.notify_poller.wake_later(id);
        }
        if let Some(pid) = batch.ignored_sender
            && !running.has_warned_of_sender
        {
            running.has_warned_of_sender = true;
            let name = escaped(self.supervisor.name(id));
            warn!(
                log,
                "{name}: ignoring a notification from pid {pid}, which does not belong to this service"
            );
        }
        for notification in batch.notifications {
            if notification != Notification::Executed || self.has_executed(id, log) {
                self.dispatch(log, |supervisor, now| {
                    supervisor.notified(id, notification, now)
                });
            }
        }
    }

    /// Closes the notify channels of a main process that has exited. Only status and error texts
    /// are still passed on, because they may explain the exit.
    pub(super) fn drain_final_status(
        &mut self,
        id: ServiceId,
        unowned_group: Option<Pid>,
        log: &mut Log,
    ) {
        let Some(extras) = self
            .resources
            .get_mut(id)
            .and_then(|resources| resources.extras.as_deref_mut())
        else {
            return;
        };
        let Some(mut running) = extras.running.take() else {
            return;
        };
        let batch = running
            .channels
            .read_batch(running.main, extras.cgroup.as_ref());
        for notification in batch.notifications {
            if matches!(
                notification,
                Notification::Status(_) | Notification::Error(_)
            ) {
                self.dispatch_with_unowned_group(unowned_group, log, |supervisor, now| {
                    supervisor.notified(id, notification, now)
                });
            }
        }
    }

    /// True if the exec succeeded. The pipe also closes when the exec fails, but only after the
    /// child has sent its error report.
    fn has_executed(&mut self, id: ServiceId, log: &mut Log) -> bool {
        self.read_spawn_errors(log);
        self.resources
            .get(id)
            .and_then(|resources| resources.running())
            .is_some_and(|running| !running.could_not_execute)
    }
}
