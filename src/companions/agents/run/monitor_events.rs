//! Taking in the wardens' news, so that no program is blamed for a delay of runagents' own.

use std::time::Duration;

use super::Run;
use crate::companions::agents::Place;
use crate::companions::agents::accounting::kill_descendants;
use crate::companions::agents::limits::{Moment, Verdict};
use crate::companions::agents::monitor_handle::Heard;
use crate::companions::agents::monitor_protocol::News;
use crate::companions::agents::redirect::End;
use crate::companions::agents::routes::SourceId;

/// The time that a warden has to send what did not fit its socket.
const RESPITE: Duration = Duration::from_millis(100);

impl Run<'_> {
    /// Returns the sources that have had their one read of this turn.
    pub(super) fn hear_wardens(&mut self, now: Moment) -> Vec<SourceId> {
        // An interrupted wait reports nothing, and a deadline may have been met unheard.
        let is_due = self.router.next_deadline().is_some_and(|due| due <= now);
        // The controller is last, since it cannot kill an agent that has ended.
        let controller = self.router.controller;
        let others = (0..self.wards.len())
            .map(Place)
            .filter(|&place| Some(place) != controller);
        others
            .chain(controller)
            .filter_map(|place| self.hear(place, is_due))
            .collect()
    }

    /// A line that waits is read before its sender is judged. Nobody knows when it was written, so an agent's
    /// turn is taken to have ended at the oldest measurement, and the controller's to begin now.
    fn hear(&mut self, place: Place, is_due: bool) -> Option<SourceId> {
        let all = self.wards[place.0]
            .as_mut()
            .filter(|ward| is_due || ward.has_news)?
            .hear_all();
        let (now, source) = (self.now(), self.router.messages_of(place));
        if let Some(source) = source {
            let written = match all.first() {
                Some(&Heard::News(News::Measured { taken, .. }))
                    if self.router.controller != Some(place) =>
                {
                    self.moment_of(taken)
                }
                _ => now,
            };
            self.streams.sources[source.0]
                .iter_mut()
                .for_each(|port| port.is_ready = true);
            self.read(source, written);
        }
        all.into_iter()
            .for_each(|heard| self.heed(place, heard, now));
        source
    }

    fn heed(&mut self, place: Place, heard: Heard, now: Moment) {
        match heard {
            Heard::Nothing | Heard::News(News::Started(_)) => {}
            Heard::News(News::Measured {
                totals,
                taken,
                is_over,
                ..
            }) => {
                let taken = self.moment_of(taken);
                self.router.measure(place, &totals, taken, now);
                if is_over {
                    self.router.wind_up(place, taken);
                } else {
                    // Later news may still be waiting for room.
                    self.allow_for_delay(taken, now);
                }
            }
            Heard::News(News::Ended(totals, exit)) => {
                self.dismiss(place, false);
                self.router.measure(place, &totals, now, now);
                let exit = exit.inspect_err(|error| self.router.seats[place.0].complain(error));
                self.router.end_program(place, exit.ok(), now);
            }
            Heard::Lost => {
                self.dismiss(place, true);
                self.router
                    .expel(place, Verdict::Abandoned, "its warden was killed", now);
                self.router.end_program(place, None, now);
            }
        }
    }

    fn dismiss(&mut self, place: Place, is_lost: bool) {
        let Some(ward) = self.wards[place.0].take() else {
            return;
        };
        let sweep = || {
            let wardens = self.wards.iter().flatten().map(|ward| ward.warden);
            kill_descendants(
                &wardens
                    .chain(self.strangers.iter().copied())
                    .collect::<Vec<_>>(),
                |_, _| {},
            );
        };
        ward.dismiss(is_lost.then_some(sweep));
        for (port, source) in self.streams.sources.iter_mut().zip(&self.wiring.sources) {
            if let (Some(port), End::Program(owner, _)) = (port, &source.end)
                && *owner == place
            {
                port.drain();
            }
        }
    }

    /// If we come late to a deadline, the program may have met it, and its warden has yet to be heard.
    pub(super) fn may_judge(&mut self, now: Moment) -> bool {
        self.router
            .next_deadline()
            .into_iter()
            .for_each(|due| self.allow_for_delay(due, now));
        self.respite_until.take_if(|until| *until <= now).is_some() || self.respite_until.is_none()
    }

    fn allow_for_delay(&mut self, since: Moment, now: Moment) {
        if now.0.saturating_sub(since.0) > RESPITE {
            self.respite_until.get_or_insert(Moment(now.0 + RESPITE));
        }
    }
}
