//! A ring buffer of one sensor's records, which are numbered consecutively from 1.
//!
//! When the ring is full, the oldest records are evicted. If any of them were unread, an *overflow
//! record* takes their place and says how many were lost.

use std::collections::VecDeque;
use std::ops::Range;

use super::record::{NewRecord, SensorRecord};
use crate::text::json::Value;

const MAX_RECORDS: usize = 1024;

/// The bytes that all rings share. The budget of one ring stays within the two bounds below.
const TOTAL_BUDGET: usize = 8 << 20;
const MIN_BUDGET: usize = 4 << 10;
const MAX_BUDGET: usize = 256 << 10;

/// How many bytes one ring may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct RingBudget(usize);

impl RingBudget {
    /// Returns the budget of each of `rings` rings. The count is rounded up to a power of two, so
    /// that the budget seldom changes.
    pub fn among(rings: usize) -> Self {
        Self((TOTAL_BUDGET / rings.next_power_of_two()).clamp(MIN_BUDGET, MAX_BUDGET))
    }

    /// Returns how many bytes the process records of one sample may use.
    pub fn for_one_sample(self) -> usize {
        self.0 / 4
    }
}

pub(super) struct Ring {
    records: VecDeque<SensorRecord>,
    /// The number of the oldest record in the ring.
    first: u64,
    /// The number of the oldest record that no client has read.
    unread: u64,
    /// If the oldest record is an unread overflow record, how many records it stands for.
    lost: u64,
    bytes: usize,
}

impl Ring {
    pub fn new() -> Self {
        Self {
            records: VecDeque::new(),
            first: 1,
            unread: 1,
            lost: 0,
            bytes: 0,
        }
    }

    /// Returns the numbers of the records in the ring.
    pub fn held(&self) -> Range<u64> {
        self.first..self.first + self.records.len() as u64
    }

    pub fn get(&self, number: u64) -> Option<&SensorRecord> {
        self.records
            .get(number.checked_sub(self.first)?.try_into().ok()?)
    }

    /// Returns the oldest unread record if its number is below `end`, and marks it as read. The
    /// record stays in the ring for `get`.
    pub fn read(&mut self, end: u64) -> Option<&SensorRecord> {
        let number = self.unread;
        if number >= end.min(self.held().end) {
            return None;
        }
        self.unread += 1;
        self.lost = 0;
        self.get(number)
    }

    pub fn push(&mut self, new_record: NewRecord, budget: RingBudget) {
        let record = new_record.numbered(self.held().end);
        self.bytes += record.size();
        self.records.push_back(record);
        self.fit(budget);
    }

    /// Evicts the oldest records until the ring is within its limits. The newest record always
    /// stays.
    pub fn fit(&mut self, budget: RingBudget) {
        let mut lost = 0;
        loop {
            // Once an unread record has been evicted, the overflow record needs a slot too.
            let slots_needed = self.records.len() + usize::from(lost > 0);
            let is_over_budget = self.bytes > budget.0 && self.records.len() > 1;
            if slots_needed <= MAX_RECORDS && !is_over_budget {
                break;
            }
            lost += self.evict_oldest();
        }
        if lost > 0 {
            self.insert_overflow_record(lost);
        }
        if self.records.len() < self.records.capacity() / 4 {
            self.records.shrink_to_fit();
        }
    }

    /// Removes the oldest record, and returns how many unread records are lost with it.
    fn evict_oldest(&mut self) -> u64 {
        if let Some(record) = self.records.pop_front() {
            self.bytes -= record.size();
        }
        let mut lost = 0;
        if self.first == self.unread {
            // An overflow record counts as all the records that it stands for.
            lost = self.lost.max(1);
            self.lost = 0;
            self.unread += 1;
        }
        self.first += 1;
        lost
    }

    /// Puts an overflow record at the front. It takes the number of the last record that was lost.
    fn insert_overflow_record(&mut self, lost: u64) {
        self.first -= 1;
        self.unread = self.first;
        self.lost = lost;
        let overflow = NewRecord::new("overflow", Value::object().with("lost", lost));
        let record = overflow.numbered(self.first);
        self.bytes += record.size();
        self.records.push_front(record);
    }

    /// Removes all records. The numbering continues, so that no number ever names two records.
    pub fn clear(&mut self) {
        let next = self.held().end;
        *self = Self {
            first: next,
            unread: next,
            ..Self::new()
        };
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(207), failure_persistence: None, ..Default::default() })]

        #[test]
        fn each_record_is_read_once_or_counted_in_an_overflow_record(
            rings in prop::sample::select(vec![1, 10_000]),
            rounds in prop::collection::vec((0..1200_u64, 0..5000_usize, 0..300_usize), 1..4),
        ) {
            let mut ring = Ring::new();
            let budget = RingBudget::among(rings);
            let mut written = 0;
            let mut accounted = 0;
            for (writes, len, reads) in rounds.into_iter().chain([(0, 0, usize::MAX)]) {
                let len = if writes > 100 { len % 50 } else { len };
                for _ in 0..writes {
                    ring.push(NewRecord::new("test", Value::object().with("text", "x".repeat(len))), budget);
                    prop_assert!(ring.records.len() <= MAX_RECORDS && (ring.bytes < budget.0 + 200 || ring.records.len() <= 2));
                }
                written += writes;
                for record in std::iter::from_fn(|| Value::parse(ring.read(u64::MAX)?.json.as_bytes())).take(reads) {
                    let figure = |key| record.get(key).map(|value| value.word().unwrap().parse::<u64>().unwrap());
                    accounted += figure("lost").unwrap_or(1);
                    prop_assert_eq!(figure("number"), Some(accounted));
                }
            }
            prop_assert_eq!(accounted, written);
        }
    }
}
