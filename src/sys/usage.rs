//! The CPU time and memory that a process and its descendants use, read from `/proc`.

use std::time::Duration;

use nix::unistd::SysconfVar;

use super::process::Pid;
use super::procfs::{Stat, children, field, from_ticks, sysconf_value};

/// At most this many processes of one process tree are counted.
const MAX_PROCESSES: usize = 256;

/// The minimum time between two samples of CPU time. Over a shorter time, the kernel's coarse ticks
/// would show as spikes.
pub(crate) const MIN_SAMPLE_INTERVAL: Duration = Duration::from_millis(500);

/// The totals for a process and its descendants.
#[derive(Default)]
pub(crate) struct Usage {
    /// The CPU time, including that of children that have been reaped.
    pub processor: Duration,
    pub resident_bytes: u64,
    pub threads: u64,
    /// The processes that were counted, each before its descendants.
    pub processes: Vec<Pid>,
}

impl Usage {
    /// Returns `None` if the process does not exist, or is hidden from us.
    pub fn of_process_tree(root: Pid) -> Option<Self> {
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

    /// The load as a percentage of one CPU, given that the CPU time was `earlier` one `interval`
    /// ago.
    pub fn percent_since(&self, earlier: Duration, interval: Duration) -> f64 {
        let used = self.processor.saturating_sub(earlier);
        100.0 * used.div_duration_f64(interval)
    }
}

/// Calls `visit` for up to `limit` descendants of `root`, parents first. If `visit` returns false,
/// that process's descendants are skipped.
pub(crate) fn visit_descendants(root: Pid, limit: usize, mut visit: impl FnMut(Pid) -> bool) {
    let mut unvisited = children(root);
    for _ in 0..limit {
        let Some(pid) = unvisited.pop() else { break };
        if visit(pid) {
            unvisited.extend(children(pid));
        }
    }
}

/// The resource usage of one process. The times include those of the children that it has reaped.
#[cfg(feature = "companions")]
pub(crate) struct ProcessUsage {
    /// The start time in ticks since boot, which distinguishes the process from others that have
    /// had its pid.
    pub birth: u64,
    pub group: Option<Pid>,
    pub is_running: bool,
    pub user: Duration,
    pub kernel: Duration,
    pub resident_bytes: u64,
}

#[cfg(feature = "companions")]
impl ProcessUsage {
    /// Returns `None` if the process does not exist, or is hidden from us.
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

/// The resident pages as the last thread reports them. Once the main thread has exited, only the
/// other threads show the process's memory.
#[cfg(feature = "companions")]
fn pages_by_last_thread(pid: Pid) -> Option<u64> {
    let thread = super::readable_entries(format!("/proc/{pid}/task")).last()?;
    let thread_id = Pid::new(crate::text::decimal(&thread.file_name())?)?;
    Stat::read(thread_id).ok()??.number(field::RSS)
}
