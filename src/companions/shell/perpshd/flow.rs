//! Flow control for the server's output: which peers are paused, and how fast output may be sent.
//!
//! UDP drops what a receiver has no room for, so output is left in the process's pipes until the
//! peer can take it. This module makes no system calls.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::peer::{Peer, PeerStatus};
use crate::collections::Map;
use crate::companions::shell::message::memory_cost;

const MAX_PAUSED_PEERS: usize = 256;

/// The limit on the replies that are held for one paused peer. Output does not count, because it
/// waits in the processes' pipes.
const MAX_HELD_BYTES: usize = 32 << 10;

/// How much of a local peer's receive buffer output may fill. Linux gives a socket 208 KiB.
const LOCAL_WINDOW: usize = 96 << 10;

/// Output to a peer whose buffer cannot be seen is paced at one byte a microsecond. The output may
/// run ahead of that pace by this much.
const MAX_BURST: Duration = Duration::from_millis(32);

/// A slow link, or a machine that has vanished, fills perpshd's own send buffer. Each remote peer
/// may then still add this many bytes, so that a short reply gets past another peer's flood.
const MAX_BACKLOG_PER_PEER: usize = 8 << 10;
const MAX_BACKLOG_TOTAL: usize = 48 << 10;

/// A datagram counts as at least this many bytes. Small datagrams would otherwise be sent in
/// greater numbers than a receiver can hold.
const MIN_DATAGRAM_COST: usize = 256;

/// The decision about a channel's next chunk of output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OutputAction {
    Send,
    /// The peer has gone. The output is read and dropped, so that the process does not block for
    /// ever.
    Discard,
    Wait,
}

struct PausedPeer {
    peer: Peer,
    /// The encoded replies to send when the peer resumes.
    held: Vec<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct OutputFlow {
    /// The paused peers, in the order in which they paused.
    paused: VecDeque<PausedPeer>,
    /// The buffer memory sent to each local peer since the table of sockets was last read.
    local_sent: Map<Peer, usize>,
    /// The bytes sent to each remote peer since perpshd's send buffer last had room.
    remote_backlog: Map<Peer, usize>,
    /// When the output that was sent to remote peers would be finished, at the steady pace.
    remote_busy_until: Option<Instant>,
    /// The same for discarded output, which is paced too.
    discard_busy_until: Option<Instant>,
}

impl OutputFlow {
    /// Marks `peer` as paused. If too many peers are paused, the oldest pause is forgotten.
    pub fn pause(&mut self, peer: Peer) {
        if self.is_paused(peer) {
            return;
        }
        if self.paused.len() >= MAX_PAUSED_PEERS {
            self.paused.pop_front();
        }
        self.paused.push_back(PausedPeer {
            peer,
            held: Vec::new(),
        });
    }

    pub fn is_paused(&self, peer: Peer) -> bool {
        self.paused.iter().any(|paused| paused.peer == peer)
    }

    /// Ends the pause of `peer`, and returns the replies that were held for it.
    pub fn resume(&mut self, peer: Peer) -> Vec<Vec<u8>> {
        if let Some(index) = self.paused.iter().position(|paused| paused.peer == peer)
            && let Some(paused) = self.paused.remove(index)
        {
            return paused.held;
        }
        Vec::new()
    }

    /// Holds `reply` if `peer` is paused, or drops it if too much is held already. If the peer is
    /// not paused, returns the reply for the caller to send.
    pub fn hold_if_paused(&mut self, peer: Peer, reply: Vec<u8>) -> Option<Vec<u8>> {
        let Some(paused) = self.paused.iter_mut().find(|paused| paused.peer == peer) else {
            return Some(reply);
        };
        let memory_of = |reply: &Vec<u8>| reply.capacity() + size_of_val(reply);
        let held_bytes: usize = paused.held.iter().map(memory_of).sum();
        if held_bytes + memory_of(&reply) <= MAX_HELD_BYTES {
            paused.held.push(reply);
        }
        None
    }

    /// Call this whenever the table of sockets is read anew, since that includes what was sent.
    pub fn reset_local_counts(&mut self) {
        self.local_sent.clear();
    }

    /// Call this when perpshd's send buffer is seen to have room.
    pub fn reset_remote_backlog(&mut self) {
        self.remote_backlog.clear();
    }

    pub fn output_action(&self, peer: Peer, status: PeerStatus, now: Instant) -> OutputAction {
        // A pause does not outlast the peer that asked for it.
        if status == PeerStatus::Gone && is_within_pace(self.discard_busy_until, now) {
            return OutputAction::Discard;
        }
        if self.is_paused(peer) {
            return OutputAction::Wait;
        }
        let may_send = match status {
            PeerStatus::Connected => true,
            PeerStatus::Remote => {
                !self.is_backlogged(peer) && is_within_pace(self.remote_busy_until, now)
            }
            PeerStatus::LocalSocket { queued_bytes } => {
                let sent_since = self.local_sent.get(&peer).unwrap_or(&0);
                queued_bytes + sent_since < LOCAL_WINDOW
            }
            PeerStatus::Gone | PeerStatus::Unknown => false,
        };
        if may_send {
            OutputAction::Send
        } else {
            OutputAction::Wait
        }
    }

    fn is_backlogged(&self, peer: Peer) -> bool {
        let own_backlog = self.remote_backlog.get(&peer).copied().unwrap_or(0);
        own_backlog >= MAX_BACKLOG_PER_PEER
            || self.remote_backlog.values().sum::<usize>() >= MAX_BACKLOG_TOTAL
    }

    /// Accounts for a datagram of `len` bytes that is sent to `peer`, or discarded.
    pub fn charge(&mut self, peer: Peer, status: PeerStatus, len: usize, now: Instant) {
        let cost = len.max(MIN_DATAGRAM_COST);
        match status {
            // The kernel does the accounting for a Unix connection.
            PeerStatus::Connected => {}
            PeerStatus::LocalSocket { .. } | PeerStatus::Unknown => {
                *self.local_sent.entry(peer).or_default() += memory_cost(len);
            }
            PeerStatus::Remote => {
                *self.remote_backlog.entry(peer).or_default() += cost;
                extend_busy_time(&mut self.remote_busy_until, cost, now);
            }
            PeerStatus::Gone => extend_busy_time(&mut self.discard_busy_until, cost, now),
        }
    }
}

fn is_within_pace(busy_until: Option<Instant>, now: Instant) -> bool {
    busy_until.is_none_or(|until| until <= now + MAX_BURST)
}

/// Adds the time that `cost` bytes take at the steady pace.
fn extend_busy_time(busy_until: &mut Option<Instant>, cost: usize, now: Instant) {
    let start = busy_until.unwrap_or(now).max(now);
    *busy_until = Some(start + Duration::from_micros(cost as u64));
}
