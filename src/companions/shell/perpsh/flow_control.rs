//! When to ask for a list, whose answer shows that the server lives and what has become of our input.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::connection::LIST_TIMEOUT;
use crate::companions::shell::message::{ChannelId, MAX_DATA_LEN, memory_cost};

/// How much of the server's memory input may take, on its way or unread: eight whole pieces, or one.
const MAX_WINDOW: u64 = 8 * MIN_WINDOW;
const MIN_WINDOW: u64 = memory_cost(MAX_DATA_LEN) as u64;

/// What the server's socket holds at the least, with some to spare. All its channels share that.
const SERVER_BUFFER_SIZE: u64 = 256 << 10;

/// After so long a silence, we ask whether the server and the channel are still there.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);

/// While the process leaves its input unread, we ask again, ever more slowly.
const MIN_RETRY_DELAY: Duration = Duration::from_millis(1);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(200);

/// On a slow link, an answer may come after further questions.
const MAX_PENDING_PROBES: usize = 32;

/// All input up to some moment.
#[derive(Clone, Copy, Default)]
pub(super) struct SentInput {
    pub bytes: u64,
    cost: u64,
}

pub(super) struct InputWindow {
    pub sent: SentInput,
    /// The cost of what the process is known to have taken.
    consumed_cost: u64,
    size: u64,
    /// Those not yet answered, each with what had been sent before it.
    pending_probes: VecDeque<(ChannelId, SentInput)>,
    retry_delay: Duration,
    /// The end of input has been sent, and is not known to have arrived.
    pub is_closing: bool,
    pub next_probe: Instant,
}

impl InputWindow {
    pub fn new(now: Instant) -> Self {
        let (sent, pending_probes, retry_delay, is_closing) = Default::default();
        Self {
            sent,
            consumed_cost: 0,
            size: MIN_WINDOW,
            pending_probes,
            retry_delay,
            is_closing,
            next_probe: now + LIST_TIMEOUT,
        }
    }

    /// Whether a whole further piece fits.
    pub fn is_open(&self) -> bool {
        self.sent.cost - self.consumed_cost + MIN_WINDOW <= self.size
    }

    fn is_filling(&self) -> bool {
        self.sent.cost - self.consumed_cost >= self.size / 2 || !self.is_open()
    }

    pub fn note_input(&mut self, len: usize, now: Instant) {
        self.sent = SentInput {
            bytes: self.sent.bytes + len as u64,
            cost: self.sent.cost + memory_cost(len) as u64,
        };
        if self.pending_probes.is_empty() && self.is_filling() {
            self.next_probe = now;
        }
    }

    pub fn note_close(&mut self, now: Instant) {
        (self.is_closing, self.next_probe) = (true, self.next_probe.min(now + LIST_TIMEOUT));
    }

    pub fn note_reply(&mut self, now: Instant) {
        if self.pending_probes.is_empty() && !self.is_filling() && !self.is_closing {
            self.next_probe = now + KEEP_ALIVE_INTERVAL;
        }
    }

    pub fn note_probe(&mut self, channel: ChannelId, now: Instant) {
        self.pending_probes
            .drain(..self.pending_probes.len().saturating_sub(MAX_PENDING_PROBES));
        self.pending_probes.push_back((channel, self.sent));
        self.next_probe = now + LIST_TIMEOUT;
    }

    /// Returns what had been sent before the question, if that was an open one.
    pub fn note_answer(
        &mut self,
        channel: ChannelId,
        unread: usize,
        channels: usize,
        now: Instant,
    ) -> Option<SentInput> {
        let place = self
            .pending_probes
            .iter()
            .position(|&(asked_on, _)| asked_on == channel)?;
        let (_, sent) = self.pending_probes.drain(..=place).next_back()?;
        let consumed_cost = sent.cost.saturating_sub((unread as u64).saturating_mul(2));
        self.retry_delay = if consumed_cost > self.consumed_cost {
            Duration::ZERO
        } else {
            (2 * self.retry_delay).clamp(MIN_RETRY_DELAY, MAX_RETRY_DELAY)
        };
        (self.consumed_cost, self.size) = (
            consumed_cost,
            (SERVER_BUFFER_SIZE / channels.max(1) as u64).clamp(MIN_WINDOW, MAX_WINDOW),
        );
        self.next_probe = now
            + if self.is_filling() {
                self.retry_delay
            } else {
                KEEP_ALIVE_INTERVAL
            };
        Some(sent)
    }
}
