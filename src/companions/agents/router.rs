//! The protocol's rules. It is told what was read and when, and has no descriptor and no clock.

use super::Place;
use super::buffers::Plumbing;
use super::command_line::Plan;
use super::limits::{Moment, Totals, Verdict};
use super::message::{Index, LONGEST_LINE, Order};
use super::program_state::{Phase, Seat, Wish};
use super::redirect::{End, Stream};
use super::routes::{SinkId, SourceId, Wiring};
use crate::sys::process::Exit;

/// No routed link makes its writer wait, or one agent could hold up the rest. These bound them instead.
pub(super) const MOST_UNREAD_BY_AGENT: usize = 4 << 20;
pub(super) const MOST_UNREAD_BY_CONTROLLER: usize = 1 << 20;

pub(super) struct Router<'a> {
    wiring: &'a Wiring,
    pub plumbing: Plumbing<'a>,
    pub seats: Vec<Seat>,
    pub controller: Option<Place>,
    agents: Vec<Place>,
}

impl<'a> Router<'a> {
    pub fn new(plan: &Plan, wiring: &'a Wiring) -> Self {
        let seat = |place: Place| {
            Seat::new(
                plan.programs[place.0].settings.limits,
                wiring.stdin_of(place),
                wiring.stdout_of(place),
            )
        };
        let (mut seats, agents): (Vec<_>, Vec<_>) =
            (plan.places().map(seat).collect(), plan.agents().collect());
        for (number, agent) in (1_usize..).zip(&agents) {
            seats[agent.0].number = Some(number.to_string());
        }
        for seat in seats.iter_mut().filter(|seat| seat.number.is_none()) {
            seat.enter(Phase::Free, Moment::default());
        }
        Self {
            wiring,
            plumbing: Plumbing::new(wiring),
            seats,
            controller: plan.controller,
            agents,
        }
    }

    pub fn read(&mut self, source: SourceId, bytes: &[u8], now: Moment) {
        let End::Program(place, stream) = self.wiring.sources[source.0].end else {
            return self.plumbing.copy(source, &[bytes]);
        };
        let seat = &mut self.seats[place.0];
        let bytes = &bytes[..bytes.len().min(seat.clocks.room_after(seat.relayed))];
        seat.relayed += bytes.len() as u64;
        seat.clocks.totals.written = seat.clocks.totals.written.max(seat.relayed);
        match stream {
            Stream::Out if seat.number.is_some() => self.hear_agent(place, source, bytes, now),
            _ => self.plumbing.copy(source, &[bytes]),
        }
        if stream == Stream::Out && self.controller == Some(place) {
            self.hear_controller(place, bytes, now);
        }
        let seat = &mut self.seats[place.0];
        seat.clocks
            .excess()
            .into_iter()
            .for_each(|verdict| seat.condemn(verdict, now));
    }

    pub fn end_source(&mut self, source: SourceId, now: Moment) {
        if let End::Program(place, Stream::Out) = self.wiring.sources[source.0].end {
            self.seats[place.0].stdout = None;
            if self.seats[place.0].number.is_some() {
                return self.mourn(place, now);
            }
            if self.controller == Some(place) {
                self.agents
                    .iter()
                    .for_each(|agent| self.seats[agent.0].enter(Phase::Free, now));
            }
        }
        self.plumbing.end_source(source);
    }

    /// Its stdout, if the protocol is spoken there and more may come.
    pub fn messages_of(&self, place: Place) -> Option<SourceId> {
        self.controller.and(self.seats[place.0].stdout)
    }

    pub fn measure(&mut self, place: Place, totals: &Totals, taken: Moment, now: Moment) {
        let seat = &mut self.seats[place.0];
        seat.clocks
            .measure(totals, taken)
            .into_iter()
            .for_each(|verdict| seat.condemn(verdict, now));
    }

