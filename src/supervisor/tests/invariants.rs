//! The rules that the simulated daemon checks as it performs the supervisor's actions.

use std::collections::BTreeSet;

use super::daemon::SECOND;
use super::world::{Dir, World};
use crate::proto::ProcessFlags;
use crate::supervisor::{Role, Script};

impl World {
    pub fn dependencies(&self, dir: Dir) -> Vec<Dir> {
        let settings = match self.services.get(&dir) {
            Some(service) => Some(&service.settings),
            None => self.released_settings.get(&dir),
        };
        let Some(settings) = settings else {
            return Vec::new();
        };
        let mut dependencies = Vec::new();
        for name in &settings.needs {
            let name: usize = name.to_str().unwrap().parse().unwrap();
            let position = self.names.iter().position(|&other| other == name);
            dependencies.push(Dir(position.unwrap_or(name)));
        }
        dependencies
    }

    /// Whether `from` depends on `to`, directly or indirectly.
    pub fn depends_on(&self, from: Dir, to: Dir) -> bool {
        let mut visited = BTreeSet::new();
        let mut next = self.dependencies(from);
        while let Some(dir) = next.pop() {
            if visited.insert(dir) {
                next.extend(self.dependencies(dir));
            }
        }
        visited.contains(&to)
    }

    pub fn are_dependencies_ready(&self, dir: Dir) -> bool {
        self.dependencies(dir).iter().all(|dependency| {
            self.services
                .get(dependency)
                .is_some_and(|service| service.is_ready)
        })
    }

    pub(super) fn assert_not_needed_in_shutdown(&self, dir: Dir) {
        if !self.supervisor.is_shutting_down() {
            return;
        }
        for &other in self.services.keys() {
            let is_still_needed =
                self.dependencies(other).contains(&dir) && !self.depends_on(dir, other);
            assert!(
                !is_still_needed,
                "{dir:?} stops before {other:?}, which needs it"
            );
        }
    }

    /// No process of a service that was stopped is killed before its `stop-timeout` is over.
    pub(super) fn assert_may_be_killed(&self, dir: Dir) {
        let service = &self.services[&dir];
        if let (Some(stopped_at), Some(timeout)) =
            (service.stopped_at, service.settings.stop_timeout)
        {
            assert!(
                self.is_manual_signal || service.is_killed || stopped_at + timeout <= self.now,
                "{dir:?} is killed too soon"
            );
        }
    }

    /// Two services of one name never run at once, unless one was renamed while it ran.
    pub(super) fn assert_has_its_name(&self, dir: Dir) {
        for process in self.running.values() {
            let has_same_name = process.dir != dir && self.name(process.dir) == self.name(dir);
            assert!(
                !has_same_name,
                "{dir:?} starts while {:?} runs under its name",
                process.dir
            );
        }
    }

    pub(super) fn assert_allowed(&mut self, dir: Dir, role: Role, script: Script) {
        match (role, script) {
            (Role::Main, Script::Start) => {
                assert!(
                    self.are_dependencies_ready(dir),
                    "{dir:?} started before its dependencies were ready"
                );
                assert!(
                    !self.supervisor.is_shutting_down(),
                    "started during a shutdown"
                );
                self.assert_has_its_name(dir);
            }
            (Role::Main, Script::Reset(_)) => {
                let now = self.now;
                let is_shutting_down = self.supervisor.is_shutting_down();
                let service = self.service_mut(dir);
                assert!(
                    service
                        .leftovers_since
                        .is_none_or(|since| since + 5 * SECOND <= now),
                    "reset among leftovers"
                );
                let was_done = std::mem::take(&mut service.is_ready);
                assert!(
                    !was_done || service.is_deactivating || !is_shutting_down,
                    "a one-shot reset out of turn"
                );
            }
            (Role::Check, _) => {
                assert!(
                    self.services[&dir].start_settings.is_some() && !self.services[&dir].is_stopped,
                    "a check ran while main was not running, or was being stopped"
                );
            }
            (Role::Logger, Script::Start)
                if self.starts(dir, Role::Logger) == 0 && self.starts(dir, Role::Main) == 0 =>
            {
                if !self
                    .supervisor
                    .view(self.services[&dir].id)
                    .unwrap()
                    .is_deactivating
                {
                    self.assert_has_its_name(dir);
                }
            }
            (Role::Logger, _) => {}
        }
    }

    pub(super) fn assert_idle(&mut self, dir: Dir, role: Role) {
        assert_eq!(self.pid(dir, role), None, "{role:?} still runs");
        assert_eq!(
            self.process_model(dir, role).reset_owed,
            None,
            "{role:?} is owed a reset"
        );
    }

    pub(super) fn check_statuses(&self) {
        // This check takes quadratic time, so it is left out for the large worlds that test
        // scaling.
        if self.definitions.len() >= 10 {
            return;
        }
        for dir in self.dirs() {
            let status = self.status(dir);
            assert_eq!(status.is_some(), self.services.contains_key(&dir));
            let Some(status) = status else { continue };
            let awaited_leader = self.services[&dir].processes[Role::Main as usize]
                .reset_owed
                .map(|exit_info| exit_info.pid);
            assert!(
                status.main.pid == self.pid(dir, Role::Main) || status.main.pid == awaited_leader
            );
            assert_eq!(
                status.log.and_then(|log| log.pid),
                self.pid(dir, Role::Logger)
            );
            for process in self
                .running
                .values()
                .filter(|process| process.dir == dir && process.role != Role::Check)
            {
                let flags = self.flags(dir, process.role);
                assert_eq!(
                    flags.contains(ProcessFlags::IS_RESET),
                    process.script != Script::Start
                );
            }
        }
    }
}
