//! Reporting to the supervisor that a child or an adopted process has exited.

use super::core::ServiceManager;
use crate::daemon::log::Log;
use crate::daemon::process::adopted::AdoptedExit;
use crate::supervisor::{MonoTime, Role, ServiceId};
use crate::sys::process;
use crate::sys::process::{Exit, Pid};
use crate::sys::spawn::CANNOT_EXECUTE;

/// The status that a reset script is given if the kernel does not reveal how an adopted process
/// exited.
const UNKNOWN_EXIT: Exit = Exit::Code(255);

impl ServiceManager {
    /// Handles at most one exited child and checks at most one adopted process. Returns false if
    /// there was neither.
    pub(super) fn reap_one(&mut self, now: MonoTime, log: &mut Log) -> bool {
        let child = self.reaper.reap_next(now, log);
        if let Some((pid, exit)) = child {
            self.handle_child_exit(pid, exit, log);
        }
        let adopted = self.adopted_processes.next_to_check(now);
        if let Some(pid) = adopted {
            self.check_adopted(pid, log);
        }
        child.is_some() || adopted.is_some()
    }

    /// Reaps the main process if it has exited, so that a wait does not report a dead process as
    /// up.
    pub(super) fn reap_main(&mut self, id: ServiceId, log: &mut Log) {
        let Some(main) = self
            .supervisor
            .process_report(id, Role::Main)
            .and_then(|main| main.pid)
        else {
            return;
        };
        match process::reap(Some(main)) {
            Ok(Some((pid, exit))) => self.handle_child_exit(pid, exit, log),
            _ => self.check_adopted(main, log),
        }
    }

    fn check_adopted(&mut self, pid: Pid, log: &mut Log) {
        if let Some(adopted_exit) = self.adopted_processes.check_exit(pid) {
            self.handle_adopted_exit(pid, adopted_exit, log);
        }
    }

    pub(crate) fn handle_adopted_exit(
        &mut self,
        pid: Pid,
        adopted_exit: AdoptedExit,
        log: &mut Log,
    ) {
        let is_reset = self
            .supervisor
            .owner(pid)
            .is_some_and(|(_, _, is_reset)| is_reset);
        let exit = match adopted_exit.exit {
            Some(exit) => exit,
            // A reset script whose status is unknown is not reported as failed.
            None if is_reset => Exit::Code(0),
            None => UNKNOWN_EXIT,
        };
        let unowned_group = if adopted_exit.owns_group {
            None
        } else {
            Some(pid)
        };
        self.dispatch_exit(pid, exit, unowned_group, log);
    }

    fn handle_child_exit(&mut self, pid: Pid, exit: Exit, log: &mut Log) {
        if exit == Exit::Code(CANNOT_EXECUTE) {
            // The child's error report names it by pid, so read the report before the pid is
            // forgotten.
            self.read_spawn_errors(log);
        }
        if let Some(probe) = &mut self.upgrade_probe
            && probe.pid == pid
        {
            probe.exit.get_or_insert(exit);
        }
        self.launcher.ended(pid);
        self.dispatch_exit(pid, exit, None, log);
    }

    /// Closes the notify channels of the main process, rebinds any socket that it left unusable,
    /// and asks the logger to end any unfinished line.
    pub(super) fn finish_run(&mut self, id: ServiceId, unowned_group: Option<Pid>, log: &mut Log) {
        self.drain_final_status(id, unowned_group, log);
        self.prebind_sockets(id);
        self.end_log_line(id);
    }

    fn dispatch_exit(&mut self, pid: Pid, exit: Exit, unowned_group: Option<Pid>, log: &mut Log) {
        if let Some((id, Role::Main, is_reset)) = self.supervisor.owner(pid) {
            if !is_reset && let Some(resources) = self.resources.get_mut(id) {
                resources.has_lost_log_pipe = false;
            }
            // Worker processes that are still shutting down may keep writing, and may ask for more
            // time.
            if !self.supervisor.would_wait_for_leftovers(id) {
                self.finish_run(id, unowned_group, log);
            }
        }
        self.adopted_processes.forget(pid);
        self.dispatch_with_unowned_group(unowned_group, log, |supervisor, now| {
            supervisor.exited(pid, exit, now)
        });
    }
}
