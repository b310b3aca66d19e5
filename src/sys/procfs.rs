//! What `/proc` says of a process. Where that is not mounted, it says nothing.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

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

fn status_number(pid: Pid, field: &[u8]) -> Option<u32> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let values = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(field))?;
    decimal(OsStr::from_bytes(values.trim_ascii().split(u8::is_ascii_whitespace).next()?))
}
