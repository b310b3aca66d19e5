//! `kill = tree`: a cgroup for each run of main, with the process group to fall back on.

use std::ffi::OsStr;
use std::fs;

use nix::errno::Errno;
use nix::sys::signal::Signal;

use super::extras::ExtraResources;
use crate::daemon::log::{Level, Log};
use crate::error::{OsError, SystemError};
use crate::proto::ServiceKey;
use crate::supervisor::Leftovers;
use crate::sys::cgroup::Cgroup;
use crate::sys::process::{Pid, SignalNumber};
use crate::sys::{is_transient, procfs};
use crate::text::escaped;

/// How much of a service's name goes into its cgroup's.
const NAME_LEN: usize = 64;

#[derive(Default)]
pub(crate) struct Cgroups {
    own: Option<Cgroup>,
    has_warned: bool,
}

impl Cgroups {
    /// It fails only for want of resources. Each start tries anew, since a service may mount cgroup2.
    pub fn plant(
        &mut self,
        service: &OsStr,
        key: ServiceKey,
        log: &mut Log,
    ) -> nix::Result<Option<Cgroup>> {
        let own = self.own.take().map_or_else(Cgroup::own, Ok);
        match own.and_then(|own| self.own.insert(own).make_child(&cgroup_name(service, key))) {
            Ok(tree) => Ok(Some(tree)),
            // For a cgroup, EAGAIN is a limit on their number.
            Err(SystemError {
                cause: OsError(errno),
                ..
            }) if is_transient(errno) && errno != Errno::EAGAIN => Err(errno),
            Err(error) => {
                self.own = None;
                self.warn(service, &error, log);
                Ok(None)
            }
        }
    }

    pub fn warn(&mut self, service: &OsStr, error: &SystemError, log: &mut Log) {
        if !std::mem::replace(&mut self.has_warned, true) {
            log.record(
                Level::Warning,
                format_args!(
                    "{}: kill = tree acts as kill = group: {error}",
                    escaped(service)
                ),
            );
        }
    }
}

/// The keys keep apart the services of several perpds in one cgroup, even if those share a directory.
fn cgroup_name(service: &OsStr, key: ServiceKey) -> String {
    let plain = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() || byte == b'-' {
            char::from(byte)
        } else {
            '_'
        }
    };
    let name: String = service
        .as_encoded_bytes()
        .iter()
        .take(NAME_LEN)
        .map(plain)
        .collect();
    let base = fs::metadata(".").map_or(key, |base| ServiceKey::from(&base));
    format!(
        "perp-{name}.{}.{}.{}.{}",
        base.device, base.inode, key.device, key.inode
    )
}

/// Each process gets it once. Main may be outside the cgroup: it has yet to join, or could not.
pub(crate) fn signal(main: Pid, tree: Option<&Cgroup>, signal: SignalNumber) -> nix::Result<()> {
    let members = tree.map(Cgroup::members).unwrap_or_default();
    let has_joined = members.contains(&main);
    for member in members.into_iter().filter(|&member| member != main) {
        // It may have ended since it was listed.
        let _ = member.signal(signal);
    }
    if has_joined {
        main.signal(signal)
    } else {
        main.signal_group(signal)
    }
}

pub(crate) fn kill_leftovers(group: Option<Pid>, tree: Option<&Cgroup>) {
    group
        .into_iter()
        .for_each(|leader| _ = leader.signal_survivors(Some(Signal::SIGKILL)));
    tree.into_iter().for_each(Cgroup::kill);
}

/// Looks at the rest of an ended main's group or tree, and kills nothing.
pub(crate) fn await_leftovers(main: Pid, extras: &mut ExtraResources) -> Leftovers {
    if let Some(tree) = &extras.tree {
        if !tree.members().is_empty() {
            return Leftovers::Alive;
        }
        extras.drop_tree();
        return Leftovers::Gone;
    }
    // A living process with main's number shows that the group has ended and the number has been reused.
    let is_reused = main.group().is_some() && !procfs::is_ending(main);
    if is_reused || !main.signal_survivors(None) {
        return Leftovers::Gone;
    }
    // Zombies count as members, and the init of a container may never collect them. One living member
    // is remembered, so that most looks need no search through all processes.
    let is_living_member = |pid: &Pid| pid.group() == Some(main) && !procfs::has_ended(*pid);
    if extras.survivor.as_ref().is_some_and(is_living_member) {
        return Leftovers::Alive;
    }
    let members = procfs::group_members(main);
    extras.survivor = members.iter().copied().find(is_living_member);
    // A member may have forked and ended during the search, so a second search must agree.
    if extras.survivor.is_none() && !members.is_empty() && members == procfs::group_members(main) {
        return Leftovers::Perhaps;
    }
    Leftovers::Alive
}

/// The cgroup goes with its last process. The group is not killed again: its number may be reused.
pub(crate) fn seek_leftovers(main: Pid, tree: &mut Option<Cgroup>) -> Leftovers {
    let Some(cgroup) = tree else {
        return if main.signal_survivors(None) {
            Leftovers::Perhaps
        } else {
            Leftovers::Gone
        };
    };
    if cgroup
        .remove()
        .is_err_and(|error| OsError::from(error).0 == Errno::EBUSY)
    {
        cgroup.kill();
        return Leftovers::Alive;
    }
    *tree = None;
    Leftovers::Gone
}
