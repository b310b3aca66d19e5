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
use crate::sys::cgroup::Cgroup;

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
        let mut sources_read = Vec::new();
        for program in others.chain(controller) {
            if let Some(monitor) = &mut self.monitors[program.0]
                && (is_due || monitor.is_readable)
            {
                let events = monitor.receive_all();
                if let Some(source) = self.handle_monitor_events(program, events) {
                    sources_read.push(source);
                }
            }
        }
        sources_read
    }

    /// A line that waits is read before its sender is judged. Nobody knows when it was written, so an agent's
    /// turn is taken to have ended at the oldest measurement, and the controller's to begin now.
    fn handle_monitor_events(
        &mut self,
        program: ProgramIndex,
        events: Vec<MonitorEvent>,
    ) -> Option<SourceId> {
        let now = self.now();
        let source = self.router.protocol_source(program);
        if let Some(source) = source {
            let written = match events.first() {
                Some(&MonitorEvent::Message(MonitorMessage::Measured { taken, .. }))
                    if self.router.controller != Some(program) =>
                {
                    self.to_run_instant(taken)
                }
                _ => now,
            };
            if let Some(stream_fd) = &mut self.streams.sources[source.0] {
                stream_fd.is_ready = true;
            }
            self.read(source, written);
        }
        for event in events {
            self.handle_monitor_event(program, event, now);
        }
        source
    }

    fn handle_monitor_event(
        &mut self,
        program: ProgramIndex,
        event: MonitorEvent,
        now: RunInstant,
    ) {
        match event {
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
                if let Some(monitor) = self.monitors[program.0].take() {
                    monitor.reap();
                    self.drain_output_of(program);
                }
                self.router.measure(program, &usage, now, now);
                if let Err(error) = &exit {
                    self.router.programs[program.0].add_error(error);
                }
                self.router.end_program(program, exit.ok(), now);
            }
            MonitorEvent::Died => {
                if let Some(monitor) = self.monitors[program.0].take() {
                    let cgroup = monitor.reap();
                    self.kill_orphans(cgroup);
                    self.drain_output_of(program);
                }
                self.router.terminate_with_error(
                    program,
                    KillReason::Aborted,
                    "its monitor was killed",
                    now,
                );
                self.router.end_program(program, None, now);
            }
        }
    }

    /// Kills the processes that a dead monitor has left, which are now runagents' own children.
    fn kill_orphans(&self, cgroup: Option<Cgroup>) {
        if let Some(cgroup) = &cgroup {
            cgroup.kill();
        }
        let mut spared = self.inherited_children.clone();
        for monitor in self.monitors.iter().flatten() {
            spared.push(monitor.pid);
        }
        kill_descendants(&spared, |_, _| {});
        if let Some(cgroup) = &cgroup {
            let _ = cgroup.remove();
        }
    }

    /// Makes the pipes from an ended program count as closed as soon as they are empty.
    fn drain_output_of(&mut self, program: ProgramIndex) {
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
        if let Some(due) = self.router.next_deadline() {
            self.allow_for_delay(due, now);
        }
        if self.catch_up_until.is_some_and(|until| now < until) {
            return false;
        }
        self.catch_up_until = None;
        true
    }

    fn allow_for_delay(&mut self, since: RunInstant, now: RunInstant) {
        if now.0.saturating_sub(since.0) > CATCH_UP_TIME {
            self.catch_up_until
                .get_or_insert(RunInstant(now.0 + CATCH_UP_TIME));
        }
    }
}
