//! When to ask for a list, whose answer shows that the server lives and how much input it still holds.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::line::PATIENCE;
use crate::companions::shell::message::ChannelId;

/// How much input may be on its way or unread. perpshd always has room for twice this.
const WIDEST: u64 = 32 << 10;
const NARROWEST: u64 = 4 << 10;

/// What the server's socket holds at the least. All its channels share that.
const SERVERS_BUFFER: u64 = 128 << 10;

/// What even the smallest datagram takes of that, since the server's socket counts it so.
const LEAST_COST: usize = 512;

/// After so long a silence, we ask whether the server and the channel are still there.
const HEARTBEAT: Duration = Duration::from_secs(5);

/// While the process leaves its input unread, we ask again, ever more slowly.
const SOONEST_RETRY: Duration = Duration::from_millis(1);
const LATEST_RETRY: Duration = Duration::from_millis(200);

/// On a slow link, an answer may come after further questions.
const MOST_QUESTIONS: usize = 32;

pub(super) struct Window {
    /// The cost of all input so far, and of that which the process is known to have taken.
    sent: u64,
    taken: u64,
    width: u64,
    /// Those not yet answered, each with what had been sent before it.
    questions: VecDeque<(ChannelId, u64)>,
    retry: Duration,
    pub next_question: Instant,
}

impl Window {
    pub fn new(now: Instant) -> Self {
        Self {
            sent: 0,
            taken: 0,
            width: NARROWEST,
            questions: VecDeque::new(),
            retry: Duration::ZERO,
            next_question: now + PATIENCE,
        }
    }

    pub fn is_open(&self) -> bool {
        self.sent - self.taken < self.width
    }

    fn is_half_full(&self) -> bool {
        self.sent - self.taken >= self.width / 2
    }

    pub fn note_input(&mut self, len: usize, now: Instant) {
        self.sent += len.max(LEAST_COST) as u64;
        if self.questions.is_empty() && self.is_half_full() {
            self.next_question = now;
        }
    }

    pub fn note_reply(&mut self, now: Instant) {
        if self.questions.is_empty() && !self.is_half_full() {
            self.next_question = now + HEARTBEAT;
        }
    }

    pub fn note_question(&mut self, channel: ChannelId, now: Instant) {
        self.questions.drain(..self.questions.len().saturating_sub(MOST_QUESTIONS));
        self.questions.push_back((channel, self.sent));
        self.next_question = now + PATIENCE;
    }

    /// `false` if it answers no open question.
    pub fn note_answer(&mut self, channel: ChannelId, unread: usize, channels: usize, now: Instant) -> bool {
        let Some(place) = self.questions.iter().position(|&(asked_on, _)| asked_on == channel) else {
            return false;
        };
        let taken = self.questions[place].1.saturating_sub(unread as u64);
        self.questions.drain(..=place);
        self.retry = if taken > self.taken {
            Duration::ZERO
        } else {
            (2 * self.retry).clamp(SOONEST_RETRY, LATEST_RETRY)
        };
        (self.taken, self.width) =
            (taken, (SERVERS_BUFFER / channels.max(1) as u64).clamp(NARROWEST, WIDEST));
        self.next_question = now + if self.is_half_full() { self.retry } else { HEARTBEAT };
        true
    }
}
