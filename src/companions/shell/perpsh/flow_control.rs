//! Flow control for the input that perpsh sends, and the keep-alive timer.
//!
//! The protocol has no acknowledgements, so perpsh sends *probes*: `list` requests whose replies
//! show that the server is alive and how much input the process has left unread. This module
//! decides when to probe, and whether more input may be sent. Input is measured by its *cost*,
//! which is the memory that it uses in the server's socket buffer.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::connection::LIST_TIMEOUT;
use crate::companions::shell::message::{ChannelId, MAX_DATA_LEN, memory_cost};

/// The bounds on the cost of the input that is in transit or unread: from one full chunk to eight.
const MAX_WINDOW: u64 = 8 * MIN_WINDOW;
const MIN_WINDOW: u64 = memory_cost(MAX_DATA_LEN) as u64;

/// A safe estimate of the size of the server's socket buffer, which all its channels share.
const SERVER_BUFFER_SIZE: u64 = 256 << 10;

/// After this long without a reply, a probe checks that the server and the channel still exist.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);

/// While the process leaves its input unread, the delay between probes doubles within these bounds.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(1);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(200);

/// How many earlier probes are remembered. On a slow link, a reply may arrive after later probes
/// have been sent.
const MAX_PENDING_PROBES: usize = 32;

/// The total of the input that had been sent at some moment.
#[derive(Clone, Copy, Default)]
pub(super) struct SentInput {
    pub bytes: u64,
    cost: u64,
}

/// A probe that has not been answered.
struct PendingProbe {
    channel: ChannelId,
    /// The input that was sent before the probe, and that its reply therefore accounts for.
    sent_before: SentInput,
}

pub(super) struct InputWindow {
    pub sent: SentInput,
    /// The cost of the input that the process is known to have read.
    consumed_cost: u64,
    /// The limit on the cost of the input that is in transit or unread.
    size: u64,
    /// The unanswered probes, oldest first.
    pending_probes: VecDeque<PendingProbe>,
    retry_delay: Duration,
    /// True if the end of input has been sent, but is not known to have arrived.
    pub is_closing: bool,
    pub next_probe: Instant,
}

impl InputWindow {
    pub fn new(now: Instant) -> Self {
        Self {
            sent: SentInput::default(),
            consumed_cost: 0,
            size: MIN_WINDOW,
            pending_probes: VecDeque::new(),
            retry_delay: Duration::ZERO,
            is_closing: false,
            next_probe: now + LIST_TIMEOUT,
        }
    }

    /// True if another full chunk fits in the window.
    pub fn is_open(&self) -> bool {
        self.sent.cost - self.consumed_cost + MIN_WINDOW <= self.size
    }

    /// True if the window is at least half full or closed, so that a probe is needed to reopen it.
    fn is_filling(&self) -> bool {
        self.sent.cost - self.consumed_cost >= self.size / 2 || !self.is_open()
    }

    pub fn note_input(&mut self, len: usize, now: Instant) {
        self.sent.bytes += len as u64;
        self.sent.cost += memory_cost(len) as u64;
        if self.pending_probes.is_empty() && self.is_filling() {
            self.next_probe = now;
        }
    }

    /// Records that the end of input was sent, and schedules a probe to check that it arrived.
    pub fn note_close(&mut self, now: Instant) {
        self.is_closing = true;
        self.next_probe = self.next_probe.min(now + LIST_TIMEOUT);
    }

    /// Postpones the keep-alive probe, since any reply shows that the server is alive.
    pub fn note_reply(&mut self, now: Instant) {
        if self.pending_probes.is_empty() && !self.is_filling() && !self.is_closing {
            self.next_probe = now + KEEP_ALIVE_INTERVAL;
        }
    }

    pub fn note_probe(&mut self, channel: ChannelId, now: Instant) {
        let excess = self.pending_probes.len().saturating_sub(MAX_PENDING_PROBES);
        self.pending_probes.drain(..excess);
        self.pending_probes.push_back(PendingProbe {
            channel,
            sent_before: self.sent,
        });
        self.next_probe = now + LIST_TIMEOUT;
    }

    /// Updates the window from the reply to a probe. `unread` is the number of bytes that the
    /// process has yet to read, and `channel_count` is the number of channels on the server.
    ///
    /// Returns the input that was sent before the probe, or `None` if no probe was pending on
    /// `channel`.
    pub fn note_answer(
        &mut self,
        channel: ChannelId,
        unread: usize,
        channel_count: usize,
        now: Instant,
    ) -> Option<SentInput> {
        let index = self
            .pending_probes
            .iter()
            .position(|probe| probe.channel == channel)?;
        // The replies to older probes are of no use now, so those probes are dropped too.
        let sent = self.pending_probes.drain(..=index).next_back()?.sent_before;

        let unread_cost = (unread as u64).saturating_mul(2);
        let consumed_cost = sent.cost.saturating_sub(unread_cost);
        self.retry_delay = if consumed_cost > self.consumed_cost {
            Duration::ZERO
        } else {
            (2 * self.retry_delay).clamp(MIN_RETRY_DELAY, MAX_RETRY_DELAY)
        };
        self.consumed_cost = consumed_cost;

        let fair_share = SERVER_BUFFER_SIZE / channel_count.max(1) as u64;
        self.size = fair_share.clamp(MIN_WINDOW, MAX_WINDOW);

        let delay = if self.is_filling() {
            self.retry_delay
        } else {
            KEEP_ALIVE_INTERVAL
        };
        self.next_probe = now + delay;
        Some(sent)
    }
}
