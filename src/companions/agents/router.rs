//! The rules of the Spawner Communication Protocol, as a state machine. The caller passes in what
//! was read and when; the router has no descriptors and reads no clock.
//!
//! The controller's commands are listed in [`ControllerCommand`]. For an agent `i`, the controller
//! receives `i#line` when it writes a line, `iT#` when it has ended, and `iI#` if it does not
//! exist.

use super::ProgramIndex;
use super::buffers::Buffers;
use super::command_line::RunPlan;
use super::limits::{KillReason, ResourceUsage, RunInstant};
use super::message::{AgentNumber, ControllerCommand, MAX_LINE_LEN};
use super::program_state::{DesiredState, ProgramPhase, ProgramState};
use super::redirect::{Endpoint, StdStream};
use super::routes::{RoutingTable, SinkId, SourceId};
use crate::sys::process::Exit;

/// A protocol message never blocks its writer, because one agent could then hold up the others.
/// These two limits bound the queues instead.
pub(super) const MAX_UNREAD_BY_AGENT: usize = 4 << 20;
pub(super) const MAX_UNREAD_BY_CONTROLLER: usize = 1 << 20;

pub(super) struct Router<'a> {
    routes: &'a RoutingTable,
    pub buffers: Buffers<'a>,
    pub programs: Vec<ProgramState>,
    pub controller: Option<ProgramIndex>,
    agents: Vec<ProgramIndex>,
}

impl<'a> Router<'a> {
    pub fn new(plan: &RunPlan, routes: &'a RoutingTable) -> Self {
        let mut programs = Vec::new();
        for program in plan.indices() {
            let limits = plan.programs[program.0].settings.limits;
            programs.push(ProgramState::new(
                limits,
                routes.stdin_of(program),
                routes.stdout_of(program),
            ));
        }
        let agents: Vec<_> = plan.agents().collect();
        for (number, agent) in (1_usize..).zip(&agents) {
            programs[agent.0].number = Some(number.to_string());
        }
        for state in programs.iter_mut().filter(|state| state.number.is_none()) {
            state.enter(ProgramPhase::Free, RunInstant::default());
        }
        Self {
            routes,
            buffers: Buffers::new(routes),
            programs,
            controller: plan.controller,
            agents,
        }
    }

    /// Handles bytes that were read from a source.
    pub fn read(&mut self, source: SourceId, bytes: &[u8], now: RunInstant) {
        let Endpoint::Program(program, stream) = self.routes.sources[source.0].end else {
            return self.buffers.copy(source, &[bytes]);
        };
        let state = &mut self.programs[program.0];
        let bytes = &bytes[..bytes.len().min(state.tracker.room_after(state.relayed))];
        state.relayed += bytes.len() as u64;
        state.tracker.usage.written = state.tracker.usage.written.max(state.relayed);
        match stream {
            StdStream::Out if state.number.is_some() => {
                self.route_agent_output(program, source, bytes, now)
            }
            _ => self.buffers.copy(source, &[bytes]),
        }
        if stream == StdStream::Out && self.controller == Some(program) {
            self.route_controller_output(program, bytes, now);
        }
        let state = &mut self.programs[program.0];
        if let Some(kill_reason) = state.tracker.exceeded_limit() {
            state.terminate(kill_reason, now);
        }
    }

    /// Handles the end of file on a source.
    pub fn end_source(&mut self, source: SourceId, now: RunInstant) {
        if let Endpoint::Program(program, StdStream::Out) = self.routes.sources[source.0].end {
            self.programs[program.0].stdout = None;
            if self.programs[program.0].number.is_some() {
                return self.report_exit(program, now);
            }
            if self.controller == Some(program) {
                for agent in &self.agents {
                    self.programs[agent.0].enter(ProgramPhase::Free, now);
                }
            }
        }
        self.buffers.end_source(source);
    }

    /// Returns the program's stdout, if it carries protocol messages and is still open.
    pub fn protocol_source(&self, program: ProgramIndex) -> Option<SourceId> {
        self.controller.and(self.programs[program.0].stdout)
    }

    /// Applies a measurement that the monitor took at `taken`, and enforces the limits.
    pub fn measure(
        &mut self,
        program: ProgramIndex,
        usage: &ResourceUsage,
        taken: RunInstant,
        now: RunInstant,
    ) {
        let state = &mut self.programs[program.0];
        if let Some(kill_reason) = state.tracker.measure(usage, taken) {
            state.terminate(kill_reason, now);
        }
    }

