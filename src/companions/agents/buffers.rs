//! The bytes on their way from sources to sinks, and which of those are still open.

use std::collections::VecDeque;

use super::routes::{RoutingTable, SinkId, SourceId};

/// A source is not read while a sink that copies it holds this much, some of it that source's own.
const HIGH_WATER: usize = 64 << 10;

#[derive(Default)]
struct SinkQueue {
    bytes: VecDeque<u8>,
    /// How many have ever left it.
    taken: u64,
    open_sources: usize,
    is_closed: bool,
}

pub(super) struct Buffers<'a> {
    routes: &'a RoutingTable,
    queues: Vec<SinkQueue>,
    has_ended: Vec<bool>,
    /// For each source and each sink that copies it, where its last bytes end, counted as `SinkQueue::taken` is.
    copied_until: Vec<Vec<u64>>,
}

impl<'a> Buffers<'a> {
    pub fn new(routes: &'a RoutingTable) -> Self {
        let queue = |sink| SinkQueue {
            open_sources: routes
                .sources
                .iter()
                .filter(|source| source.feeds(SinkId(sink)))
                .count(),
            ..SinkQueue::default()
        };
        let queues = (0..routes.sinks.len()).map(queue).collect();
        let copied_until = routes
            .sources
            .iter()
            .map(|source| vec![0; source.copy_sinks.len()])
            .collect();
        Self {
            routes,
            queues,
            copied_until,
            has_ended: vec![false; routes.sources.len()],
        }
    }

    pub fn may_read(&self, id: SourceId) -> bool {
        let source = &self.routes.sources[id.0];
        if let Some(earlier) = source.follows
            && !self.has_ended[earlier.0]
        {
            return false;
        }
        for (&sink, &until) in source.copy_sinks.iter().zip(&self.copied_until[id.0]) {
            if self.backlog(sink) >= HIGH_WATER && self.taken(sink) < until {
                return false;
            }
        }
        true
    }

    /// As with a pipe, a source is closed once it has no reader. Not so the protocol's.
    pub fn has_no_reader(&self, source: SourceId) -> bool {
        let source = &self.routes.sources[source.0];
        let is_closed = |sink: &SinkId| self.queues[sink.0].is_closed;
        source.protocol_sinks.is_empty()
            && !source.copy_sinks.is_empty()
            && source.copy_sinks.iter().all(is_closed)
    }

    pub fn copy(&mut self, source: SourceId, parts: &[&[u8]]) {
        for (index, &sink) in self.routes.sources[source.0].copy_sinks.iter().enumerate() {
            self.push(sink, parts);
            self.copied_until[source.0][index] = self.taken(sink) + self.backlog(sink) as u64;
        }
    }

    pub fn push(&mut self, sink: SinkId, parts: &[&[u8]]) {
        let queue = &mut self.queues[sink.0];
        if !queue.is_closed && queue.open_sources > 0 {
            for &part in parts {
                queue.bytes.extend(part);
            }
        }
    }

    pub fn end_source(&mut self, id: SourceId) {
        if self.has_ended[id.0] {
            return;
        }
        self.has_ended[id.0] = true;
        let source = &self.routes.sources[id.0];
        for sink in source.copy_sinks.iter().chain(&source.protocol_sinks) {
            self.queues[sink.0].open_sources -= 1;
        }
    }

    pub fn backlog(&self, sink: SinkId) -> usize {
        self.queues[sink.0].bytes.len()
    }

    pub fn taken(&self, sink: SinkId) -> u64 {
        self.queues[sink.0].taken
    }

    /// The first part of its backlog.
    pub fn waiting(&self, sink: SinkId) -> &[u8] {
        self.queues[sink.0].bytes.as_slices().0
    }

    pub fn take(&mut self, sink: SinkId, count: usize) {
        let queue = &mut self.queues[sink.0];
        queue.taken += count as u64;
        queue.bytes.drain(..count);
        if queue.bytes.is_empty() {
            // This rewinds it, so that the next message is in one piece.
            queue.bytes.clear();
            queue.bytes.shrink_to(2 * HIGH_WATER);
        }
    }

    /// Whether it has had all that it will ever get.
    pub fn is_finished(&self, sink: SinkId) -> bool {
        let queue = &self.queues[sink.0];
        queue.is_closed || (queue.open_sources == 0 && queue.bytes.is_empty())
    }

    /// What it holds, and whatever comes for it, is thrown away.
    pub fn close_sink(&mut self, sink: SinkId) {
        self.take(sink, self.backlog(sink));
        self.queues[sink.0].is_closed = true;
    }
}

/// One writer's part of a queue that several share.
#[derive(Default)]
pub(super) struct UnreadBytes {
    /// Where each of its pieces ends, counted as `Buffers::taken` is, and its length.
    pieces: VecDeque<QueuedPiece>,
    len: usize,
}

struct QueuedPiece {
    end_offset: u64,
    len: usize,
}

impl UnreadBytes {
    /// Notes that the last `added` bytes of the backlog are this writer's. Returns how many are in all.
    pub fn add(&mut self, buffers: &Buffers, sink: SinkId, added: usize) -> usize {
        let taken = buffers.taken(sink);
        while let Some(piece) = self.pieces.front()
            && piece.end_offset <= taken
        {
            self.len -= piece.len;
            self.pieces.pop_front();
        }
        if added > 0 {
            self.pieces.push_back(QueuedPiece {
                end_offset: taken + buffers.backlog(sink) as u64,
                len: added,
            });
            self.len += added;
        }
        self.len
    }
}
