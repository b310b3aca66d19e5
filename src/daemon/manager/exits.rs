//! Telling the supervisor of processes that have ended, be they children or adoptees.

use super::core::ServiceManager;
use crate::daemon::log::Log;
use crate::daemon::process::adopted::AdoptedExit;
use crate::supervisor::{MonoTime, Role, ServiceId};
use crate::sys::process;
use crate::sys::process::{Exit, Pid};
use crate::sys::spawn::CANNOT_EXECUTE;

/// What a reset is told where the kernel does not say how an adoptee ended.
const UNKNOWN: Exit = Exit::Code(255);

impl ServiceManager {
    /// `false` if there was nothing to look at.
    pub(crate) fn collect_one(&mut self, now: MonoTime, log: &mut Log) -> bool {
        let child = self
            .reaper
            .next(now, log)
            .map(|(pid, exit)| self.collected(pid, exit, log));
        let adoptee = self
            .adoptees
            .next_suspect(now)
            .map(|pid| self.collect_adoptee(pid, log));
        child.or(adoptee).is_some()
    }

    /// For a verdict on main, which must not take one that has ended for one that runs.
    pub(crate) fn collect_main(&mut self, id: ServiceId, log: &mut Log) {
        let Some(main) = self
            .supervisor
            .process_report(id, Role::Main)
            .and_then(|main| main.pid)
        else {
            return;
        };
        match process::reap(Some(main)) {
            Ok(Some((pid, exit))) => self.collected(pid, exit, log),
            _ => self.collect_adoptee(main, log),
        }
    }

    fn collect_adoptee(&mut self, pid: Pid, log: &mut Log) {
        if let Some(demise) = self.adoptees.demise(pid) {
            self.adoptee_ended(pid, demise, log);
        }
    }

    pub(crate) fn adoptee_ended(&mut self, pid: Pid, demise: AdoptedExit, log: &mut Log) {
        // A reset is not blamed on a guess.
        let is_reset = self
            .supervisor
            .owner(pid)
            .is_some_and(|(_, _, is_reset)| is_reset);
        self.foreign_group = (!demise.owns_group).then_some(pid);
        self.exited(
            pid,
            demise
                .exit
                .unwrap_or(if is_reset { Exit::Code(0) } else { UNKNOWN }),
            log,
        );
        self.foreign_group = None;
    }

    fn collected(&mut self, pid: Pid, exit: Exit, log: &mut Log) {
        if exit == Exit::Code(CANNOT_EXECUTE) {
            // Its report names it by pid, which is about to be forgotten.
            self.hear_children(log);
        }
        if let Some(candidate) = self.candidate.as_mut().filter(|it| it.pid == pid) {
            candidate.exit.get_or_insert(exit);
        }
        self.launcher.ended(pid);
        self.exited(pid, exit, log);
    }

    /// Closes main's channels, and has the logger end its line.
    pub(crate) fn finish_run(&mut self, id: ServiceId, log: &mut Log) {
        self.hear_last_words(id, log);
        self.listen_ahead(id);
        self.end_log_line(id);
    }

    fn exited(&mut self, pid: Pid, exit: Exit, log: &mut Log) {
        if let Some((id, Role::Main, is_reset)) = self.supervisor.owner(pid) {
            if !is_reset && let Some(resources) = self.resources.get_mut(id) {
                resources.is_cut_off = false;
            }
            // Workers that are still saving may go on writing, and may ask for more time.
            if !self.supervisor.would_wait_for_the_rest(id) {
                self.finish_run(id, log);
            }
        }
        self.adoptees.forget(pid);
        self.dispatch(log, |supervisor, now| supervisor.exited(pid, exit, now));
    }
}
