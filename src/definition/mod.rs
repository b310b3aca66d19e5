//! A service directory, read into a value.

pub(crate) mod diagnosis;

use std::ffi::CStr;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;

use crate::text::Cause;

pub(crate) const MAIN_SCRIPT: &CStr = c"./rc.main";
pub(crate) const LOG_SCRIPT: &CStr = c"./rc.log";

const ANY_EXECUTE_BIT: u32 = 0o111;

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
    pub fn read(directory: &Path) -> nix::Result<Self> {
        let look_up = |name| present(fs::metadata(directory.join(name)));
        let log_script = match present(fs::symlink_metadata(directory.join("rc.log")))? {
            None => LogScript::Absent,
            Some(_) if look_up("rc.log")?.is_some_and(|file| is_executable_file(&file)) => {
                LogScript::Executable
            }
            Some(_) => LogScript::NotExecutable,
        };
        let flag_down = look_up("flag.down")?.is_some();
        let flag_once = look_up("flag.once")?.is_some();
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

/// It takes the standard library's `stat`, which alone has 64-bit inodes and times on every target.
fn present(file: io::Result<Metadata>) -> nix::Result<Option<Metadata>> {
    match file.map_err(|error| Cause::from(error).0) {
        Err(errno) if means_absent(errno) => Ok(None),
        file => file.map(Some),
    }
}

fn is_executable_file(file: &Metadata) -> bool {
    file.is_file() && file.mode() & ANY_EXECUTE_BIT != 0
}
