//! A sensor's records, numbered from 1 without a gap, in bounded memory.

use std::collections::VecDeque;
use std::ops::Range;

use super::record::{NewRecord, SensorRecord};
use crate::text::json::Value;

const MAX_RECORDS: usize = 1024;

/// All the rings share so much, each within these bounds.
const TOTAL_BUDGET: usize = 8 << 20;
const MIN_BUDGET: usize = 4 << 10;
const MAX_BUDGET: usize = 256 << 10;

/// How many bytes one ring may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct RingBudget(usize);

impl RingBudget {
    /// It goes by halves, so that it seldom changes.
    pub fn among(rings: usize) -> Self {
        Self((TOTAL_BUDGET / rings.next_power_of_two()).clamp(MIN_BUDGET, MAX_BUDGET))
    }

    pub fn for_one_sample(self) -> usize {
        self.0 / 4
    }
}

pub(super) struct Ring {
    records: VecDeque<SensorRecord>,
    /// The numbers of the first record, and of the first that has not been read.
    first: u64,
    unread: u64,
    /// How many records the first stands for, if it is an unread overflow.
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

    pub fn held(&self) -> Range<u64> {
        self.first..self.first + self.records.len() as u64
    }

    pub fn get(&self, number: u64) -> Option<&SensorRecord> {
        self.records
            .get(number.checked_sub(self.first)?.try_into().ok()?)
    }

    /// The next that nobody has read, if its number is below `end`. It stays for look-up.
    pub fn read(&mut self, end: u64) -> Option<&SensorRecord> {
        let number = Some(self.unread).filter(|&number| number < end.min(self.held().end))?;
        (self.unread, self.lost) = (number + 1, 0);
        self.get(number)
    }

    pub fn push(&mut self, new_record: NewRecord, budget: RingBudget) {
        let record = new_record.numbered(self.held().end);
        self.bytes += record.size();
        self.records.push_back(record);
        self.fit(budget);
    }

    /// Unread records that must go leave one in their place, which has the number of the last of them.
    pub fn fit(&mut self, budget: RingBudget) {
        let mut lost = 0;
        while self.records.len() + usize::from(lost > 0) > MAX_RECORDS
            || self.bytes > budget.0 && self.records.len() > 1
        {
            self.bytes -= self.records.pop_front().map_or(0, |record| record.size());
            if self.first == self.unread {
                lost += std::mem::take(&mut self.lost).max(1);
                self.unread += 1;
            }
            self.first += 1;
        }
        if lost > 0 {
            (self.first, self.unread, self.lost) = (self.first - 1, self.first - 1, lost);
            let overflow =
                NewRecord::new("overflow", Value::object().with("lost", lost)).numbered(self.first);
            self.bytes += overflow.size();
            self.records.push_front(overflow);
        }
        if self.records.len() < self.records.capacity() / 4 {
            self.records.shrink_to_fit();
        }
    }

    /// Numbers go on, so that none ever names two records.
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
        fn a_reader_gets_each_record_once_or_is_told_of_its_loss(
            rings in prop::sample::select(vec![1, 10_000]),
            rounds in prop::collection::vec((0..1200_u64, 0..5000_usize, 0..300_usize), 1..4),
        ) {
            let (mut ring, budget, mut written, mut accounted) = (Ring::new(), RingBudget::among(rings), 0, 0);
            for (writes, len, reads) in rounds.into_iter().chain([(0, 0, usize::MAX)]) {
                let len = if writes > 100 { len % 50 } else { len };
                for _ in 0..writes {
                    ring.push(NewRecord::new("test", Value::object().with("text", "x".repeat(len))), budget);
                    prop_assert!(ring.records.len() <= MAX_RECORDS && (ring.bytes < budget.0 + 200 || ring.records.len() <= 2));
                }
                written += writes;
                for record in std::iter::from_fn(|| Value::parse(ring.read(u64::MAX)?.json.as_bytes())).take(reads) {
                    let figure = |key| record.get(key).map(|it| it.word().unwrap().parse::<u64>().unwrap());
                    accounted += figure("lost").unwrap_or(1);
                    prop_assert_eq!(figure("number"), Some(accounted));
                }
            }
            prop_assert_eq!(accounted, written);
        }
    }
}
