//! Reads facts about processes from `/proc`.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use perp::proto::Pid;

use super::read;

/// Returns the text of `/proc/PID/NAME`, or an empty string if the process is gone.
pub fn file(pid: Pid, name: &str) -> String {
    read(format!("/proc/{pid}/{name}"))
}

/// Returns the value of a field in `/proc/PID/status`, or an empty string if the process is gone.
pub fn status(pid: Pid, field: &str) -> String {
    let prefix = format!("{field}:");
    for line in file(pid, "status").lines() {
        if let Some(value) = line.strip_prefix(&prefix) {
            return value.trim().to_owned();
        }
    }
    String::new()
}

/// True if the process exists and is not a zombie.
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

/// Finds a process that has the given argument. The argument must name a scratch directory, so that
/// no unrelated process can match.
pub fn find(argument: &str) -> Option<Pid> {
    all().find(|&pid| {
        file(pid, "cmdline")
            .split('\0')
            .any(|word| word == argument)
    })
}

/// Maps each open descriptor of a process to the target of its link in `/proc`.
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

/// Waits until only descriptors 0, 1 and 2 are open. The wait is needed because a program that has
/// just been executed may still have its libraries open.
#[track_caller]
pub fn await_only_standard_descriptors(pid: Pid) {
    super::until(|| descriptors(pid).into_keys().eq([0, 1, 2]));
}

/// Returns an environment variable of a process. During an exec the environment reads as empty,
/// so this waits until it does not.
pub fn variable(pid: Pid, name: &str) -> Option<String> {
    let environment =
        super::wait_for(|| Some(file(pid, "environ")).filter(|text| !text.is_empty()));
    environment
        .split('\0')
        .find_map(|item| Some(item.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
}

/// True if the process is idle with no timer set: it is blocked in a system call whose fourth
/// argument, which is the timeout of `epoll_wait`, is -1.
pub fn waits_without_timeout(pid: Pid) -> bool {
    file(pid, "syscall")
        .split(' ')
        .nth(4)
        .is_some_and(|timeout| timeout.ends_with("ffffffff"))
}

/// Returns the processor time that a process has used, in hundredths of a second.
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
