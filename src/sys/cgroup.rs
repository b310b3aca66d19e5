//! Control groups, version 2. Unlike a process group or a session, a cgroup keeps every descendant
//! of its members.

use std::ffi::{CString, OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};

use nix::errno::Errno;
use nix::sys::signal::Signal;

use super::process::Pid;
use super::{ignore_not_found, readable_entries};
use crate::collections::sort;
use crate::error::{Context, SystemError};
use crate::text::{decimal, escaped};

const PROCS_FILE: &str = "cgroup.procs";

/// A cgroup's directory.
pub(crate) struct Cgroup(pub PathBuf);

impl Cgroup {
    /// The cgroup of this process, wherever cgroup2 is mounted.
    pub fn own() -> Result<Self, SystemError> {
        let read = |path| fs::read(path).context(format_args!("cannot read {path}"));
        let memberships = read("/proc/self/cgroup")?;
        let mounts = read("/proc/self/mountinfo")?;
        match locate(&memberships, &mounts) {
            Some(path) => Ok(Self(path)),
            None => Err(SystemError::new(
                "perpd's cgroup is in no mounted cgroup2",
                Errno::ENOENT,
            )),
        }
    }

    /// Creates a cgroup below this one, or reuses it if it exists.
    pub fn create_child(&self, name: &str) -> Result<Self, SystemError> {
        let path = self.0.join(name);
        match fs::create_dir(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                Err(error).context(format_args!("cannot make {}", escaped(&path)))
            }
            _ => Ok(Self(path)),
        }
    }

    /// The path of `cgroup.procs`. A process joins the cgroup by writing `0` to that file.
    pub fn procs_path(&self) -> Option<CString> {
        CString::new(self.0.join(PROCS_FILE).into_os_string().into_vec()).ok()
    }

    /// Moves a process into this cgroup.
    #[cfg(feature = "companions")]
    pub fn admit(&self, pid: Pid) -> io::Result<()> {
        fs::write(self.0.join(PROCS_FILE), pid.to_string())
    }

    /// The processes in this cgroup and in all below it, sorted and without duplicates. Cgroups
    /// that cannot be read are skipped.
    pub fn members(&self) -> Vec<Pid> {
        let mut members = Vec::new();
        for directory in self.directories() {
            let Ok(list) = fs::read(directory.join(PROCS_FILE)) else {
                continue;
            };
            let lines = list.split(|&byte| byte == b'\n');
            members.extend(lines.filter_map(|line| Pid::new(decimal(OsStr::from_bytes(line))?)));
        }
        sort(&mut members);
        members.dedup();
        members
    }

    /// Sends SIGKILL to every member. Before Linux 5.14, which added `cgroup.kill`, this can miss a
    /// process that is being forked, so the caller must repeat it.
    pub fn kill(&self) {
        let kill_file = File::options().write(true).open(self.0.join("cgroup.kill"));
        let written = kill_file.and_then(|mut file| file.write_all(b"1"));
        if written.is_err() {
            for member in self.members() {
                // The process may have exited meanwhile. If it survives, `remove` fails with EBUSY.
                let _ = member.signal(Signal::SIGKILL);
            }
        }
    }

    /// The user and the system CPU time, in that order, of all processes that have ever been in the
    /// cgroup.
    #[cfg(feature = "companions")]
    pub fn cpu_times(&self) -> Option<[std::time::Duration; 2]> {
        let text = fs::read_to_string(self.0.join("cpu.stat")).ok()?;
        let time = |key| {
            text.lines()
                .find_map(|line| line.strip_prefix(key)?.parse().ok())
        };
        Some([time("user_usec ")?, time("system_usec ")?].map(std::time::Duration::from_micros))
    }

    /// Removes the cgroup and all below it. Fails with EBUSY while any of them has a process.
    pub fn remove(&self) -> io::Result<()> {
        for directory in self.directories().iter().rev() {
            ignore_not_found(fs::remove_dir(directory))?;
        }
        Ok(())
    }

    /// The directories of this cgroup and of all below it, each after its parent.
    fn directories(&self) -> Vec<PathBuf> {
        let mut found = Vec::new();
        let mut unread = vec![self.0.clone()];
        while let Some(directory) = unread.pop() {
            for entry in readable_entries(&directory) {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    unread.push(entry.path());
                }
            }
            found.push(directory);
        }
        found
    }
}

/// Finds this process's cgroup directory, given the texts of `/proc/self/cgroup` and
/// `/proc/self/mountinfo`.
fn locate(memberships: &[u8], mounts: &[u8]) -> Option<PathBuf> {
    let own = memberships
        .split(|&byte| byte == b'\n')
        .find_map(|line| line.strip_prefix(b"0::"))?;
    // A later mount may hide an earlier one, so the last match counts.
    mounts
        .rsplit(|&byte| byte == b'\n')
        .find_map(|line| path_in_mount(own, line))
}

/// The directory of the cgroup `own`, if `line` of `mountinfo` is a cgroup2 mount that contains it.
fn path_in_mount(own: &[u8], line: &[u8]) -> Option<PathBuf> {
    let mut fields = line.split(|&byte| byte == b' ');
    let root = unescaped(fields.nth(3)?);
    let mount_point = unescaped(fields.next()?);
    let file_system = fields.skip_while(|&field| field != b"-").nth(1)?;
    if file_system != b"cgroup2" {
        return None;
    }
    let below = Path::new(OsStr::from_bytes(own)).strip_prefix(root).ok()?;
    // The path begins with ".." if this process is outside its cgroup namespace.
    if !below
        .components()
        .all(|part| matches!(part, Component::Normal(_)))
    {
        return None;
    }
    Some(mount_point.join(below))
}

/// Decodes a path in `mountinfo`, where the kernel writes a space, a newline or a backslash as a
/// backslash and three octal digits.
fn unescaped(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut path = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        let mut byte: u8 = 0;
        for digit in digits {
            byte = byte << 3 | (digit & 7);
        }
        path.push(byte);
        path.extend_from_slice(rest);
    }
    OsString::from_vec(path).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locate_finds_the_own_cgroup_below_the_cgroup2_mount() {
        let others = "22 1 8:1 / / rw shared:1 - ext4 /dev/a rw\n33 32 0:30 / /c/cpu rw - cgroup cgroup rw,cpu\n";
        let cases = [
            ("0::/", "/ /c/unified rw", Some("/c/unified")),
            (
                "1:cpu:/x\n0::/a/b.service",
                "/ /c rw shared:9 master:2",
                Some("/c/a/b.service"),
            ),
            ("0::/docker/1f/inner", "/docker/1f /c rw", Some("/c/inner")),
            ("0::/a b", r"/a\040b /my\040c\134 rw", Some(r"/my c\")),
            ("0::/docker/1f2", "/docker/1f /c rw", None),
            ("0::/../outside", "/ /c rw", None),
            ("1:cpu:/", "/ /c rw", None),
        ];
        for (memberships, mount, expected) in cases {
            let mounts = format!("{others}42 32 0:39 {mount} - cgroup2 none rw\n");
            assert_eq!(
                locate(memberships.as_bytes(), mounts.as_bytes()),
                expected.map(PathBuf::from)
            );
        }
        assert_eq!(locate(b"0::/\n", others.as_bytes()), None);
    }
}
