//! Information about processes, from `/proc`. If `/proc` is not mounted, the results are `None` or
//! empty.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::ErrorKind;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use nix::errno::Errno;
use nix::unistd::{SysconfVar, Uid, sysconf};

use super::process::{Exit, Pid};
use super::readable_entries;
use crate::error::OsError;
use crate::text::decimal;

/// The pids of all processes that are visible to us.
pub(crate) fn all() -> impl Iterator<Item = Pid> {
    readable_entries("/proc").filter_map(|entry| Pid::new(decimal(&entry.file_name())?))
}

/// The process's name, as `ps` shows it.
pub(crate) fn name(pid: Pid) -> Option<Vec<u8>> {
    let line = fs::read(format!("/proc/{pid}/comm")).ok()?;
    Some(line.trim_ascii_end().to_vec())
}

/// The value that a variable had when the process executed its program.
pub(crate) fn variable(pid: Pid, name: &str) -> Option<OsString> {
    let environment = fs::read(format!("/proc/{pid}/environ")).ok()?;
    let mut items = environment.split(|&byte| byte == 0);
    let value = items.find_map(|item| item.strip_prefix(name.as_bytes())?.strip_prefix(b"="))?;
    Some(OsStr::from_bytes(value).to_owned())
}

pub(crate) fn parent(pid: Pid) -> Option<Pid> {
    Pid::new(status_number(pid, b"PPid:")?)
}

/// The process's real uid, which is the one that the kernel attaches to its socket messages.
pub(crate) fn user(pid: Pid) -> Option<Uid> {
    status_number(pid, b"Uid:").map(Uid::from_raw)
}

/// The numbers of the fields of `/proc/PID/stat`, as in proc(5).
#[cfg_attr(
    not(feature = "companions"),
    allow(dead_code, reason = "only the companions read them all")
)]
pub(super) mod field {
    pub const STATE: usize = 3;
    pub const PGRP: usize = 5;
    pub const FLAGS: usize = 9;
    pub const UTIME: usize = 14;
    pub const STIME: usize = 15;
    pub const CUTIME: usize = 16;
    pub const CSTIME: usize = 17;
    pub const NUM_THREADS: usize = 20;
    pub const START_TIME: usize = 22;
    pub const RSS: usize = 24;
    pub const EXIT_CODE: usize = 52;
}

/// The text of `/proc/PID/stat`.
pub(super) struct Stat(Vec<u8>);

impl Stat {
    /// Returns `None` if the process does not exist, or is hidden from us.
    pub fn read(pid: Pid) -> nix::Result<Option<Self>> {
        match fs::read(format!("/proc/{pid}/stat")).map_err(|error| OsError::from(error).errno()) {
            Ok(text) => Ok(Some(Self(text))),
            Err(Errno::ENOENT | Errno::ESRCH | Errno::EPERM | Errno::EACCES) => Ok(None),
            Err(errno) => Err(errno),
        }
    }

    /// The text of a field, given its number from [`field`].
    pub fn field(&self, number: usize) -> Option<&[u8]> {
        // Field 2, the name in parentheses, may hold any character, so counting starts after its
        // `)`.
        let after_name = self
            .0
            .trim_ascii_end()
            .rsplit(|&byte| byte == b')')
            .next()?;
        after_name.split(|&byte| byte == b' ').nth(number - 2)
    }

    pub fn number(&self, number: usize) -> Option<u64> {
        decimal(OsStr::from_bytes(self.field(number)?))
    }
}

pub(super) fn sysconf_value(name: SysconfVar) -> Option<u64> {
    sysconf(name).ok()??.try_into().ok()
}

/// Converts clock ticks, the unit of the times in `/proc`.
pub(super) fn from_ticks(ticks: u64) -> Option<Duration> {
    ticks
        .saturating_mul(1000)
        .checked_div(sysconf_value(SysconfVar::CLK_TCK)?)
        .map(Duration::from_millis)
}

/// Bits of the flags field: the process is exiting; the process has forked but has not called
/// `execve`.
const PF_EXITING: u64 = 0x4;
const PF_FORKNOEXEC: u64 = 0x40;

/// True if the process has begun to exit, or is gone. That is so before it closes its descriptors,
/// and so before it is a zombie. Returns false if the state is unknown.
pub(crate) fn is_exiting(pid: Pid) -> bool {
    match Stat::read(pid) {
        Ok(Some(stat)) => stat
            .number(field::FLAGS)
            .is_some_and(|flags| flags & PF_EXITING != 0),
        _ => pid.session() == Err(Errno::ESRCH),
    }
}

pub(super) struct ProcessInfo {
    /// The start time, since boot.
    pub started: Duration,
    /// True if the process has called `execve` since it was forked.
    pub has_executed: bool,
    /// True if the process is a zombie, with no thread left running.
    pub has_ended: bool,
    /// The zombie's status, if we are allowed to see it.
    pub exit: Option<Exit>,
}