    /// Records that the program has finished, and marks its remaining processes to be killed.
    pub fn begin_cleanup(&mut self, program: ProgramIndex, over_at: RunInstant) {
        let state = &mut self.programs[program.0];
        if state.tracker.deadline().is_some_and(|due| due <= over_at) {
            state.terminate(KillReason::Time, over_at);
        }
        state.enter(ProgramPhase::Ending, over_at);
        state.outcome.ended.get_or_insert(over_at);
    }

    /// Records that all the program's processes have gone.
    pub fn end_program(&mut self, program: ProgramIndex, exit: Option<Exit>, now: RunInstant) {
        let state = &mut self.programs[program.0];
        state.enter(ProgramPhase::Ended, now);
        state.outcome.exit = exit;
        state.outcome.ended.get_or_insert(now);
        if let Some(stdin) = state.stdin {
            self.buffers.close_sink(stdin);
        }
        self.report_exit(program, now);
    }

    pub fn next_deadline(&self) -> Option<RunInstant> {
        self.programs
            .iter()
            .filter_map(|state| state.tracker.deadline())
            .min()
    }

    pub fn enforce_deadlines(&mut self, now: RunInstant) {
        for state in &mut self.programs {
            if state.tracker.deadline().is_some_and(|due| due <= now) {
                state.terminate(KillReason::Time, now);
            }
        }
    }

    /// Marks every program that is still alive to be killed, with `why` as its error.
    pub fn abort(&mut self, why: &str, now: RunInstant) {
        for state in &mut self.programs {
            if state.desired_state() != DesiredState::Killed {
                state.add_error(why);
                state.terminate(KillReason::Aborted, now);
            }
        }
    }

    /// Forwards each complete line to the controller, with the agent's number in front.
    fn route_agent_output(
        &mut self,
        agent: ProgramIndex,
        source: SourceId,
        bytes: &[u8],
        now: RunInstant,
    ) {
        let Some(controller_stdin) = self.controller_stdin() else {
            return;
        };
        let state = &mut self.programs[agent.0];
        let buffers = &mut self.buffers;
        let (Some(lines), Some(number)) = (&mut state.lines, &state.number) else {
            return;
        };
        let before = buffers.backlog(controller_stdin);
        let mut sent_line = false;
        let outcome = lines.split(bytes, MAX_LINE_LEN - number.len() - 1, |line| {
            let message = [number.as_bytes(), b"#", line];
            buffers.push(controller_stdin, &message);
            buffers.copy(source, &message);
            sent_line = true;
        });
        let unread = state.unread.add(
            buffers,
            controller_stdin,
            buffers.backlog(controller_stdin) - before,
        );
        if sent_line
            && matches!(
                state.phase,
                ProgramPhase::Awaited | ProgramPhase::AwaitedAmongAll
            )
        {
            state.tracker.restart(now);
            state.enter(ProgramPhase::Suspended, now);
        }
        if sent_line && state.answers_any {
            self.end_wait_for_any(now);
        }
        let error = match outcome {
            Err(_) => format!("it sent a line of more than {MAX_LINE_LEN} bytes"),
            Ok(()) if unread > MAX_UNREAD_BY_CONTROLLER => {
                format!(
                    "it sent more than {MAX_UNREAD_BY_CONTROLLER} bytes that the controller had not read"
                )
            }
            Ok(()) => return,
        };
        self.programs[agent.0].lines = None;
        self.terminate_with_error(agent, KillReason::Written, &error, now);
    }

    /// Executes each complete line as a command. An invalid line ends the whole run.
    fn route_controller_output(&mut self, controller: ProgramIndex, bytes: &[u8], now: RunInstant) {
        let Some(mut lines) = self.programs[controller.0].lines.take() else {
            return;
        };
        let mut error = None;
        let outcome = lines.split(bytes, MAX_LINE_LEN, |line| {
            if error.is_none() {
                self.programs[controller.0].tracker.restart(now);
                error = ControllerCommand::parse(line)
                    .and_then(|command| self.execute(command, now))
                    .err();
            }
        });
        if error.is_none() && outcome.is_err() {
            error = Some(format!(
                "the controller sent a line of more than {MAX_LINE_LEN} bytes"
            ));
        }
        let Some(error) = error else {
            self.programs[controller.0].lines = Some(lines);
            return;
        };
        self.programs[controller.0].add_error(&error);
        for state in &mut self.programs {
            state.terminate(KillReason::ByController, now);
        }
    }

