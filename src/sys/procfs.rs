//! What `/proc` says of a process. Where that is not mounted, it says nothing.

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
use crate::error::OsError;
use crate::text::decimal;

/// Every process that can be seen.
pub(crate) fn all() -> impl Iterator<Item = Pid> {
    let entries = fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .map_while(Result::ok);
    entries.filter_map(|entry| Pid::new(decimal(&entry.file_name())?))
}

/// The name that `ps` shows for it.
pub(crate) fn name(pid: Pid) -> Option<Vec<u8>> {
    Some(
        fs::read(format!("/proc/{pid}/comm"))
            .ok()?
            .trim_ascii_end()
            .to_vec(),
    )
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

/// Its real user id, which is the one that its messages bear.
pub(crate) fn user(pid: Pid) -> Option<Uid> {
    status_number(pid, b"Uid:").map(Uid::from_raw)
}

/// The fields of a process's `stat`.
pub(super) struct Stat(Vec<u8>);

impl Stat {
    /// `None` if there is no such process to be seen.
    pub fn read(pid: Pid) -> nix::Result<Option<Self>> {
        match fs::read(format!("/proc/{pid}/stat")).map_err(|error| OsError::from(error).0) {
            Err(Errno::ENOENT | Errno::ESRCH | Errno::EPERM | Errno::EACCES) => Ok(None),
            text => text.map(|text| Some(Self(text))),
        }
    }

    /// As proc(5) numbers them. The second, in parentheses, may hold anything.
    pub fn field(&self, number: usize) -> Option<&[u8]> {
        self.0
            .trim_ascii_end()
            .rsplit(|&byte| byte == b')')
            .next()?
            .split(|&byte| byte == b' ')
            .nth(number - 2)
    }

    pub fn number(&self, number: usize) -> Option<u64> {
        decimal(OsStr::from_bytes(self.field(number)?))
    }
}

pub(super) fn sysconf_value(name: SysconfVar) -> Option<u64> {
    sysconf(name).ok()??.try_into().ok()
}

pub(super) fn from_ticks(ticks: u64) -> Option<Duration> {
    ticks
        .saturating_mul(1000)
        .checked_div(sysconf_value(SysconfVar::CLK_TCK)?)
        .map(Duration::from_millis)
}

/// The kernel's `PF_EXITING` and `PF_FORKNOEXEC`.
const PF_EXITING: u64 = 0x4;
const PF_FORKNOEXEC: u64 = 0x40;

/// This holds before it closes its descriptors, and so before it is a zombie. `false` if there is no telling.
pub(crate) fn is_ending(pid: Pid) -> bool {
    match Stat::read(pid) {
        Ok(Some(stat)) => stat.number(9).is_some_and(|flags| flags & PF_EXITING != 0),
        _ => pid.session() == Err(Errno::ESRCH),
    }
}

pub(super) struct ProcessInfo {
    /// Since boot.
    pub started: Duration,
    pub has_executed: bool,
    pub has_ended: bool,
    pub exit: Option<Exit>,
}

/// `None` if there is no such process to be seen.
pub(super) fn process_info(pid: Pid) -> nix::Result<Option<ProcessInfo>> {
    let Some(stat) = Stat::read(pid)? else {
        return Ok(None);
    };
    let has_executed = stat
        .number(9)
        .is_some_and(|flags| flags & PF_FORKNOEXEC == 0);
    // A first thread that has ended is a zombie while the others run on.
    let has_ended = matches!(stat.field(3), Some(b"Z" | b"X")) && stat.number(20) <= Some(1);
    // To those who may not trace it, the status reads 0 and the link gives EACCES.
    let may_see = || {
        fs::read_link(format!("/proc/{pid}/exe")).is_err_and(|it| it.kind() == ErrorKind::NotFound)
    };
    let status = stat
        .number(52)
        .filter(|&status| has_ended && (status != 0 || (may_see() && exists(pid))));
    let exit = status.and_then(|status| Exit::from_status(status.try_into().ok()?));
    Ok(Some(ProcessInfo {
        started: stat.number(22).and_then(from_ticks).ok_or(Errno::EIO)?,
        has_executed,
        has_ended,
        exit,
    }))
}

/// Whether the process is a zombie. `false` if there is no telling.
pub(crate) fn has_ended(pid: Pid) -> bool {
    matches!(
        process_info(pid),
        Ok(Some(ProcessInfo {
            has_ended: true,
            ..
        }))
    )
}

/// The members of a process group, zombies included. Empty if `/proc` cannot tell.
pub(crate) fn group_members(leader: Pid) -> Vec<Pid> {
    let mut members = Vec::new();
    // The numbers in the `/proc` of another PID namespace are not ours.
    let own = fs::read_link("/proc/self")
        .ok()
        .and_then(|link| decimal(link.as_os_str()));
    if own != Some(Pid::own().get()) {
        return members;
    }
    for entry in fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .map_while(Result::ok)
    {
        if let Some(pid) = decimal(&entry.file_name()).and_then(Pid::new)
            && pid.group() == Some(leader)
        {
            members.push(pid);
        }
    }
    members
}

fn exists(pid: Pid) -> bool {
    fs::metadata(format!("/proc/{pid}")).is_ok()
}

/// Those of all its threads, on kernels that list them.
pub(crate) fn children(pid: Pid) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{pid}/task"))
        .into_iter()
        .flatten()
        .flatten();
    let list: String = threads
        .filter_map(|it| fs::read_to_string(it.path().join("children")).ok())
        .collect();
    list.split(' ')
        .filter_map(|word| Pid::new(word.parse().ok()?))
        .collect()
}

/// Whether `children` works here.
#[cfg(feature = "companions")]
pub(crate) fn lists_children() -> bool {
    fs::metadata(format!("/proc/self/task/{}/children", Pid::own())).is_ok()
}

/// By `write` and its kin, with those of the children that it has collected. Only who may trace it can tell.
#[cfg(feature = "companions")]
pub(crate) fn bytes_written(pid: Pid) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{pid}/io")).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix("wchar: ")?.parse().ok())
}

/// Each with its number there. A pipe or a socket is named by its inode, as in `pipe:[123]`.
pub(crate) fn open_files(pid: Pid) -> impl Iterator<Item = (RawFd, PathBuf)> {
    let entries = fs::read_dir(format!("/proc/{pid}/fd"))
        .into_iter()
        .flatten()
        .map_while(Result::ok);
    entries.filter_map(|entry| {
        Some((
            decimal(&entry.file_name())?,
            fs::read_link(entry.path()).ok()?,
        ))
    })
}

/// Its words, each ended by a NUL, as far as `most` bytes go.
#[cfg(feature = "companions")]
pub(crate) fn command_line(pid: Pid, limit: u64) -> Option<Vec<u8>> {
    use std::io::Read;

    let mut words = Vec::new();
    fs::File::open(format!("/proc/{pid}/cmdline"))
        .ok()?
        .take(limit)
        .read_to_end(&mut words)
        .ok()?;
    Some(words)
}

/// From Linux 6.2 it is the size of the directory. Before that, only who may trace it can count.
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
    decimal(OsStr::from_bytes(
        values.trim_ascii().split(u8::is_ascii_whitespace).next()?,
    ))
}
