//! The routing table: which source feeds which sinks, according to the redirects.

use super::ProgramIndex;
use super::command_line::RunPlan;
use super::redirect::{Endpoint, StdStream};
use crate::text::escaped;

/// An index into [`RoutingTable::sources`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SourceId(pub usize);

/// An index into [`RoutingTable::sinks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SinkId(pub usize);

pub(super) struct SourceRoutes {
    pub end: Endpoint,
    /// The sinks that get a copy of everything from this source.
    pub copy_sinks: Vec<SinkId>,
    /// The sinks that get only the messages that the router addresses to them.
    pub protocol_sinks: Vec<SinkId>,
    /// The source that must end before this one is read. Several files for one stdin are read in
    /// turn.
    pub follows: Option<SourceId>,
}

impl SourceRoutes {
    pub fn feeds(&self, sink: SinkId) -> bool {
        self.copy_sinks.contains(&sink) || self.protocol_sinks.contains(&sink)
    }
}

/// All sources and sinks of a run. A stream that has no redirect is not in the table.
#[derive(Default)]
pub(super) struct RoutingTable {
    pub sources: Vec<SourceRoutes>,
    pub sinks: Vec<Endpoint>,
}

impl RoutingTable {
    pub fn new(plan: &RunPlan) -> Result<Self, String> {
        let mut routes = Self::default();
        for (program, group) in plan.indices().zip(&plan.programs) {
            for (stream, redirects) in StdStream::ALL.into_iter().zip(&group.settings.redirects) {
                for redirect in redirects {
                    let own = Endpoint::Program(program, stream);
                    match &redirect.end {
                        None => {}
                        Some(Endpoint::Program(ProgramIndex(other), _))
                            if *other >= plan.programs.len() =>
                        {
                            let typed = escaped(&redirect.typed);
                            return Err(format!(
                                "'{typed}' names no program: they are counted from 0"
                            ));
                        }
                        Some(end) if stream == StdStream::In => routes.join(end, &own),
                        Some(end) => routes.join(&own, end),
                    }
                }
            }
        }
        if let Some(controller @ ProgramIndex(at)) = plan.controller {
            for (number, agent) in (1_usize..).zip(plan.agents()) {
                if !routes.use_for_protocol(controller, agent) {
                    return Err(format!("agent {number} needs --in=*{at}.stdout"));
                }
                if !routes.use_for_protocol(agent, controller) {
                    return Err(format!("agent {number} needs --out=*{at}.stdin"));
                }
            }
            if routes.use_for_protocol(controller, controller) {
                // The copied bytes would be mixed with the protocol messages.
                return Err("the controller's stdout may not be linked to its own stdin".to_owned());
            }
            // The controller's lines are commands even if there is no agent, so its stdout must be
            // read.
            routes.source_for(&Endpoint::Program(controller, StdStream::Out));
        }
        Ok(routes)
    }

    pub fn stdin_of(&self, program: ProgramIndex) -> Option<SinkId> {
        self.sinks
            .iter()
            .position(|end| *end == Endpoint::Program(program, StdStream::In))
            .map(SinkId)
    }

    pub fn stdout_of(&self, program: ProgramIndex) -> Option<SourceId> {
        self.sources
            .iter()
            .position(|source| source.end == Endpoint::Program(program, StdStream::Out))
            .map(SourceId)
    }

    /// Returns the program that can use this file or console directly as its stdin, without a pipe.
    /// That is possible if neither of the two has any other link.
    pub fn sole_reader(&self, source: &SourceRoutes) -> Option<ProgramIndex> {
        let (Endpoint::File(_) | Endpoint::Console(_), &[sink]) =
            (&source.end, &source.copy_sinks[..])
        else {
            return None;
        };
        let Endpoint::Program(program, _) = self.sinks[sink.0] else {
            return None;
        };
        let feeders = self.sources.iter().filter(|source| source.feeds(sink));
        if feeders.count() == 1 {
            Some(program)
        } else {
            None
        }
    }

    fn join(&mut self, from: &Endpoint, to: &Endpoint) {
        let source = self.source_for(from);
        let sink = self.sink_for(to);
        if let Endpoint::File(_) = from {
            let is_earlier =
                |other: &SourceRoutes| matches!(other.end, Endpoint::File(_)) && other.feeds(sink);
            self.sources[source.0].follows =
                self.sources.iter().rposition(is_earlier).map(SourceId);
        }
        // A link may be declared at both its ends.
        if !self.sources[source.0].feeds(sink) {
            self.sources[source.0].copy_sinks.push(sink);
        }
    }

    /// Finds or adds a source. A file is always added anew, because each reader must get all of it.
    fn source_for(&mut self, end: &Endpoint) -> SourceId {
        if !matches!(end, Endpoint::File(_))
            && let Some(index) = self.sources.iter().position(|source| source.end == *end)
        {
            return SourceId(index);
        }
        self.sources.push(SourceRoutes {
            end: end.clone(),
            copy_sinks: Vec::new(),
            protocol_sinks: Vec::new(),
            follows: None,
        });
        SourceId(self.sources.len() - 1)
    }

    fn sink_for(&mut self, end: &Endpoint) -> SinkId {
        if let Some(index) = self.sinks.iter().position(|known| known == end) {
            return SinkId(index);
        }
        self.sinks.push(end.clone());
        SinkId(self.sinks.len() - 1)
    }

    /// Makes the link from one program's stdout to another's stdin carry protocol messages instead
    /// of a plain copy. Returns false if there is no such link.
    fn use_for_protocol(&mut self, from: ProgramIndex, to: ProgramIndex) -> bool {
        let (Some(source), Some(sink)) = (self.stdout_of(from), self.stdin_of(to)) else {
            return false;
        };
        let source = &mut self.sources[source.0];
        let Some(index) = source.copy_sinks.iter().position(|&copy| copy == sink) else {
            return false;
        };
        source.copy_sinks.remove(index);
        source.protocol_sinks.push(sink);
        true
    }
}
