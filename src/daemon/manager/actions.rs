//! Carrying out what the supervisor asks for one service.

use std::os::fd::AsFd;

use nix::errno::Errno;

use super::core::Services;
use super::log_messages;
use crate::daemon::clock;
use crate::daemon::clock::{RETRY, Sleep};
use crate::daemon::log::{Journal, Level};
use crate::daemon::resources::cgroups;
use crate::daemon::resources::extras::Hindrance;
use crate::daemon::resources::service::Holdings;
use crate::daemon::state::saved::Intent;
use crate::definition::settings::Reach;
use crate::error::Cause;
use crate::proto::{Aim, State};
use crate::supervisor::{
    Change, Dispatch, Ending, Leftovers, Notice, Role, Script, ServiceId, Task,
};
use crate::sys::pipe;
use crate::sys::process::Pid;
use crate::sys::spawn::Gate;
use crate::sys::start_time::Birth;
use crate::text::shown;

impl Services {
    pub(crate) fn perform(&mut self, id: ServiceId, task: Task, journal: &mut Journal) {
        // The channels are still open if the reset has waited for the rest of the group.
        if matches!(task, Task::Spawn(Role::Main, Script::Reset(_)))
            && let Some(provisions) = self
                .holdings
                .get_mut(id)
                .and_then(|holdings| holdings.provisions.as_mut())
            && provisions.running.take().is_some()
        {
            self.finish_run(id, journal);
        }
        let (Some(holdings), Some(service)) = (self.holdings.get_mut(id), self.rules.profile(id))
        else {
            return;
        };
        let name = shown(service.name);
        match task {
            Task::Spawn(role, script) => match self.spawn(id, role, script, journal) {
                Ok(Some((pid, gate))) => {
                    // In this order, no main or logger ever runs that the next perpd would not know of.
                    let now = clock::now();
                    self.record(
                        id,
                        Some(Intent::Release(role, pid, now)).filter(|_| role != Role::Check),
                        journal,
                    );
                    gate.open();
                    self.rules.spawned(id, role, Ok(pid), now);
                    self.record(id, None, journal);
                    if (role, script) == (Role::Logger, Script::Start) {
                        self.rejoin_if_cut_off(id);
                        self.end_log_line_if_idle(id);
                    }
                }
                Ok(None) => self.rules.skipped(id, role, clock::now()),
                Err(Hindrance::Shortage(errno)) => {
                    if errno == Errno::EMFILE {
                        self.short_until = clock::now() + 2 * RETRY;
                    }
                    self.rules.spawned(id, role, Err(errno), clock::now());
                }
                Err(Hindrance::Lasting(error)) => {
                    self.rules
                        .refused(id, error.to_string().into(), error.cause.0, clock::now())
                }
            },
            Task::Signal(pid, signal, reach) => {
                self.signal(id, Dispatch(pid, signal, reach), journal)
            }
            Task::AwaitLeftovers(main) => {
                let found = if self.foreign_group == Some(main) {
                    Leftovers::Perhaps
                } else {
                    cgroups::await_leftovers(main, holdings.provisions_mut())
                };
                self.rules.leftovers_found(id, found, clock::now());
            }
            Task::KillLeftovers(main) => cgroups::kill_leftovers(
                Some(main).filter(|_| self.foreign_group != Some(main)),
                holdings.tree(),
            ),
            Task::SeekLeftovers(main) => {
                let found = cgroups::seek_leftovers(main, &mut holdings.provisions_mut().tree);
                self.rules.leftovers_found(id, found, clock::now());
            }
            Task::CloseListeners => self.has_freed_addresses |= holdings.keep_only_listeners(&[]),
            Task::CloseLogInput => holdings.close_log_input(),
            Task::MeasureLog => self
                .rules
                .log_measured(id, holdings.unread_log(), clock::now()),
            Task::MeasureStall => {
                self.rules
                    .stall_measured(id, holdings.unread_log(), clock::now())
            }
            Task::EmptyLogIfFull => {
                if let Some(bytes) = holdings.empty_log_if_full() {
                    log_messages::record(journal, &service, Notice::LogAbandoned { bytes });
                }
            }
            Task::Release => {
                journal.record(Level::Info, format_args!("{name}: deactivated"));
                if let Some(main) = self.rules.present(id, Role::Main) {
                    self.publish(
                        id,
                        &Change {
                            state: State::Inactive,
                            ..main
                        },
                    );
                }
                for role in [Role::Main, Role::Logger] {
                    self.defects.remove(&(id, role));
                }
                self.holdings.remove(id);
                self.recorder.erase(id, journal);
                self.rules.released(id, clock::now());
            }
            Task::Report(Notice::Ended(role, ending)) => {
                log_messages::record(
                    journal,
                    &service,
                    Notice::Ended(role, self.with_sleep(id, role, ending)),
                );
            }
            Task::Report(notice) => log_messages::record(journal, &service, notice),
            Task::Changed(change) => {
                log_messages::record_change(journal, &service, &change);
                self.publish(id, &change);
            }
        }
    }

