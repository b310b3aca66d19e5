//! What a process and its descendants use, by `/proc`.

use std::time::Duration;

use nix::unistd::SysconfVar;

use super::process::Pid;
use super::procfs::{Stat, children, field, from_ticks, sysconf_value};

/// More of a family's processes than this are not counted.
const MAX_PROCESSES: usize = 256;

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
    pub fn of_family(root: Pid) -> Option<Self> {
        let mut total = Self::default();
        total.add(root)?;
        visit_descendants(root, MAX_PROCESSES - 1, |pid| total.add(pid).is_some());
        Some(total)
    }

    fn add(&mut self, pid: Pid) -> Option<()> {
        let stat = Stat::read(pid).ok()??;
        let mut ticks = 0;
        for time in [field::UTIME, field::STIME, field::CUTIME, field::CSTIME] {
            ticks += stat.number(time)?;
        }
        self.processor += from_ticks(ticks)?;
        self.resident_bytes += stat
            .number(field::RSS)?
            .saturating_mul(sysconf_value(SysconfVar::PAGE_SIZE)?);
        self.threads += stat.number(field::NUM_THREADS)?;
        self.processes.push(pid);
        Some(())
    }

    /// Of one processor, since the family had used `earlier`.
    pub fn percent_since(&self, earlier: Duration, interval: Duration) -> f64 {
        let used = self.processor.saturating_sub(earlier);
        100.0 * used.div_duration_f64(interval)
    }
}

/// Each comes before its own descendants, which are passed over if `visit` says `false`.
pub(crate) fn visit_descendants(root: Pid, limit: usize, mut visit: impl FnMut(Pid) -> bool) {
    let mut unvisited = children(root);
    for _ in 0..limit {
        let Some(pid) = unvisited.pop() else { break };
        if visit(pid) {
            unvisited.extend(children(pid));
        }
    }
}

/// What one process uses. The times include those of the children that it has collected.
#[cfg(feature = "companions")]
pub(crate) struct Member {
    /// In ticks since boot. It tells the process from others that have had its pid.
    pub birth: u64,
    pub group: Option<Pid>,
    pub is_running: bool,
    pub user: Duration,
    pub kernel: Duration,
    pub resident_bytes: u64,
}

#[cfg(feature = "companions")]
impl Member {
    /// `None` if there is no such process to be seen.
    pub fn read(pid: Pid) -> Option<Self> {
        let stat = Stat::read(pid).ok()??;
        let time = |own, reaped| from_ticks(stat.number(own)?.saturating_add(stat.number(reaped)?));
        let page = sysconf_value(SysconfVar::PAGE_SIZE)?;
        let pages = match stat.number(field::RSS)? {
            0 if stat.number(field::NUM_THREADS)? > 1 => pages_by_last_thread(pid).unwrap_or(0),
            pages => pages,
        };
        Some(Self {
            birth: stat.number(field::START_TIME)?,
            group: stat
                .number(field::PGRP)
                .and_then(|group| Pid::new(group.try_into().ok()?)),
            is_running: stat.field(field::STATE) == Some(b"R"),
            user: time(field::UTIME, field::CUTIME)?,
            kernel: time(field::STIME, field::CSTIME)?,
            resident_bytes: pages.saturating_mul(page),
        })
    }
}

/// Once a process's first thread has ended, only the others show its memory.
#[cfg(feature = "companions")]
fn pages_by_last_thread(pid: Pid) -> Option<u64> {
    let thread = super::readable_entries(format!("/proc/{pid}/task")).last()?;
    let thread_id = Pid::new(crate::text::decimal(&thread.file_name())?)?;
    Stat::read(thread_id).ok()??.number(field::RSS)
}
