//! Taking in the wardens' news, so that no program is blamed for a delay of runagents' own.

use std::time::Duration;

use super::RunLoop;
use crate::companions::agents::ProgramIndex;
use crate::companions::agents::accounting::kill_descendants;
use crate::companions::agents::limits::{KillReason, RunInstant};
use crate::companions::agents::monitor_handle::MonitorEvent;
use crate::companions::agents::monitor_protocol::MonitorMessage;
use crate::companions::agents::redirect::Endpoint;
use crate::companions::agents::routes::SourceId;

/// The time that a warden has to send what did not fit its socket.
const CATCH_UP_TIME: Duration = Duration::from_millis(100);

impl RunLoop<'_> {
    /// Returns the sources that have had their one read of this turn.
    pub(super) fn read_monitors(&mut self, now: RunInstant) -> Vec<SourceId> {
        // An interrupted wait reports nothing, and a deadline may have been met unheard.
        let is_due = self.router.next_deadline().is_some_and(|due| due <= now);
        // The controller is last, since it cannot kill an agent that has ended.
        let controller = self.router.controller;
        let others = (0..self.monitors.len())
            .map(ProgramIndex)
            .filter(|&program| Some(program) != controller);
        others
            .chain(controller)
            .filter_map(|program| self.read_monitor(program, is_due))
            .collect()
    }

    /// A line that waits is read before its sender is judged. Nobody knows when it was written, so an agent's
    /// turn is taken to have ended at the oldest measurement, and the controller's to begin now.
    fn read_monitor(&mut self, program: ProgramIndex, is_due: bool) -> Option<SourceId> {
        let all = self.monitors[program.0]
            .as_mut()
            .filter(|monitor| is_due || monitor.is_readable)?
            .receive_all();
        let (now, source) = (self.now(), self.router.protocol_source(program));
        if let Some(source) = source {
            let written = match all.first() {
                Some(&MonitorEvent::Message(MonitorMessage::Measured { taken, .. }))
                    if self.router.controller != Some(program) =>
                {
                    self.to_run_instant(taken)
                }
                _ => now,
            };
            self.streams.sources[source.0]
                .iter_mut()
                .for_each(|stream_fd| stream_fd.is_ready = true);
            self.read(source, written);
        }
        all.into_iter()
            .for_each(|heard| self.handle_monitor_event(program, heard, now));
        source
    }

    fn handle_monitor_event(
        &mut self,
        program: ProgramIndex,
        heard: MonitorEvent,
        now: RunInstant,
    ) {
        match heard {
            MonitorEvent::Nothing | MonitorEvent::Message(MonitorMessage::Started(_)) => {}
            MonitorEvent::Message(MonitorMessage::Measured {
                usage,
                taken,
                has_finished,
                ..
            }) => {
                let taken = self.to_run_instant(taken);
                self.router.measure(program, &usage, taken, now);
                if has_finished {
                    self.router.begin_cleanup(program, taken);
                } else {
                    // Later news may still be waiting for room.
                    self.allow_for_delay(taken, now);
                }
            }
            MonitorEvent::Message(MonitorMessage::Ended(usage, exit)) => {
                self.dismiss(program, false);
                self.router.measure(program, &usage, now, now);
                let exit =
                    exit.inspect_err(|error| self.router.programs[program.0].add_error(error));
                self.router.end_program(program, exit.ok(), now);
            }
            MonitorEvent::Died => {
                self.dismiss(program, true);
                self.router.terminate_with_error(
                    program,
                    KillReason::Aborted,
                    "its warden was killed",
                    now,
                );
                self.router.end_program(program, None, now);
            }
        }
    }

    fn dismiss(&mut self, program: ProgramIndex, is_lost: bool) {
        let Some(monitor) = self.monitors[program.0].take() else {
            return;
        };
        let sweep = || {
            let wardens = self.monitors.iter().flatten().map(|monitor| monitor.pid);
            kill_descendants(
                &wardens
                    .chain(self.inherited_children.iter().copied())
                    .collect::<Vec<_>>(),
                |_, _| {},
            );
        };
        monitor.dismiss(is_lost.then_some(sweep));
        for (stream_fd, source) in self.streams.sources.iter_mut().zip(&self.routes.sources) {
            if let (Some(stream_fd), Endpoint::Program(owner, _)) = (stream_fd, &source.end)
                && *owner == program
            {
                stream_fd.start_draining();
            }
        }
    }

    /// If we come late to a deadline, the program may have met it, and its warden has yet to be heard.
    pub(super) fn may_enforce_deadlines(&mut self, now: RunInstant) -> bool {
        self.router
            .next_deadline()
            .into_iter()
            .for_each(|due| self.allow_for_delay(due, now));
        self.catch_up_until.take_if(|until| *until <= now).is_some()
            || self.catch_up_until.is_none()
    }

    fn allow_for_delay(&mut self, since: RunInstant, now: RunInstant) {
        if now.0.saturating_sub(since.0) > CATCH_UP_TIME {
            self.catch_up_until
                .get_or_insert(RunInstant(now.0 + CATCH_UP_TIME));
        }
    }
}
