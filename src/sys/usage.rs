//! What a process and its descendants use, by `/proc`.

use std::time::Duration;

use nix::unistd::SysconfVar;

use super::process::Pid;
use super::procfs::{Stat, children, from_ticks, setting};

/// More of a family's processes than this are not counted.
const MOST_PROCESSES: usize = 256;

/// Over less than this, the kernel's ticks would show as spikes.
pub(crate) const SHORTEST_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Usage {
    /// With that of the children that have been collected.
    pub processor: Duration,
    pub resident_bytes: u64,
    pub threads: u64,
    /// Those that are counted, each before its descendants.
    pub processes: Vec<Pid>,
}

impl Usage {
    /// `None` if there is no such process to be seen.
    pub fn of_family(head: Pid) -> Option<Self> {
        let mut total = Self::default();
        total.add(head)?;
        let mut unvisited = children(head);
        for _ in 1..MOST_PROCESSES {
            let Some(pid) = unvisited.pop() else { break };
            if total.add(pid).is_some() {
                unvisited.extend(children(pid));
            }
        }
        Some(total)
    }

    fn add(&mut self, pid: Pid) -> Option<()> {
        let stat = Stat::read(pid).ok()??;
        self.processor += from_ticks((14..=17).map(|field| stat.number(field)).sum::<Option<u64>>()?)?;
        self.resident_bytes += stat.number(24)?.saturating_mul(setting(SysconfVar::PAGE_SIZE)?);
        self.threads += stat.number(20)?;
        self.processes.push(pid);
        Some(())
    }

    /// Of one processor, since the family had used `earlier`.
    pub fn percent_since(&self, earlier: Duration, interval: Duration) -> f64 {
        100.0 * self.processor.saturating_sub(earlier).div_duration_f64(interval)
    }
}
