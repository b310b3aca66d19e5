//! A service directory, read into a value.

mod compat;
mod conf;
pub(crate) mod cycles;
pub(crate) mod diagnosis;
pub(crate) mod load;
pub(crate) mod settings;
pub(crate) mod shell;
mod values;

use std::ffi::CStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;
use nix::unistd::AccessFlags;

use crate::error::OsError;
use crate::serialize::stored;
use crate::sys::descriptors::access;

/// From the base, which is the working directory.
pub(crate) const DEFAULT_LOG_SCRIPT: &str = ".default/rc.log";

const ANY_EXECUTE_BIT: u32 = 0o111;

/// What a service directory said at activation. The scripts themselves are found at each run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub layout: Layout,
    pub logger: Option<Logger>,
    pub flag_down: bool,
    pub flag_once: bool,
}

/// Whose names and arguments the scripts have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Perp,
    /// That of daemontools, runit, s6 and nitro.
    Foreign,
}

impl Layout {
    /// `None` for a directory that defines no service.
    pub fn of(directory: &Path) -> nix::Result<Option<Self>> {
        if present(fs::symlink_metadata(directory.join("rc.main")))?.is_some() {
            return Ok(Some(Self::Perp));
        }
        Ok(is_program(&directory.join("run"))?.then_some(Self::Foreign))
    }

    pub fn check(self) -> &'static CStr {
        match self {
            Self::Perp => c"./rc.check",
            Self::Foreign => c"./check",
        }
    }
}

/// Which script is the logger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logger {
    /// `rc.log`.
    Own,
    /// `log/run`.
    Foreign,
    /// [`DEFAULT_LOG_SCRIPT`].
    Default,
}

stored!(struct Definition { layout, logger, flag_down, flag_once });
stored!(enum Layout { 0 => Perp, 1 => Foreign });
stored!(enum Logger { 0 => Own, 1 => Foreign, 2 => Default });

impl Definition {
    /// Fails where a file's presence cannot be told: a guess might start what was flagged down.
    ///
    /// `passed_over` is given each logger's script that is there, but not executable.
    pub fn read(directory: &Path, mut passed_over: impl FnMut(&'static str)) -> nix::Result<Self> {
        let layout = Layout::of(directory)?.unwrap_or(Layout::Perp);
        let is_foreign = layout == Layout::Foreign;
        let candidates = [
            (Logger::Foreign, directory, "log/run"),
            (Logger::Own, directory, "rc.log"),
            (Logger::Default, Path::new("."), DEFAULT_LOG_SCRIPT),
        ];
        let mut logger = None;
        for (candidate, place, script) in candidates.into_iter().skip(usize::from(!is_foreign)) {
            let path = place.join(script);
            let found = match present(fs::symlink_metadata(&path)) {
                // A directory of logs, or of defaults, may be closed to us.
                Err(Errno::EACCES) if candidate != Logger::Own => None,
                found => found?,
            };
            match found {
                None => {}
                Some(_) if is_program(&path)? => {
                    logger = Some(candidate);
                    break;
                }
                Some(_) => passed_over(script),
            }
        }
        let exists = |name| present(fs::metadata(directory.join(name))).map(|file| file.is_some());
        let flag_down = exists("flag.down")? || (is_foreign && exists("down")?);
        Ok(Self {
            layout,
            logger,
            flag_down,
            flag_once: exists("flag.once")?,
        })
    }

    pub fn has_logger(&self) -> bool {
        self.logger.is_some()
    }
}

/// Whether a failed `stat` says that nothing is there, as opposed to that it could not look.
pub(crate) fn is_not_found(errno: Errno) -> bool {
    matches!(
        errno,
        Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP | Errno::ENAMETOOLONG
    )
}

/// For an optional script. In doubt it is there, so that running it shows what is wrong.
pub(crate) fn has_file(directory: BorrowedFd, path: &CStr) -> bool {
    !access(directory, path, AccessFlags::F_OK).is_err_and(is_not_found)
}

/// For a script whose presence alone changes something, and whose name a directory may have.
fn has_program(directory: BorrowedFd, path: &CStr) -> bool {
    let file = openat(
        directory,
        path,
        OFlag::O_PATH | OFlag::O_CLOEXEC,
        Mode::empty(),
    )
    .map(File::from);
    file.is_ok_and(|file| file.metadata().is_ok_and(|file| is_executable_file(&file)))
}

/// It takes the standard library's `stat`, which alone has 64-bit inodes and times on every target.
fn present(file: io::Result<Metadata>) -> nix::Result<Option<Metadata>> {
    match file.map_err(|error| OsError::from(error).0) {
        Err(errno) if is_not_found(errno) => Ok(None),
        file => file.map(Some),
    }
}

pub(crate) fn is_program(path: &Path) -> nix::Result<bool> {
    Ok(present(fs::metadata(path))?.is_some_and(|file| is_executable_file(&file)))
}

fn is_executable_file(file: &Metadata) -> bool {
    file.is_file() && file.mode() & ANY_EXECUTE_BIT != 0
}