    fn execute(&mut self, command: ControllerCommand, now: RunInstant) -> Result<(), String> {
        match command {
            ControllerCommand::Reserved => {}
            ControllerCommand::Send(index, body) => match index.among(&self.agents) {
                Some(agent) => self.send(agent, body, now),
                None => return self.reply(index, b"I#\n"),
            },
            ControllerCommand::Await(index) => {
                let Some(agent) = index.among(&self.agents) else {
                    return self.reply(index, b"I#\n");
                };
                let state = &mut self.programs[agent.0];
                if state.exit_reported {
                    let number = state.number.clone().unwrap_or_default();
                    return self.reply(AgentNumber(number.as_bytes()), b"T#\n");
                }
                state.enter(ProgramPhase::Awaited, now);
            }
            ControllerCommand::AwaitAny => {
                self.move_all(ProgramPhase::Suspended, ProgramPhase::AwaitedAmongAll, now);
                for agent in &self.agents {
                    let state = &mut self.programs[agent.0];
                    if state.desired_state() == DesiredState::Running {
                        state.answers_any = true;
                    }
                }
            }
            ControllerCommand::ShutDown(index) => {
                if let Some(agent) = index.among(&self.agents) {
                    self.programs[agent.0].terminate(KillReason::ByController, now);
                }
            }
        }
        Ok(())
    }

    /// Queues a line for an agent, or kills the agent if too much of its input is unread.
    fn send(&mut self, agent: ProgramIndex, body: &[u8], now: RunInstant) {
        let state = &self.programs[agent.0];
        let Some(stdin) = state.stdin else { return };
        if state.desired_state() == DesiredState::Killed {
            return;
        }
        if self.buffers.backlog(stdin) + body.len() <= MAX_UNREAD_BY_AGENT {
            return self.buffers.push(stdin, &[body]);
        }
        let error = format!("it left more than {MAX_UNREAD_BY_AGENT} bytes of input unread");
        self.terminate_with_error(agent, KillReason::Memory, &error, now);
    }

    /// Queues a reply to the controller. Fails if too many replies are unread.
    fn reply(&mut self, AgentNumber(number): AgentNumber, rest: &[u8]) -> Result<(), String> {
        let (Some(controller), Some(controller_stdin)) = (self.controller, self.controller_stdin())
        else {
            return Ok(());
        };
        let before = self.buffers.backlog(controller_stdin);
        self.buffers.push(controller_stdin, &[number, rest]);
        let added = self.buffers.backlog(controller_stdin) - before;
        let unread = &mut self.programs[controller.0].unread;
        if unread.add(&self.buffers, controller_stdin, added) > MAX_UNREAD_BY_CONTROLLER {
            return Err(format!(
                "the controller left more than {MAX_UNREAD_BY_CONTROLLER} bytes of replies unread"
            ));
        }
        Ok(())
    }

    pub fn terminate_with_error(
        &mut self,
        agent: ProgramIndex,
        kill_reason: KillReason,
        error: &str,
        now: RunInstant,
    ) {
        self.programs[agent.0].add_error(error);
        self.programs[agent.0].terminate(kill_reason, now);
    }

    /// Sends `iT#`, if the agent has ended and its last line has been read.
    fn report_exit(&mut self, agent: ProgramIndex, now: RunInstant) {
        let (Some(controller_stdin), Some(source)) =
            (self.controller_stdin(), self.routes.stdout_of(agent))
        else {
            return;
        };
        let state = &mut self.programs[agent.0];
        let Some(number) = &state.number else { return };
        if state.phase != ProgramPhase::Ended || state.stdout.is_some() || state.exit_reported {
            return;
        }
        let message = [number.as_bytes(), b"T#\n"];
        self.buffers.push(controller_stdin, &message);
        self.buffers.copy(source, &message);
        self.buffers.end_source(source);
        state.exit_reported = true;
        if state.answers_any {
            self.end_wait_for_any(now);
        }
    }

    fn end_wait_for_any(&mut self, now: RunInstant) {
        self.move_all(ProgramPhase::AwaitedAmongAll, ProgramPhase::Suspended, now);
        for state in &mut self.programs {
            state.answers_any = false;
        }
    }

    fn move_all(&mut self, from: ProgramPhase, to: ProgramPhase, now: RunInstant) {
        for state in &mut self.programs {
            if state.phase == from {
                state.enter(to, now);
            }
        }
    }

    fn controller_stdin(&self) -> Option<SinkId> {
        self.programs[self.controller?.0].stdin
    }
}
