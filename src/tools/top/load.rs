//! The processor time and memory of each main and its descendants, with a short history.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsString;
use std::time::{Duration, Instant};

use crate::proto::Pid;
use crate::sys::usage::{SHORTEST_INTERVAL, Usage};
use crate::tools::common::status_rows::StatusRow;

pub(super) const HISTORY_LEN: usize = 8;

#[derive(Default)]
pub(super) struct Load {
    /// In percent of one processor. The newest is last.
    pub processor: VecDeque<u64>,
    pub resident_bytes: VecDeque<u64>,
    last: Option<(Pid, Duration, Instant)>,
}

impl Load {
    pub fn record(&mut self, main: Pid, usage: &Usage, now: Instant) {
        let push = |history: &mut VecDeque<u64>, value| {
            history.push_back(value);
            history.drain(..history.len().saturating_sub(HISTORY_LEN));
        };
        if let Some((_, used, then)) = self.last.filter(|&(pid, ..)| pid == main) {
            if now - then < SHORTEST_INTERVAL {
                return;
            }
            push(
                &mut self.processor,
                usage.percent_since(used, now - then).round() as u64,
            );
        }
        push(&mut self.resident_bytes, usage.resident_bytes);
        self.last = Some((main, usage.processor, now));
    }
}

#[derive(Default)]
pub(super) struct Loads(pub BTreeMap<OsString, Load>);

impl Loads {
    /// It forgets the services that are not among these, or do not run.
    pub fn sample(&mut self, rows: &[&StatusRow], now: Instant) {
        let mut earlier = std::mem::take(&mut self.0);
        for (row, main) in rows.iter().filter_map(|row| Some((row, row.main.pid?))) {
            let Some(usage) = Usage::of_family(main) else {
                continue;
            };
            let mut load = earlier.remove(&row.name).unwrap_or_default();
            load.record(main, &usage, now);
            self.0.insert(row.name.clone(), load);
        }
    }
}
