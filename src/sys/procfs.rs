//! What `/proc` says of a process. Where that is not mounted, it says nothing.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use nix::unistd::Uid;

use super::process::Pid;
use crate::text::decimal;

pub(crate) fn parent(pid: Pid) -> Option<Pid> {
    Pid::new(status_number(pid, b"PPid:")?)
}

/// Its real user id, which is the one that its messages bear.
pub(crate) fn user(pid: Pid) -> Option<Uid> {
    status_number(pid, b"Uid:").map(Uid::from_raw)
}

/// What a process has used, with the children that it has collected.
#[cfg(feature = "top")]
pub(crate) struct Usage {
    pub processor: std::time::Duration,
    pub resident_bytes: u64,
}

#[cfg(feature = "top")]
pub(crate) fn usage(pid: Pid) -> Option<Usage> {
    use nix::unistd::{SysconfVar, sysconf};
    let setting = |name| u64::try_from(sysconf(name).ok()??).ok();
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The name before the last parenthesis may hold anything. The third field comes after it.
    let fields: Vec<_> = stat.rsplit(|&byte| byte == b')').next()?.split(|&byte| byte == b' ').collect();
    let field = |number: usize| decimal::<u64>(OsStr::from_bytes(fields.get(number - 2)?));
    let ticks = (14..=17).map(field).sum::<Option<u64>>()?;
    Some(Usage {
        processor: std::time::Duration::from_millis(
            ticks.saturating_mul(1000).checked_div(setting(SysconfVar::CLK_TCK)?)?,
        ),
        resident_bytes: field(24)?.saturating_mul(setting(SysconfVar::PAGE_SIZE)?),
    })
}

/// Those of all its threads, on kernels that list them.
pub(crate) fn children(pid: Pid) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let list: String = threads.filter_map(|it| fs::read_to_string(it.path().join("children")).ok()).collect();
    list.split(' ').filter_map(|word| Pid::new(word.parse().ok()?)).collect()
}

pub(crate) fn open_files(pid: Pid) -> Vec<PathBuf> {
    let entries = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    entries.filter_map(|entry| fs::read_link(entry.path()).ok()).collect()
}

fn status_number(pid: Pid, field: &[u8]) -> Option<u32> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let values = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(field))?;
    decimal(OsStr::from_bytes(values.trim_ascii().split(u8::is_ascii_whitespace).next()?))
}
