//! Measuring and killing the descendants of this process, which is their reaper of last resort.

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
use crate::sys::usage::{Member, visit_descendants};

/// Enough to show that any limit is broken, though many end while they are counted.
const MAX_VISITS: usize = 4 * Limits::MAX_ACTIVE as usize;

const PAUSE_BETWEEN_KILLS: Duration = Duration::from_micros(500);

#[derive(Default)]
pub(super) struct Accounting {
    pub usage: ResourceUsage,
    /// Those outside the program's process group.
    pub outside_group: Vec<Pid>,
    /// By pid and birth. One that changes its parent may be missed once, so those that are gone stay a while.
    known: Set<(Pid, u64)>,
    /// The kernel adds these to those of the children that have been collected.
    own_bytes_written: u64,
}

impl Accounting {
    /// Whatever this process writes must be written in here.
    pub fn exclude_own_writes<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let so_far = || bytes_written(Pid::own()).unwrap_or(0);
        let before = so_far();
        let result = work();
        self.own_bytes_written += so_far().saturating_sub(before);
        result
    }

    /// Collects a child if it has ended, and counts it if no census has.
    pub fn reap(&mut self, child: Pid) {
        if process::has_ended(child) {
            let is_new =
                Member::read(child).is_some_and(|member| self.known.insert((child, member.birth)));
            self.usage.created += u64::from(is_new);
            let _ = process::reap(Some(child));
        }
    }

    /// Returns whether anything stirs.
    pub fn measure(&mut self, leader: Pid, cgroup: Option<&Cgroup>) -> bool {
        let before = self.usage;
        let mut now = usage_of_reaped_children();
        now.created = before.created;
        now.written = now.written.saturating_sub(self.own_bytes_written);
        let mut present = Set::default();
        let mut memory = 0_u64;
        let mut is_running = false;
        self.outside_group.clear();
        // A parent is read before its children, so one that is collected meanwhile is not counted twice.
        visit_descendants(Pid::own(), MAX_VISITS, |pid| {
            let Some(member) = Member::read(pid) else {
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
        // This is finer, and has the children of a parent that ignores SIGCHLD too.
        if let Some([user, kernel]) = cgroup.and_then(Cgroup::processor_times) {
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

/// What the children that have been collected used.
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

/// Kills and collects all but the `spared` children, and tells of each child's end.
///
/// Only a process that may not be signalled is left.
pub(super) fn kill_descendants(spared: &[Pid], mut on_reaped: impl FnMut(Pid, Exit)) {
    loop {
        // A process that is killed forks no more, and its children become ours.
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
            // A group is killed at one stroke, which no fork outruns. An uncollected child keeps its number.
            child.signal_survivors(Some(Signal::SIGKILL));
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
