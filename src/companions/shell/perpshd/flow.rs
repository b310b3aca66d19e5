//! When a peer may be sent more: its pause, and the pace of output. There is no system call here.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::peer::{Peer, PeerStatus};
use crate::collections::Map;
use crate::companions::shell::message::memory_cost;

const MAX_PAUSED_PEERS: usize = 256;

/// Of replies that wait for one paused peer. Output waits in the processes' pipes.
const MAX_HELD_BYTES: usize = 32 << 10;

/// How much of a local peer's receive buffer output may fill. Linux gives a socket 208 KiB.
const LOCAL_WINDOW: usize = 96 << 10;

/// Where a peer's buffer cannot be seen, a byte takes a microsecond, and so much may go at once.
const MAX_BURST: Duration = Duration::from_millis(32);

/// A slow link, or a host that has vanished, fills our own buffer. Each peer may still add so much,
/// which lets a short answer pass another's flood.
const MAX_BACKLOG_PER_PEER: usize = 8 << 10;
const MAX_BACKLOG_TOTAL: usize = 48 << 10;

/// What is to be done with a channel's next piece of output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OutputAction {
    Send,
    /// Nobody is there, and the process is not to be held up for ever.
    Discard,
    Wait,
}

#[derive(Default)]
pub(super) struct OutputFlow {
    /// The earliest first, each with its held replies.
    paused: VecDeque<(Peer, Vec<Vec<u8>>)>,
    /// What local peers have been sent since their buffers were looked at.
    local_sent: Map<Peer, usize>,
    /// What remote peers have been sent since our own buffer was last seen to have room.
    remote_backlog: Map<Peer, usize>,
    /// Until when what has been let go would take, at the steady pace.
    remote_busy_until: Option<Instant>,
    discard_busy_until: Option<Instant>,
}

impl OutputFlow {
    pub fn pause(&mut self, peer: Peer) {
        if !self.is_paused(peer) {
            self.paused
                .drain(..self.paused.len().saturating_sub(MAX_PAUSED_PEERS - 1));
            self.paused.push_back((peer, Vec::new()));
        }
    }

    pub fn is_paused(&self, peer: Peer) -> bool {
        self.paused.iter().any(|(paused, _)| *paused == peer)
    }

    /// Returns the replies that were held.
    pub fn resume(&mut self, peer: Peer) -> Vec<Vec<u8>> {
        let place = self.paused.iter().position(|(paused, _)| *paused == peer);
        place
            .and_then(|place| self.paused.remove(place))
            .map(|(_, held)| held)
            .unwrap_or_default()
    }

    /// Gives the reply back if it may go now.
    pub fn hold(&mut self, peer: Peer, reply: Vec<u8>) -> Option<Vec<u8>> {
        let Some((_, held)) = self.paused.iter_mut().find(|(paused, _)| *paused == peer) else {
            return Some(reply);
        };
        if held
            .iter()
            .chain([&reply])
            .map(|it| it.capacity() + size_of_val(it))
            .sum::<usize>()
            <= MAX_HELD_BYTES
        {
            held.push(reply);
        }
        None
    }

    /// To go with each new look at the local peers.
    pub fn refresh_peer_status(&mut self) {
        self.local_sent.clear();
    }

    pub fn note_room(&mut self) {
        self.remote_backlog.clear();
    }

    pub fn output_action(&self, peer: Peer, peer_status: PeerStatus, now: Instant) -> OutputAction {
        let is_free =
            |busy_until: Option<Instant>| busy_until.is_none_or(|until| until <= now + MAX_BURST);
        match peer_status {
            PeerStatus::Gone if is_free(self.discard_busy_until) => OutputAction::Discard,
            _ if self.is_paused(peer) => OutputAction::Wait,
            PeerStatus::Connected => OutputAction::Send,
            PeerStatus::Remote if self.remote_backlog.get(&peer) >= Some(&MAX_BACKLOG_PER_PEER) => {
                OutputAction::Wait
            }
            PeerStatus::Remote
                if self.remote_backlog.values().sum::<usize>() >= MAX_BACKLOG_TOTAL =>
            {
                OutputAction::Wait
            }
            PeerStatus::Remote if is_free(self.remote_busy_until) => OutputAction::Send,
            PeerStatus::LocalSocket { queued_bytes }
                if queued_bytes + self.local_sent.get(&peer).unwrap_or(&0) < LOCAL_WINDOW =>
            {
                OutputAction::Send
            }
            _ => OutputAction::Wait,
        }
    }

    pub fn charge(&mut self, peer: Peer, peer_status: PeerStatus, len: usize, now: Instant) {
        // Small datagrams would otherwise come in greater numbers than a receiver holds.
        let cost = len.max(256);
        let busy_until = match peer_status {
            // The kernel counts what a connection holds.
            PeerStatus::Connected => return,
            PeerStatus::LocalSocket { .. } | PeerStatus::Unknown => {
                return *self.local_sent.entry(peer).or_default() += memory_cost(len);
            }
            PeerStatus::Remote => {
                *self.remote_backlog.entry(peer).or_default() += cost;
                &mut self.remote_busy_until
            }
            PeerStatus::Gone => &mut self.discard_busy_until,
        };
        *busy_until = Some(
            busy_until.map_or(now, |until| until.max(now)) + Duration::from_micros(cost as u64),
        );
    }
}