    /// The program is over, and what it has left is to be killed.
    pub fn wind_up(&mut self, place: Place, over_at: Moment) {
        let seat = &mut self.seats[place.0];
        if seat.clocks.deadline().is_some_and(|due| due <= over_at) {
            seat.condemn(Verdict::Time, over_at);
        }
        seat.enter(Phase::Ending, over_at);
        seat.fate.ended.get_or_insert(over_at);
    }

    /// All its processes are gone.
    pub fn end_program(&mut self, place: Place, exit: Option<Exit>, now: Moment) {
        let seat = &mut self.seats[place.0];
        seat.enter(Phase::Ended, now);
        (seat.fate.exit, seat.fate.ended) = (exit, seat.fate.ended.or(Some(now)));
        seat.stdin
            .into_iter()
            .for_each(|sink| self.plumbing.close_sink(sink));
        self.mourn(place, now);
    }

    pub fn next_deadline(&self) -> Option<Moment> {
        self.seats
            .iter()
            .filter_map(|seat| seat.clocks.deadline())
            .min()
    }

    pub fn pass_time(&mut self, now: Moment) {
        for seat in self
            .seats
            .iter_mut()
            .filter(|seat| seat.clocks.deadline().is_some_and(|due| due <= now))
        {
            seat.condemn(Verdict::Time, now);
        }
    }

    pub fn abandon(&mut self, why: &str, now: Moment) {
        for seat in self
            .seats
            .iter_mut()
            .filter(|seat| seat.wish() != Wish::End)
        {
            seat.complain(why);
            seat.condemn(Verdict::Abandoned, now);
        }
    }

    fn hear_agent(&mut self, agent: Place, source: SourceId, bytes: &[u8], now: Moment) {
        let Some(inbox) = self.inbox() else { return };
        let (seat, plumbing) = (&mut self.seats[agent.0], &mut self.plumbing);
        let (Some(lines), Some(number)) = (&mut seat.lines, &seat.number) else {
            return;
        };
        let (before, mut has_spoken) = (plumbing.backlog(inbox), false);
        let outcome = lines.split(bytes, LONGEST_LINE - number.len() - 1, |line| {
            let message = [number.as_bytes(), b"#", line];
            plumbing.push(inbox, &message);
            plumbing.copy(source, &message);
            has_spoken = true;
        });
        let unread = seat
            .unread
            .add(plumbing, inbox, plumbing.backlog(inbox) - before);
        if has_spoken && matches!(seat.phase, Phase::Awaited | Phase::AwaitedAmongAll) {
            seat.clocks.restart(now);
            seat.enter(Phase::Suspended, now);
        }
        if has_spoken && seat.answers_any {
            self.end_wait_for_any(now);
        }
        let error = match outcome {
            Err(_) => format!("it sent a line of more than {LONGEST_LINE} bytes"),
            Ok(()) if unread > MOST_UNREAD_BY_CONTROLLER => {
                format!(
                    "it sent more than {MOST_UNREAD_BY_CONTROLLER} bytes that the controller had not read"
                )
            }
            Ok(()) => return,
        };
        self.seats[agent.0].lines = None;
        self.expel(agent, Verdict::Written, &error, now);
    }

    fn hear_controller(&mut self, controller: Place, bytes: &[u8], now: Moment) {
        let Some(mut lines) = self.seats[controller.0].lines.take() else {
            return;
        };
        let mut error = None;
        let outcome = lines.split(bytes, LONGEST_LINE, |line| {
            if error.is_none() {
                self.seats[controller.0].clocks.restart(now);
                error = Order::parse(line)
                    .and_then(|order| self.obey(order, now))
                    .err();
            }
        });
        let too_long = || format!("the controller sent a line of more than {LONGEST_LINE} bytes");
        match error.or_else(|| outcome.is_err().then(too_long)) {
            None => self.seats[controller.0].lines = Some(lines),
            Some(error) => {
                self.seats[controller.0].complain(&error);
                self.seats
                    .iter_mut()
                    .for_each(|seat| seat.condemn(Verdict::ByController, now));
            }
        }
    }

