//! When to ask for a list, whose answer shows that the server lives and what has become of our input.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::line::PATIENCE;
use crate::companions::shell::message::{ChannelId, MOST_DATA, memory_cost};

/// How much of the server's memory input may take, on its way or unread: eight whole pieces, or one.
const WIDEST: u64 = 8 * NARROWEST;
const NARROWEST: u64 = memory_cost(MOST_DATA) as u64;

/// What the server's socket holds at the least, with some to spare. All its channels share that.
const SERVERS_BUFFER: u64 = 256 << 10;

/// After so long a silence, we ask whether the server and the channel are still there.
const HEARTBEAT: Duration = Duration::from_secs(5);

/// While the process leaves its input unread, we ask again, ever more slowly.
const SOONEST_RETRY: Duration = Duration::from_millis(1);
const LATEST_RETRY: Duration = Duration::from_millis(200);

/// On a slow link, an answer may come after further questions.
const MOST_QUESTIONS: usize = 32;

/// All input up to some moment.
#[derive(Clone, Copy, Default)]
pub(super) struct Sent {
    pub bytes: u64,
    cost: u64,
}

pub(super) struct Window {
    pub sent: Sent,
    /// The cost of what the process is known to have taken.
    taken: u64,
    width: u64,
    /// Those not yet answered, each with what had been sent before it.
    questions: VecDeque<(ChannelId, Sent)>,
    retry: Duration,
    /// The end of input has been sent, and is not known to have arrived.
    pub is_closing: bool,
    pub next_question: Instant,
}

impl Window {
    pub fn new(now: Instant) -> Self {
        let (sent, questions, retry, is_closing) = Default::default();
        Self {
            sent,
            taken: 0,
            width: NARROWEST,
            questions,
            retry,
            is_closing,
            next_question: now + PATIENCE,
        }
    }

    /// Whether a whole further piece fits.
    pub fn is_open(&self) -> bool {
        self.sent.cost - self.taken + NARROWEST <= self.width
    }

    fn is_filling(&self) -> bool {
        self.sent.cost - self.taken >= self.width / 2 || !self.is_open()
    }

    pub fn note_input(&mut self, len: usize, now: Instant) {
        self.sent = Sent {
            bytes: self.sent.bytes + len as u64,
            cost: self.sent.cost + memory_cost(len) as u64,
        };
        if self.questions.is_empty() && self.is_filling() {
            self.next_question = now;
        }
    }

    pub fn note_close(&mut self, now: Instant) {
        (self.is_closing, self.next_question) = (true, self.next_question.min(now + PATIENCE));
    }

    pub fn note_reply(&mut self, now: Instant) {
        if self.questions.is_empty() && !self.is_filling() && !self.is_closing {
            self.next_question = now + HEARTBEAT;
        }
    }

    pub fn note_question(&mut self, channel: ChannelId, now: Instant) {
        self.questions
            .drain(..self.questions.len().saturating_sub(MOST_QUESTIONS));
        self.questions.push_back((channel, self.sent));
        self.next_question = now + PATIENCE;
    }

    /// Returns what had been sent before the question, if that was an open one.
    pub fn note_answer(
        &mut self,
        channel: ChannelId,
        unread: usize,
        channels: usize,
        now: Instant,
    ) -> Option<Sent> {
        let place = self
            .questions
            .iter()
            .position(|&(asked_on, _)| asked_on == channel)?;
        let (_, sent) = self.questions.drain(..=place).next_back()?;
        let taken = sent.cost.saturating_sub((unread as u64).saturating_mul(2));
        self.retry = if taken > self.taken {
            Duration::ZERO
        } else {
            (2 * self.retry).clamp(SOONEST_RETRY, LATEST_RETRY)
        };
        (self.taken, self.width) = (
            taken,
            (SERVERS_BUFFER / channels.max(1) as u64).clamp(NARROWEST, WIDEST),
        );
        self.next_question = now
            + if self.is_filling() {
                self.retry
            } else {
                HEARTBEAT
            };
        Some(sent)
    }
}
