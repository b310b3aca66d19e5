//! Measures the processor time and the memory of each main process and its descendants, and keeps a
//! short history of both.

use std::collections::{BTreeMap, VecDeque};
use std::ffi::OsString;
use std::time::{Duration, Instant};

use crate::proto::Pid;
use crate::sys::usage::{MIN_SAMPLE_INTERVAL, Usage};
use crate::tools::common::status_rows::StatusRow;

/// The number of measurements that are kept, and drawn as bars.
pub(super) const HISTORY_LEN: usize = 8;

/// The recent measurements of one service.
#[derive(Default)]
pub(super) struct Load {
    /// The use of the processor, in percent of one core. The newest value is last.
    pub processor: VecDeque<u64>,
    pub resident_bytes: VecDeque<u64>,
    previous: Option<ProcessorReading>,
}

/// The processor time that a main process and its descendants had used at some instant.
#[derive(Clone, Copy)]
struct ProcessorReading {
    main: Pid,
    used: Duration,
    taken_at: Instant,
}

impl Load {
    pub fn record(&mut self, main: Pid, usage: &Usage, now: Instant) {
        // A percentage needs two readings of the same process.
        if let Some(previous) = self.previous
            && previous.main == main
        {
            let interval = now - previous.taken_at;
            if interval < MIN_SAMPLE_INTERVAL {
                return;
            }
            let percent = usage.percent_since(previous.used, interval);
            push(&mut self.processor, percent.round() as u64);
        }
        push(&mut self.resident_bytes, usage.resident_bytes);
        self.previous = Some(ProcessorReading {
            main,
            used: usage.processor,
            taken_at: now,
        });
    }
}

/// The measurements of each service, by name.
#[derive(Default)]
pub(super) struct Loads(pub BTreeMap<OsString, Load>);

impl Loads {
    /// Measures the services in `rows` that run, and drops the history of all others.
    pub fn sample(&mut self, rows: &[&StatusRow], now: Instant) {
        let mut earlier = std::mem::take(&mut self.0);
        for row in rows {
            let Some(main) = row.main.pid else {
                continue;
            };
            let Some(usage) = Usage::of_process_tree(main) else {
                continue;
            };
            let mut load = earlier.remove(&row.name).unwrap_or_default();
            load.record(main, &usage, now);
            self.0.insert(row.name.clone(), load);
        }
    }
}

/// Appends `value`, and drops the oldest value if the history is full.
fn push(history: &mut VecDeque<u64>, value: u64) {
    history.push_back(value);
    if history.len() > HISTORY_LEN {
        history.pop_front();
    }
}
