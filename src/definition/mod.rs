//! A service directory, read into a value.

pub(crate) mod diagnosis;

use std::ffi::CStr;
use std::os::fd::BorrowedFd;

use nix::errno::Errno;
use nix::fcntl::AtFlags;
use nix::sys::stat::{FileStat, fstatat};

pub(crate) const MAIN_SCRIPT: &CStr = c"./rc.main";
pub(crate) const LOG_SCRIPT: &CStr = c"./rc.log";

const ANY_EXECUTE_BIT: libc::mode_t = 0o111;

/// What a service directory said at activation. The scripts themselves are found at each run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub log_script: LogScript,
    pub flag_down: bool,
    pub flag_once: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogScript {
    Absent,
    NotExecutable,
    Executable,
}

impl Definition {
    /// Fails where a file's presence cannot be told: a guess might start what was flagged down.
    pub fn read(directory: BorrowedFd) -> nix::Result<Self> {
        let log_script = match look_up(directory, LOG_SCRIPT)? {
            None => LogScript::Absent,
            Some(file) if is_executable_file(&file) => LogScript::Executable,
            Some(_) => LogScript::NotExecutable,
        };
        let flag_down = look_up(directory, c"flag.down")?.is_some();
        let flag_once = look_up(directory, c"flag.once")?.is_some();
        Ok(Self { log_script, flag_down, flag_once })
    }

    pub fn has_logger(&self) -> bool {
        self.log_script == LogScript::Executable
    }
}

/// Whether a failed `stat` says that nothing is there, as opposed to that it could not look.
pub(crate) fn means_absent(errno: Errno) -> bool {
    matches!(errno, Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP | Errno::ENAMETOOLONG)
}

fn look_up(directory: BorrowedFd, name: &CStr) -> nix::Result<Option<FileStat>> {
    match fstatat(directory, name, AtFlags::empty()) {
        Ok(file) => Ok(Some(file)),
        Err(errno) if means_absent(errno) => Ok(None),
        Err(errno) => Err(errno),
    }
}

fn is_executable_file(file: &FileStat) -> bool {
    file.st_mode & libc::S_IFMT == libc::S_IFREG && file.st_mode & ANY_EXECUTE_BIT != 0
}
