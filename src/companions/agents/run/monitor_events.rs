//! Handles the messages from the monitors.
//!
//! runagents can itself be delayed or stopped. Events are therefore dated by the monitors'
//! measurements where possible, so that no program is charged for such a delay.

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

/// The time that monitors get, after runagents was delayed, to send what did not fit in their
/// sockets.
const CATCH_UP_TIME: Duration = Duration::from_millis(100);

impl RunLoop<'_> {
    /// Handles the pending messages of all monitors. Returns the sources that were read on the way,
    /// which must not be read again in this iteration of the loop.
    pub(super) fn read_monitors(&mut self, now: RunInstant) -> Vec<SourceId> {
        // If a deadline is due, read every monitor. An interrupted poll reports no events, and an
        // unread message may show that the program met its deadline.
        let is_due = self.router.next_deadline().is_some_and(|due| due <= now);
        // The controller comes last, so that an agent that has already exited is not reported as
        // killed by it.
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

    /// Reads the program's pending lines, and only then applies its measurements. Returns the
    /// source that was read.
    ///
    /// The time at which a line was written is unknown. An agent's turn is assumed to have ended at
    /// the oldest pending measurement, and the controller's next turn to begin now.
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
                    // The monitor may have newer messages that did not fit in the socket.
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

    /// Returns false while the monitors are catching up. If runagents notices a deadline late, the
    /// program may have met it, and the message that says so may not have arrived yet.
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

    /// Starts a catch-up period if runagents is handling something from long ago.
    fn allow_for_delay(&mut self, since: RunInstant, now: RunInstant) {
        if now.0.saturating_sub(since.0) > CATCH_UP_TIME {
            self.catch_up_until
                .get_or_insert(RunInstant(now.0 + CATCH_UP_TIME));
        }
    }
}
