//! Logs the clients that are refused. The log is rate-limited, because anyone can cause an entry.

use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::cli::warn;

/// Refusals within this time after a line are only counted.
const MIN_LINE_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct RefusalLog {
    last_line: Option<Instant>,
    suppressed: u64,
}

impl RefusalLog {
    pub fn note(&mut self, refusal: impl Display) {
        if self
            .last_line
            .is_some_and(|then| then.elapsed() < MIN_LINE_INTERVAL)
        {
            self.suppressed += 1;
            return;
        }
        match self.suppressed {
            0 => warn(refusal),
            count => warn(format_args!(
                "{refusal} ({count} others were refused before it)"
            )),
        }
        self.last_line = Some(Instant::now());
        self.suppressed = 0;
    }
}