    fn obey(&mut self, order: Order, now: Moment) -> Result<(), String> {
        match order {
            Order::Reserved => {}
            Order::Send(index, body) => match index.among(&self.agents) {
                Some(agent) => self.send(agent, body, now),
                None => return self.reply(index, b"I#\n"),
            },
            Order::Await(index) => match index
                .among(&self.agents)
                .map(|agent| &mut self.seats[agent.0])
            {
                Some(Seat {
                    is_mourned: true,
                    number,
                    ..
                }) => {
                    let number = number.clone().unwrap_or_default();
                    return self.reply(Index(number.as_bytes()), b"T#\n");
                }
                Some(seat) => seat.enter(Phase::Awaited, now),
                None => return self.reply(index, b"I#\n"),
            },
            Order::AwaitAny => {
                self.move_all(Phase::Suspended, Phase::AwaitedAmongAll, now);
                for agent in &self.agents {
                    self.seats[agent.0].answers_any |= self.seats[agent.0].wish() == Wish::Run;
                }
            }
            Order::ShutDown(index) => {
                if let Some(agent) = index.among(&self.agents) {
                    self.seats[agent.0].condemn(Verdict::ByController, now);
                }
            }
        }
        Ok(())
    }

    fn send(&mut self, agent: Place, body: &[u8], now: Moment) {
        let seat = &self.seats[agent.0];
        let Some(stdin) = seat.stdin.filter(|_| seat.wish() != Wish::End) else {
            return;
        };
        if self.plumbing.backlog(stdin) + body.len() <= MOST_UNREAD_BY_AGENT {
            return self.plumbing.push(stdin, &[body]);
        }
        let error = format!("it left more than {MOST_UNREAD_BY_AGENT} bytes of input unread");
        self.expel(agent, Verdict::Memory, &error, now);
    }

    fn reply(&mut self, Index(number): Index, rest: &[u8]) -> Result<(), String> {
        let (Some(controller), Some(inbox)) = (self.controller, self.inbox()) else {
            return Ok(());
        };
        let before = self.plumbing.backlog(inbox);
        self.plumbing.push(inbox, &[number, rest]);
        let added = self.plumbing.backlog(inbox) - before;
        if self.seats[controller.0]
            .unread
            .add(&self.plumbing, inbox, added)
            > MOST_UNREAD_BY_CONTROLLER
        {
            return Err(format!(
                "the controller left more than {MOST_UNREAD_BY_CONTROLLER} bytes of replies unread"
            ));
        }
        Ok(())
    }

    pub fn expel(&mut self, agent: Place, verdict: Verdict, error: &str, now: Moment) {
        self.seats[agent.0].complain(error);
        self.seats[agent.0].condemn(verdict, now);
    }

    /// Sends `iT#`, if the agent has ended and its last line has been read.
    fn mourn(&mut self, agent: Place, now: Moment) {
        let (Some(inbox), Some(source)) = (self.inbox(), self.wiring.stdout_of(agent)) else {
            return;
        };
        let seat = &mut self.seats[agent.0];
        let Seat {
            number: Some(number),
            phase: Phase::Ended,
            stdout: None,
            is_mourned: false,
            ..
        } = seat
        else {
            return;
        };
        let message = [number.as_bytes(), b"T#\n"];
        self.plumbing.push(inbox, &message);
        self.plumbing.copy(source, &message);
        self.plumbing.end_source(source);
        seat.is_mourned = true;
        if seat.answers_any {
            self.end_wait_for_any(now);
        }
    }

    fn end_wait_for_any(&mut self, now: Moment) {
        self.move_all(Phase::AwaitedAmongAll, Phase::Suspended, now);
        self.seats
            .iter_mut()
            .for_each(|seat| seat.answers_any = false);
    }

    fn move_all(&mut self, from: Phase, to: Phase, now: Moment) {
        self.seats
            .iter_mut()
            .filter(|seat| seat.phase == from)
            .for_each(|seat| seat.enter(to, now));
    }

    /// The controller's stdin.
    fn inbox(&self) -> Option<SinkId> {
        self.seats[self.controller?.0].stdin
    }
}
