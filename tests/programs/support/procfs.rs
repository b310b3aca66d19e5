//! What the kernel says of a process.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use perp::proto::Pid;

use super::read;

pub fn file(pid: Pid, name: &str) -> String {
    read(format!("/proc/{pid}/{name}"))
}

/// The value of a line in `status`; empty once the process is gone.
pub fn status(pid: Pid, field: &str) -> String {
    let prefix = format!("{field}:");
    for line in file(pid, "status").lines() {
        if let Some(value) = line.strip_prefix(&prefix) {
            return value.trim().to_owned();
        }
    }
    String::new()
}

pub fn is_alive(pid: Pid) -> bool {
    !matches!(status(pid, "State").chars().next(), None | Some('Z' | 'X'))
}

pub fn is_stopped(pid: Pid) -> bool {
    status(pid, "State").starts_with('T')
}

pub fn all() -> impl Iterator<Item = Pid> {
    let names = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| Some(entry.ok()?.file_name()));
    names.filter_map(|name| Pid::new(name.to_str()?.parse().ok()?))
}

pub fn children(parent: Pid) -> Vec<Pid> {
    all()
        .filter(|&pid| status(pid, "PPid") == parent.to_string())
        .collect()
}

/// The process with this argument, which is to name a scratch directory so that it is ours.
pub fn find(argument: &str) -> Option<Pid> {
    all().find(|&pid| {
        file(pid, "cmdline")
            .split('\0')
            .any(|word| word == argument)
    })
}

pub fn descriptors(pid: Pid) -> BTreeMap<u32, PathBuf> {
    let describe = |entry: fs::DirEntry| {
        Some((
            entry.file_name().to_str()?.parse().ok()?,
            fs::read_link(entry.path()).ok()?,
        ))
    };
    fs::read_dir(format!("/proc/{pid}/fd"))
        .unwrap()
        .filter_map(|entry| describe(entry.ok()?))
        .collect()
}

/// A program that has just been executed may still have its libraries open.
#[track_caller]
pub fn await_only_standard_descriptors(pid: Pid) {
    super::until(|| descriptors(pid).into_keys().eq([0, 1, 2]));
}

pub fn variable(pid: Pid, name: &str) -> Option<String> {
    let environment =
        super::wait_for(|| Some(file(pid, "environ")).filter(|text| !text.is_empty()));
    environment
        .split('\0')
        .find_map(|item| Some(item.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
}

/// Whether it is blocked in a system call whose fourth argument, `epoll_wait`'s timeout, is -1.
pub fn waits_without_timeout(pid: Pid) -> bool {
    file(pid, "syscall")
        .split(' ')
        .nth(4)
        .is_some_and(|timeout| timeout.ends_with("ffffffff"))
}

/// The processor time that it has used, in hundredths of a second.
pub fn processor_ticks(pid: Pid) -> u64 {
    let stat = file(pid, "stat");
    // The user and system times are the 12th and 13th fields after the command name.
    let fields = stat.rsplit(") ").next().unwrap().split(' ');
    fields
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<u64>().unwrap())
        .sum()
}

pub fn private_kilobytes(pid: Pid) -> usize {
    status(pid, "RssAnon")
        .trim_end_matches(" kB")
        .parse()
        .unwrap()
}