    /// Adds the time that the machine has slept to an uptime. The reset must not have been started yet.
    fn with_sleep(&self, id: ServiceId, role: Role, ending: Ending) -> Ending {
        let (Some(holdings), Some(process)) = (self.holdings.get(id), self.rules.present(id, role))
        else {
            return ending;
        };
        Ending {
            uptime: ending.uptime + Sleep::measure().since(process.since, holdings.birth(role)),
            ..ending
        }
    }

    fn signal(
        &mut self,
        id: ServiceId,
        dispatch @ Dispatch(pid, signal, reach): Dispatch,
        journal: &mut Journal,
    ) {
        let unsent: Vec<_> = [dispatch]
            .into_iter()
            .chain(self.rules.next_signals(id))
            .collect();
        let is_last = unsent.len() == 1;
        self.record(id, Some(Intent::Signals(unsent)), journal);
        let sent = self
            .adoptees
            .is_stale(pid)
            .and_then(|is_stale| match reach {
                _ if is_stale => Ok(()),
                Reach::Process => self.adoptees.signal(pid, signal),
                Reach::Group => pid.signal_group(signal),
                Reach::Tree => {
                    cgroups::signal(pid, self.holdings.get(id).and_then(Holdings::tree), signal)
                }
            });
        if is_last {
            self.record(id, None, journal);
        }
        if let Err(cause) = sent.map_err(Cause) {
            let name = shown(self.rules.name(id));
            journal.record(
                Level::Error,
                format_args!("{name}: cannot send {signal} to pid {pid}: {cause}"),
            );
        }
    }

    /// A main that ignores SIGPIPE would otherwise run on with no log. One that is to run once is let finish.
    fn rejoin_if_cut_off(&mut self, id: ServiceId) {
        let main = self
            .rules
            .present(id, Role::Main)
            .filter(|it| it.state.is_running() && it.state != State::Stopping);
        let is_cut_off = self.holdings.get(id).is_some_and(|it| it.is_cut_off);
        if is_cut_off && main.is_some() && !self.rules.runs_once(id) {
            self.rules.pursue(id, Aim::Restart, |_| false, clock::now());
        }
    }

    /// `None` where there is no script to run.
    fn spawn(
        &mut self,
        id: ServiceId,
        role: Role,
        script: Script,
        journal: &mut Journal,
    ) -> Result<Option<(Pid, Gate)>, Hindrance> {
        let script = match script {
            Script::Start => Script::Start,
            Script::Reset(ending) => Script::Reset(self.with_sleep(id, role, ending)),
        };
        let (holdings, service) = self
            .holdings
            .get_mut(id)
            .zip(self.rules.profile(id))
            .ok_or(Errno::EBADF)?;
        let runscript = self
            .runscripts
            .find(service.definition, role, script != Script::Start);
        if runscript.is_skipped(script, holdings.directory.as_fd()) {
            holdings.set_birth(role, Birth::now());
            return Ok(None);
        }
        let terms = service
            .settings
            .filter(|_| (role, script) == (Role::Main, Script::Start));
        let prepare = |settings| {
            let (provisions, directory) = holdings.provisions_and_directory();
            provisions.prepare(&service, settings, directory, &mut self.trees, journal)
        };
        let outfit = terms.map(prepare).transpose()?;

        let main = holdings.running().map(|running| running.main);
        let mut program =
            runscript.program(&service, role, script, main, holdings.directory.as_fd());
        program.descriptors = holdings.log_streams(
            role,
            script,
            service.settings.is_some_and(|it| it.logs_stderr),
        );
        // A check runs beside main, so a change of O_NONBLOCK on a shared open file would reach main.
        let mut own_input = None;
        if let (Role::Check, Some(shared)) = (role, &holdings.log_input) {
            own_input = pipe::reopen_input(shared.as_fd()).ok();
            program.makes_blocking = own_input.is_some();
        }
        if let Some(input) = &own_input {
            for (descriptor, _) in &mut program.descriptors {
                *descriptor = input.as_fd();
            }
            program.announce_detachment = true;
        }
        if let (Some(settings), Some(outfit), Some(provisions)) =
            (terms, &outfit, &holdings.provisions)
        {
            provisions.equip(&mut program, outfit, settings);
        }
        let (launched, birth) = Birth::during(|| self.launcher.launch(program, &self.adoptees));
        let (pid, gate) = launched?;
        holdings.set_birth(role, birth);
        if let Some(input) = own_input {
            self.launcher.keep_until_detached(pid, input);
        }
        if script == Script::Start {
            self.defects.remove(&(id, role));
        }

        if let Some(outfit) = outfit {
            if let Some(descriptor) = holdings.provisions_mut().started(pid, outfit) {
                self.launcher.keep_until_detached(pid, descriptor);
            }
            self.switchboard.opened(id);
        }
        Ok(Some((pid, gate)))
    }
}
