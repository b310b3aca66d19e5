//! Testing for the files of a service directory, and reading the small ones without blocking.

use std::ffi::CStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, openat, readlinkat};
use nix::sys::stat::{Mode, fstatat};
use nix::unistd::AccessFlags;

use crate::error::OsError;
use crate::sys::descriptors::access;
use crate::sys::is_transient;
use crate::text_file::{Source, TextFile, TextFileError};

const ANY_EXECUTE_BIT: u32 = 0o111;

/// The size limit for `service.conf` and for any other file that [`read_file`] reads.
const MAX_FILE_LEN: u64 = 64 << 10;

/// The reason why a service's settings could not be loaded.
#[derive(Debug)]
pub(crate) enum SettingsError {
    /// A file is invalid or unreadable, and someone has to fix it.
    Malformed(TextFileError),
    /// The system is out of resources, so another attempt may succeed.
    Transient(Errno),
}

impl From<TextFileError> for SettingsError {
    fn from(error: TextFileError) -> Self {
        match error.1 {
            Some(errno) if is_transient(errno) => Self::Transient(errno),
            _ => Self::Malformed(error),
        }
    }
}

/// Reads the text file `name`, or returns `None` if there is none. Anything but a regular file is
/// an error, and the file is opened so that even a FIFO cannot block perpd.
pub(crate) fn read_file<'a>(
    directory: BorrowedFd,
    name: &'a str,
) -> Result<Option<TextFile<'a>>, SettingsError> {
    // Most services have no such file. Finding that out takes one system call and no descriptor.
    if matches!(
        fstatat(directory, name, AtFlags::AT_SYMLINK_NOFOLLOW),
        Err(Errno::ENOENT | Errno::ENOTDIR)
    ) {
        return Ok(None);
    }
    let source = Source::Path(Path::new(name));
    let flags = OFlag::O_RDONLY
        | OFlag::O_LARGEFILE
        | OFlag::O_CLOEXEC
        | OFlag::O_NONBLOCK
        | OFlag::O_NOCTTY;
    let file = match openat(directory, name, flags, Mode::empty()) {
        Ok(file) => File::from(file),
        Err(Errno::ENOENT) if readlinkat(directory, name).is_ok() => {
            return Err(source
                .unreadable("it is a symbolic link to a missing file")
                .into());
        }
        Err(Errno::ENOENT) => return Ok(None),
        Err(errno) => return Err(source.failed(errno).into()),
    };
    let metadata = file.metadata().map_err(|error| source.failed(error))?;
    if !metadata.is_file() {
        return Err(source.unreadable("it is not a regular file").into());
    }
    let text = TextFile::from_open(source, &file, MAX_FILE_LEN)?;
    Ok(Some(text.replace_no_break_spaces()))
}

/// True if `errno` from a `stat` means that the file does not exist. After any other error it is
/// unknown whether the file exists.
pub(crate) fn is_not_found(errno: Errno) -> bool {
    matches!(
        errno,
        Errno::ENOENT | Errno::ENOTDIR | Errno::ELOOP | Errno::ENAMETOOLONG
    )
}

/// True if an optional script exists. If that is unknown the script is assumed to exist, so that
/// the attempt to run it reports the error.
pub(crate) fn has_file(directory: BorrowedFd, path: &CStr) -> bool {
    !access(directory, path, AccessFlags::F_OK).is_err_and(is_not_found)
}

/// True if `path` is an executable regular file. Use this where the mere presence of a script
/// changes a setting, because a directory may have the same name.
pub(super) fn has_program(directory: BorrowedFd, path: &CStr) -> bool {
    let flags = OFlag::O_PATH | OFlag::O_CLOEXEC;
    let Ok(fd) = openat(directory, path, flags, Mode::empty()) else {
        return false;
    };
    File::from(fd)
        .metadata()
        .is_ok_and(|metadata| is_executable_file(&metadata))
}

/// Turns a "not found" error into `None`. The argument comes from the standard library's `stat`,
/// because only that one has 64-bit inode numbers and times on every target.
pub(super) fn metadata_if_present(file: io::Result<Metadata>) -> nix::Result<Option<Metadata>> {
    match file.map_err(|error| OsError::from(error).0) {
        Err(errno) if is_not_found(errno) => Ok(None),
        file => file.map(Some),
    }
}

/// True if `path` leads to a regular file that has an execute bit.
pub(crate) fn is_program(path: &Path) -> nix::Result<bool> {
    Ok(metadata_if_present(fs::metadata(path))?.is_some_and(|file| is_executable_file(&file)))
}

pub(super) fn is_executable_file(file: &Metadata) -> bool {
    file.is_file() && file.mode() & ANY_EXECUTE_BIT != 0
}
