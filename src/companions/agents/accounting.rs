//! Measures and kills the descendants of this process. The process must be a subreaper, so that
//! orphans remain its descendants.

use std::thread;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::Signal;
use nix::sys::time::TimeValLike;

use super::limits::{Limits, ResourceUsage};
use crate::collections::Set;
use crate::sys::cgroup::Cgroup;
use crate::sys::process::{self, Exit, Pid};
use crate::sys::procfs::{bytes_written, children};
use crate::sys::usage::{ProcessUsage, visit_descendants};

/// The number of processes that one walk of `/proc` visits. It is enough to show that the limit on
/// processes is exceeded, even if many exit during the walk.
const MAX_VISITS: usize = 4 * Limits::MAX_ACTIVE as usize;

const PAUSE_BETWEEN_KILLS: Duration = Duration::from_micros(500);

/// The resource usage of one program and all its descendants.
#[derive(Default)]
pub(super) struct Accounting {
    pub usage: ResourceUsage,
    /// The descendants that were outside the program's process group at the last measurement.
    pub outside_group: Vec<Pid>,
    /// The processes that have been counted, by pid and start time. A walk can miss a process that
    /// is being reparented, so an entry is not removed as soon as its process is missing.
    known: Set<(Pid, u64)>,
    /// The bytes that the monitor itself has written. They must be subtracted, because the kernel
    /// keeps one counter for a process and its reaped children.
    own_bytes_written: u64,
}

impl Accounting {
    /// Runs `work` without charging its writes to the program. Every `write` that the monitor makes
    /// must go through this function.
    pub fn exclude_own_writes<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let so_far = || bytes_written(Pid::own()).unwrap_or(0);
        let before = so_far();
        let result = work();
        self.own_bytes_written += so_far().saturating_sub(before);
        result
    }

    /// Reaps `child` if it has exited, and counts it as created if no measurement has seen it.
    pub fn reap(&mut self, child: Pid) {
        if process::has_ended(child) {
            let is_new = ProcessUsage::read(child)
                .is_some_and(|member| self.known.insert((child, member.birth)));
            self.usage.created += u64::from(is_new);
            let _ = process::reap(Some(child));
        }
    }

    /// Updates `usage` and `outside_group`. `leader` is the program's own process. Returns true if
    /// a process is running or the usage has grown.
    pub fn measure(&mut self, leader: Pid, cgroup: Option<&Cgroup>) -> bool {
        let before = self.usage;
        let mut now = usage_of_reaped_children();
        now.created = before.created;
        now.written = now.written.saturating_sub(self.own_bytes_written);
        let mut present = Set::default();
        let mut memory = 0_u64;
        let mut is_running = false;
        self.outside_group.clear();
        // A parent is read before its children, so a child that is reaped in between is not counted
        // twice.
        visit_descendants(Pid::own(), MAX_VISITS, |pid| {
            let Some(member) = ProcessUsage::read(pid) else {
                return false;
            };
            if !present.insert((pid, member.birth)) {
                return false;
            }
            now.user += member.user;
            now.kernel += member.kernel;
            now.written = now.written.saturating_add(bytes_written(pid).unwrap_or(0));
            now.created += u64::from(self.known.insert((pid, member.birth)));
            memory = memory.saturating_add(member.resident_bytes);
            is_running |= member.is_running;
            if member.group != Some(leader) {
                self.outside_group.push(pid);
            }
            true
        });
        now.peak_memory = now.peak_memory.max(memory);
        now.peak_active = present.len() as u64;
        // The cgroup's times are more precise, and include the children of a parent that ignores
        // SIGCHLD.
        if let Some([user, kernel]) = cgroup.and_then(Cgroup::cpu_times) {
            now.raise_to(&ResourceUsage {
                user,
                kernel,
                ..now
            });
        }
        if self.known.len() > 2 * MAX_VISITS {
            self.known = present;
        }
        self.usage.raise_to(&now);
        is_running || self.usage != before
    }
}

fn usage_of_reaped_children() -> ResourceUsage {
    let written = bytes_written(Pid::own()).unwrap_or(0);
    let Ok(usage) = getrusage(UsageWho::RUSAGE_CHILDREN) else {
        return ResourceUsage {
            written,
            ..ResourceUsage::default()
        };
    };
    let [user, kernel] = [usage.user_time(), usage.system_time()]
        .map(|time| Duration::from_micros(time.num_microseconds().unsigned_abs()));
    let peak_memory = u64::try_from(usage.max_rss())
        .unwrap_or(0)
        .saturating_mul(1024);
    ResourceUsage {
        user,
        kernel,
        peak_memory,
        written,
        ..ResourceUsage::default()
    }
}

/// Kills and reaps every descendant, except the `spared` children and their descendants. Calls
/// `on_reaped` for each child that it reaps.
///
/// A process that we have no permission to signal is left running.
pub(super) fn kill_descendants(spared: &[Pid], mut on_reaped: impl FnMut(Pid, Exit)) {
    loop {
        // A killed process cannot fork again, and its children are reparented to us.
        visit_descendants(Pid::own(), MAX_VISITS, |pid| {
            !spared.contains(&pid)
                && (pid.signal(Signal::SIGKILL).is_ok() || !children(pid).is_empty())
        });
        let mut has_reaped = false;
        let mut is_dying = false;
        for child in children(Pid::own())
            .into_iter()
            .filter(|child| !spared.contains(child))
        {
            // A signal to a process group is atomic, so no fork escapes it. The group's id cannot
            // have been reused, because the child has not been reaped yet.
            child.signal_remaining_group(Some(Signal::SIGKILL));
            if let Ok(Some((_, exit))) = process::reap(Some(child)) {
                on_reaped(child, exit);
                has_reaped = true;
            } else {
                is_dying |= child.signal(Signal::SIGKILL).is_ok();
            }
        }
        if has_reaped {
            continue;
        }
        if !is_dying {
            return;
        }
        thread::sleep(PAUSE_BETWEEN_KILLS);
    }
}
