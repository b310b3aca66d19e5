//! The queue of bytes for each sink, with flow control and a record of which streams are still
//! open.
//!
//! A sink's *backlog* is the number of bytes in its queue. An *offset* counts all the bytes that
//! have ever entered that queue.

use std::collections::VecDeque;

use super::routes::{RoutingTable, SinkId, SourceId};

/// A source is not read while one of its copy sinks has this backlog and some of it came from that
/// source. The second condition keeps one flooding source from starving the others.
const HIGH_WATER: usize = 64 << 10;

#[derive(Default)]
struct SinkQueue {
    bytes: VecDeque<u8>,
    /// The number of bytes that have left the queue, which is the offset of its first byte.
    taken: u64,
    open_sources: usize,
    is_closed: bool,
}

pub(super) struct Buffers<'a> {
    routes: &'a RoutingTable,
    queues: Vec<SinkQueue>,
    has_ended: Vec<bool>,
    /// For each source and each of its copy sinks, the offset at which that source's last bytes
    /// end.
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

    /// True if all the source's sinks are closed. The source is then closed too, as a pipe would
    /// be. A source of protocol messages stays open.
    pub fn has_no_reader(&self, source: SourceId) -> bool {
        let source = &self.routes.sources[source.0];
        let is_closed = |sink: &SinkId| self.queues[sink.0].is_closed;
        source.protocol_sinks.is_empty()
            && !source.copy_sinks.is_empty()
            && source.copy_sinks.iter().all(is_closed)
    }

    /// Queues the concatenation of `parts` for each copy sink of the source.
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

    /// Returns the first contiguous part of the sink's backlog.
    pub fn waiting(&self, sink: SinkId) -> &[u8] {
        self.queues[sink.0].bytes.as_slices().0
    }

    /// Removes `count` bytes that have been written from the front of the queue.
    pub fn take(&mut self, sink: SinkId, count: usize) {
        let queue = &mut self.queues[sink.0];
        queue.taken += count as u64;
        queue.bytes.drain(..count);
        if queue.bytes.is_empty() {
            // `clear` rewinds the ring buffer, so that the next message is contiguous.
            queue.bytes.clear();
            queue.bytes.shrink_to(2 * HIGH_WATER);
        }
    }

    /// True if nothing more will ever be written to the sink.
    pub fn is_finished(&self, sink: SinkId) -> bool {
        let queue = &self.queues[sink.0];
        queue.is_closed || (queue.open_sources == 0 && queue.bytes.is_empty())
    }

    /// Discards the sink's backlog, and everything that is queued for it later.
    pub fn close_sink(&mut self, sink: SinkId) {
        self.take(sink, self.backlog(sink));
        self.queues[sink.0].is_closed = true;
    }
}

/// Counts one writer's bytes in a queue that several writers share.
#[derive(Default)]
pub(super) struct UnreadBytes {
    pieces: VecDeque<QueuedPiece>,
    len: usize,
}

struct QueuedPiece {
    end_offset: u64,
    len: usize,
}

impl UnreadBytes {
    /// Records that the last `added` bytes of the backlog are this writer's. Returns how many of
    /// the writer's bytes are now in the queue.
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
