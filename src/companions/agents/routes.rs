//! What the redirects add up to: which source feeds which sinks.

use super::Place;
use super::command_line::Plan;
use super::redirect::{End, Stream};
use crate::text::escaped;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SourceId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SinkId(pub usize);

pub(super) struct Source {
    pub end: End,
    /// These get all that it gives.
    pub copies: Vec<SinkId>,
    /// These get what the protocol says.
    pub routes: Vec<SinkId>,
    /// The files of one stdin are read in turn.
    pub follows: Option<SourceId>,
}

impl Source {
    pub fn feeds(&self, sink: SinkId) -> bool {
        self.copies.contains(&sink) || self.routes.contains(&sink)
    }
}

/// A stream that has no redirect is not in it.
#[derive(Default)]
pub(super) struct Wiring {
    pub sources: Vec<Source>,
    pub sinks: Vec<End>,
}

impl Wiring {
    pub fn of(plan: &Plan) -> Result<Self, String> {
        let mut wiring = Self::default();
        for (place, group) in plan.places().zip(&plan.programs) {
            for (stream, redirects) in Stream::ALL.into_iter().zip(&group.settings.redirects) {
                for redirect in redirects {
                    let own = End::Program(place, stream);
                    match &redirect.end {
                        None => {}
                        Some(End::Program(Place(other), _)) if *other >= plan.programs.len() => {
                            let typed = escaped(&redirect.typed);
                            return Err(format!(
                                "'{typed}' names no program: they are counted from 0"
                            ));
                        }
                        Some(end) if stream == Stream::In => wiring.join(end, &own),
                        Some(end) => wiring.join(&own, end),
                    }
                }
            }
        }
        if let Some(controller @ Place(at)) = plan.controller {
            for (number, agent) in (1_usize..).zip(plan.agents()) {
                let lacks = |link| format!("agent {number} needs {link}");
                wiring
                    .route(controller, agent)
                    .ok_or_else(|| lacks(format!("--in=*{at}.stdout")))?;
                wiring
                    .route(agent, controller)
                    .ok_or_else(|| lacks(format!("--out=*{at}.stdin")))?;
            }
            if wiring.route(controller, controller).is_some() {
                // Its bytes would come between those of the messages.
                return Err("the controller's stdout may not be linked to its own stdin".to_owned());
            }
            // Even with no agent, its lines are messages.
            wiring.source_for(&End::Program(controller, Stream::Out));
        }
        Ok(wiring)
    }

    pub fn stdin_of(&self, place: Place) -> Option<SinkId> {
        self.sinks
            .iter()
            .position(|end| *end == End::Program(place, Stream::In))
            .map(SinkId)
    }

    pub fn stdout_of(&self, place: Place) -> Option<SourceId> {
        self.sources
            .iter()
            .position(|source| source.end == End::Program(place, Stream::Out))
            .map(SourceId)
    }

    /// The program that may have this source itself as its stdin, since neither has another link.
    pub fn sole_reader(&self, source: &Source) -> Option<Place> {
        let (End::File(_) | End::Console(_), &[sink]) = (&source.end, &source.copies[..]) else {
            return None;
        };
        let End::Program(place, _) = self.sinks[sink.0] else {
            return None;
        };
        (self
            .sources
            .iter()
            .filter(|source| source.feeds(sink))
            .count()
            == 1)
            .then_some(place)
    }

    fn join(&mut self, from: &End, to: &End) {
        let (source, sink) = (self.source_for(from), self.sink_for(to));
        if let End::File(_) = from {
            let is_earlier =
                |other: &Source| matches!(other.end, End::File(_)) && other.feeds(sink);
            self.sources[source.0].follows =
                self.sources.iter().rposition(is_earlier).map(SourceId);
        }
        // A link may be declared at both its ends.
        if !self.sources[source.0].feeds(sink) {
            self.sources[source.0].copies.push(sink);
        }
    }

    /// Each reader of a file reads it all, so files are not shared.
    fn source_for(&mut self, end: &End) -> SourceId {
        let known = self
            .sources
            .iter()
            .position(|source| source.end == *end && !matches!(end, End::File(_)));
        SourceId(known.unwrap_or_else(|| {
            self.sources.push(Source {
                end: end.clone(),
                copies: Vec::new(),
                routes: Vec::new(),
                follows: None,
            });
            self.sources.len() - 1
        }))
    }

    fn sink_for(&mut self, end: &End) -> SinkId {
        SinkId(
            self.sinks
                .iter()
                .position(|known| known == end)
                .unwrap_or_else(|| {
                    self.sinks.push(end.clone());
                    self.sinks.len() - 1
                }),
        )
    }

    /// Hands a link to the protocol. `None` if there is no such link.
    fn route(&mut self, from: Place, to: Place) -> Option<()> {
        let (source, sink) = (self.stdout_of(from)?, self.stdin_of(to)?);
        let source = &mut self.sources[source.0];
        source
            .copies
            .remove(source.copies.iter().position(|&copy| copy == sink)?);
        source.routes.push(sink);
        Some(())
    }
}
