//! Taking in what children say: why they could not become their scripts, and that they are ready.

use std::os::fd::AsFd;

use super::core::Services;
use crate::daemon::log::{Journal, Level};
use crate::supervisor::{Announcement, Role, ServiceId};
use crate::sys::spawn::Step;
use crate::text::shown;

impl Services {
    /// Logs why children could not execute their scripts.
    pub(crate) fn hear_children(&mut self, journal: &mut Journal) {
        while let Some((pid, step, errno)) = self.launcher.next_failure() {
            if let Some(candidate) = self.candidate.as_mut().filter(|it| it.pid == pid) {
                candidate.cannot_execute = Some(errno);
            }
            let Some((id, role, is_reset)) = self.rules.owner(pid) else {
                continue;
            };
            let (Some(holdings), Some(service)) =
                (self.holdings.get_mut(id), self.rules.profile(id))
            else {
                continue;
            };
            let runscript = self.runscripts.find(service.definition, role, is_reset);
            let (error, remedy) = runscript.explain(holdings.directory.as_fd(), step, errno);
            if step == Step::Cgroup {
                holdings.provisions_mut().drop_tree();
                self.trees.warn(service.name, &error, journal);
                continue;
            }
            if !is_reset && role != Role::Check {
                let text = remedy.map_or_else(
                    || error.to_string(),
                    |remedy| format!("{}; {remedy}", error.what),
                );
                self.defects.insert((id, role), text.into());
            }
            let line = format!("{}: {error}", shown(service.name));
            match (holdings.running_mut(), role) {
                // A check for readiness is tried many times a second.
                (Some(running), Role::Check) => {
                    running.check_complaint.update_error(Some(line), journal)
                }
                (running, _) => {
                    running
                        .into_iter()
                        .for_each(|it| it.could_not_execute |= it.main == pid);
                    journal.record(Level::Error, format_args!("{line}"));
                }
            }
        }
    }

    /// Passes on what a service has announced.
    pub(crate) fn hear_service(&mut self, id: ServiceId, journal: &mut Journal) {
        let Some(provisions) = self
            .holdings
            .get_mut(id)
            .and_then(|it| it.provisions.as_deref_mut())
        else {
            return;
        };
        let Some(running) = &mut provisions.running else {
            return;
        };
        let heard = running
            .channels
            .hear(running.main, provisions.tree.as_ref());
        if heard.has_more {
            self.switchboard.wake(id);
        } else if heard.is_incomplete {
            self.switchboard.wake_later(id);
        }
        if let Some(pid) = heard
            .stranger
            .filter(|_| !std::mem::replace(&mut running.has_met_stranger, true))
        {
            let name = shown(self.rules.name(id));
            journal.record(
                Level::Warning,
                format_args!(
                    "{name}: ignoring a notification from pid {pid}, which is not of this service"
                ),
            );
        }
        for announcement in heard.announcements {
            if announcement != Announcement::Executed || self.has_executed(id, journal) {
                self.tell(journal, |rules, now| rules.announced(id, announcement, now));
            }
        }
    }

    /// Closes the channels of a main that has ended. All that still matters in them is why it did.
    pub(crate) fn hear_last_words(&mut self, id: ServiceId, journal: &mut Journal) {
        let Some(provisions) = self
            .holdings
            .get_mut(id)
            .and_then(|it| it.provisions.as_deref_mut())
        else {
            return;
        };
        let Some(mut running) = provisions.running.take() else {
            return;
        };
        let heard = running
            .channels
            .hear(running.main, provisions.tree.as_ref());
        for announcement in heard.announcements {
            if matches!(
                announcement,
                Announcement::Status(_) | Announcement::Error(_)
            ) {
                self.tell(journal, |rules, now| rules.announced(id, announcement, now));
            }
        }
    }

    /// The pipe closes on a failure too, but only after the report of that has been sent.
    fn has_executed(&mut self, id: ServiceId, journal: &mut Journal) -> bool {
        self.hear_children(journal);
        self.holdings
            .get(id)
            .and_then(|it| it.running())
            .is_some_and(|running| !running.could_not_execute)
    }
}