/// Returns `None` if the process does not exist, or is hidden from us.
pub(super) fn process_info(pid: Pid) -> nix::Result<Option<ProcessInfo>> {
    let Some(stat) = Stat::read(pid)? else {
        return Ok(None);
    };
    let has_executed = stat
        .number(field::FLAGS)
        .is_some_and(|flags| flags & PF_FORKNOEXEC == 0);
    // If the main thread exits first, the state is Z although other threads are still running.
    let has_ended = matches!(stat.field(field::STATE), Some(b"Z" | b"X"))
        && stat.number(field::NUM_THREADS) <= Some(1);
    let exit = if has_ended {
        zombie_exit(pid, &stat)
    } else {
        None
    };
    Ok(Some(ProcessInfo {
        started: stat
            .number(field::START_TIME)
            .and_then(from_ticks)
            .ok_or(Errno::EIO)?,
        has_executed,
        has_ended,
        exit,
    }))
}

/// How a zombie ended, if we are allowed to see that.
fn zombie_exit(pid: Pid, stat: &Stat) -> Option<Exit> {
    let status = stat.number(field::EXIT_CODE)?;
    // The status also reads 0 for a caller that may not trace the process. Such a caller gets
    // EACCES from the `exe` link, where any other gets ENOENT.
    if status == 0 {
        let link = fs::read_link(format!("/proc/{pid}/exe"));
        let may_trace = link.is_err_and(|error| error.kind() == ErrorKind::NotFound);
        if !may_trace || !exists(pid) {
            return None;
        }
    }
    Exit::from_status(status.try_into().ok()?)
}

/// True if the process is a zombie. Returns false if the state is unknown.
pub(crate) fn has_ended(pid: Pid) -> bool {
    matches!(process_info(pid), Ok(Some(info)) if info.has_ended)
}

/// The members of a process group, including zombies. The list is empty if `/proc` is unusable.
pub(crate) fn group_members(leader: Pid) -> Vec<Pid> {
    let mut members = Vec::new();
    // If `/proc` belongs to another PID namespace, its pids mean nothing in ours.
    let own = fs::read_link("/proc/self")
        .ok()
        .and_then(|link| decimal(link.as_os_str()));
    if own != Some(Pid::own().get()) {
        return members;
    }
    for pid in all() {
        if pid.group() == Some(leader) {
            members.push(pid);
        }
    }
    members
}

fn exists(pid: Pid) -> bool {
    fs::metadata(format!("/proc/{pid}")).is_ok()
}

/// The children of all the process's threads. The list is empty on kernels without
/// `CONFIG_PROC_CHILDREN`.
pub(crate) fn children(pid: Pid) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{pid}/task"))
        .into_iter()
        .flatten()
        .flatten();
    let mut list = String::new();
    for thread in threads {
        if let Ok(pids) = fs::read_to_string(thread.path().join("children")) {
            list.push_str(&pids);
        }
    }
    list.split(' ')
        .filter_map(|word| Pid::new(word.parse().ok()?))
        .collect()
}

/// True if this kernel lists children, so that [`children`] works.
#[cfg(feature = "companions")]
pub(crate) fn lists_children() -> bool {
    fs::metadata(format!("/proc/self/task/{}/children", Pid::own())).is_ok()
}

/// The bytes written with `write` and similar calls, by the process and by the children that it has
/// reaped. This needs permission to trace the process.
#[cfg(feature = "companions")]
pub(crate) fn bytes_written(pid: Pid) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{pid}/io")).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix("wchar: ")?.parse().ok())
}

/// The process's open descriptors, each with its target. A pipe or a socket is named by its inode,
/// as in `pipe:[123]`.
pub(crate) fn open_files(pid: Pid) -> impl Iterator<Item = (RawFd, PathBuf)> {
    readable_entries(format!("/proc/{pid}/fd")).filter_map(|entry| {
        let number = decimal(&entry.file_name())?;
        let target = fs::read_link(entry.path()).ok()?;
        Some((number, target))
    })
}

/// Up to `limit` bytes of the process's arguments, each of which ends in a NUL.
#[cfg(feature = "companions")]
pub(crate) fn command_line(pid: Pid, limit: u64) -> Option<Vec<u8>> {
    use std::io::Read;

    let mut words = Vec::new();
    let file = fs::File::open(format!("/proc/{pid}/cmdline")).ok()?;
    file.take(limit).read_to_end(&mut words).ok()?;
    Some(words)
}

/// The number of open descriptors. Since Linux 6.2 this is the size of the `fd` directory. On older
/// kernels the entries must be counted, which needs permission to trace the process.
#[cfg(feature = "companions")]
pub(crate) fn descriptor_count(pid: Pid) -> Option<usize> {
    let directory = format!("/proc/{pid}/fd");
    match fs::metadata(&directory).ok()?.len() {
        0 => Some(fs::read_dir(directory).ok()?.map_while(Result::ok).count()),
        count => count.try_into().ok(),
    }
}

fn status_number(pid: Pid, field: &[u8]) -> Option<u32> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let values = status
        .split(|&byte| byte == b'\n')
        .find_map(|line| line.strip_prefix(field))?;
    let first = values.trim_ascii().split(u8::is_ascii_whitespace).next()?;
    decimal(OsStr::from_bytes(first))
}
