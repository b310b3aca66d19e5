//! Finding and killing leftovers: the processes that remain in the process group or cgroup of a
//! main process after it has exited.

use nix::errno::Errno;
use nix::sys::signal::Signal;

use super::extras::ExtraResources;
use crate::error::OsError;
use crate::supervisor::Leftovers;
use crate::sys::cgroup::Cgroup;
use crate::sys::process::Pid;
use crate::sys::procfs;

pub(crate) fn kill_leftovers(group: Option<Pid>, cgroup: Option<&Cgroup>) {
    if let Some(leader) = group {
        leader.signal_remaining_group(Some(Signal::SIGKILL));
    }
    if let Some(cgroup) = cgroup {
        cgroup.kill();
    }
}

/// Checks whether any process remains in the group or cgroup of a main process that has exited.
/// Kills nothing.
pub(crate) fn await_leftovers(main: Pid, extras: &mut ExtraResources) -> Leftovers {
    if let Some(cgroup) = &extras.cgroup {
        if !cgroup.members().is_empty() {
            return Leftovers::Alive;
        }
        extras.remove_cgroup();
        return Leftovers::Gone;
    }
    // A living process with the pid of the main process shows that the group has ended and the
    // number has been reused.
    let is_reused = main.group().is_some() && !procfs::is_exiting(main);
    if is_reused || !main.signal_remaining_group(None) {
        return Leftovers::Gone;
    }
    // Zombies count as members, and the init of a container may never reap them. One living member
    // is remembered, so that most checks need no search through all processes.
    let is_living_member = |pid: &Pid| pid.group() == Some(main) && !procfs::has_ended(*pid);
    if extras.survivor.as_ref().is_some_and(is_living_member) {
        return Leftovers::Alive;
    }
    let members = procfs::group_members(main);
    extras.survivor = members.iter().copied().find(is_living_member);
    // A member may have forked and ended during the search, so a second search must agree.
    if extras.survivor.is_none() && !members.is_empty() && members == procfs::group_members(main) {
        return Leftovers::MaybeZombies;
    }
    Leftovers::Alive
}

/// Checks whether any process has survived `kill_leftovers`, and removes the cgroup once it is
/// empty. The process group is not killed again, because its number may have been reused.
pub(crate) fn seek_leftovers(main: Pid, cgroup: &mut Option<Cgroup>) -> Leftovers {
    let Some(existing) = cgroup else {
        return if main.signal_remaining_group(None) {
            Leftovers::MaybeZombies
        } else {
            Leftovers::Gone
        };
    };
    if let Err(error) = existing.remove()
        && OsError::from(error).0 == Errno::EBUSY
    {
        existing.kill();
        return Leftovers::Alive;
    }
    *cgroup = None;
    Leftovers::Gone
}
