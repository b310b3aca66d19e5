//! Finds out why a script cannot be executed. `errno` alone is misleading: for example, a script
//! that exists gives "no such file" if its `#!` line ends in a carriage return.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat, readlinkat};
use nix::sys::stat::Mode;
use nix::sys::statvfs::{FsFlags, fstatvfs};
use nix::unistd::AccessFlags;

use super::file::{is_executable_file, is_not_found};
use crate::sys::descriptors::access;
use crate::text::escaped;

/// The number of bytes that the kernel reads from a file to find its interpreter.
const HEAD_LEN: u64 = 256;

/// A reason why a file cannot be executed. The `Display` implementation describes each one.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Defect {
    Missing,
    DanglingLink,
    NotAFile,
    NotExecutable,
    NotPermitted,
    NoexecMount,
    BeingWritten,
    Empty,
    ByteOrderMark,
    Utf16,
    InvalidBinary,
    MissingLoader,
    NoShebang,
    CarriageReturn,
    NoInterpreter,
    /// The interpreter at this path, which the `#!` line names, has a defect itself.
    Interpreter(OsString, Box<Defect>),
}

/// Finds the reason why an `execve` of `script`, in `directory`, has failed with `errno`.
///
/// This is safe for perpd to call: it examines only files that the kernel has just examined, and
/// opens none in a way that could block.
pub(crate) fn diagnose(directory: BorrowedFd, script: &Path, errno: Errno) -> Option<Defect> {
    match errno {
        Errno::ETXTBSY => Some(Defect::BeingWritten),
        Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES | Errno::ENOEXEC => {
            find_defect(directory, script, Some(errno))
        }
        _ => None,
    }
}

/// Finds what would keep `script` from being executed, as far as that shows without executing it.
pub(crate) fn precheck(directory: BorrowedFd, script: &Path) -> Option<Defect> {
    find_defect(directory, script, None)
}

/// `exec_error` is the error of `execve`, if that has been tried.
fn find_defect(directory: BorrowedFd, script: &Path, exec_error: Option<Errno>) -> Option<Defect> {
    if let Some(defect) = file_defect(directory, script) {
        return Some(defect);
    }
    let head = read_head(directory, script)?;
    content_defect(directory, &head, exec_error)
}

fn open(directory: BorrowedFd, path: &Path, flags: OFlag) -> nix::Result<File> {
    let flags = flags | OFlag::O_LARGEFILE | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
    openat(directory, path, flags, Mode::empty()).map(File::from)
}

/// Checks the existence, the type and the permissions of a file, without reading it.
fn file_defect(directory: BorrowedFd, path: &Path) -> Option<Defect> {
    let file = match open(directory, path, OFlag::O_PATH) {
        Ok(file) => file,
        Err(Errno::EACCES) => return Some(Defect::NotPermitted),
        Err(errno) if !is_not_found(errno) => return None,
        Err(_) if readlinkat(directory, path).is_ok() => return Some(Defect::DanglingLink),
        Err(_) => return Some(Defect::Missing),
    };
    let metadata = file.metadata().ok()?;
    if !metadata.is_file() {
        Some(Defect::NotAFile)
    } else if !is_executable_file(&metadata) {
        Some(Defect::NotExecutable)
    } else if fstatvfs(&file).is_ok_and(|mount| mount.flags().contains(FsFlags::ST_NOEXEC)) {
        Some(Defect::NoexecMount)
    } else {
        match access(directory, path, AccessFlags::X_OK) {
            Err(Errno::EACCES) => Some(Defect::NotPermitted),
            _ => None,
        }
    }
}

fn read_head(directory: BorrowedFd, path: &Path) -> Option<Vec<u8>> {
    let file = open(directory, path, OFlag::O_RDONLY).ok()?;
    let mut head = Vec::new();
    file.take(HEAD_LEN).read_to_end(&mut head).ok()?;
    Some(head)
}

/// Checks the first bytes of a file. A binary is judged only by the error of `execve`.
fn content_defect(directory: BorrowedFd, head: &[u8], exec_error: Option<Errno>) -> Option<Defect> {
    match head {
        [] => Some(Defect::Empty),
        [0xef, 0xbb, 0xbf, ..] => Some(Defect::ByteOrderMark),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'#', 0, b'!', 0, ..] | [0, b'#', 0, b'!', ..] => {
            Some(Defect::Utf16)
        }
        [0x7f, b'E', b'L', b'F', ..] => match exec_error? {
            Errno::ENOEXEC => Some(Defect::InvalidBinary),
            Errno::ENOENT => Some(Defect::MissingLoader),
            _ => None,
        },
        [b'#', b'!', rest @ ..] => {
            shebang_defect(directory, rest.split(|&byte| byte == b'\n').next()?)
        }
        _ => Some(Defect::NoShebang),
    }
}

/// Checks the rest of the first line after `#!`, and the interpreter that it names.
fn shebang_defect(directory: BorrowedFd, line: &[u8]) -> Option<Defect> {
    if line.contains(&b'\r') {
        return Some(Defect::CarriageReturn);
    }
    let Some(word) = line
        .split(|byte| b" \t\0".contains(byte))
        .find(|word| !word.is_empty())
    else {
        return Some(Defect::NoInterpreter);
    };
    let interpreter = OsStr::from_bytes(word);
    let defect = file_defect(directory, Path::new(interpreter))?;
    Some(Defect::Interpreter(
        interpreter.to_owned(),
        Box::new(defect),
    ))
}

impl Defect {
    /// Returns the advice that follows the description of the defect in a message.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::Missing | Self::NotAFile | Self::Empty => "write it, as perpetrate(5) shows",
            Self::DanglingLink => "point the link at the script",
            Self::NotExecutable => "use 'chmod +x' on it",
            Self::NotPermitted => "change its mode or its owner",
            Self::NoexecMount => "move it, or mount that file system without noexec",
            Self::BeingWritten => "close the program that is writing it",
            Self::ByteOrderMark | Self::Utf16 => "save it as UTF-8 with no byte order mark",
            Self::InvalidBinary | Self::MissingLoader => {
                "replace it with one that was built for this system"
            }
            Self::NoShebang | Self::NoInterpreter => "make its first line '#!/bin/sh'",
            Self::CarriageReturn => "save it with LF line endings",
            Self::Interpreter(..) => "install that, or correct the #! line",
        }
    }
}

/// The text completes a sentence that begins with the file's name.
impl fmt::Display for Defect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is missing",
            Self::DanglingLink => "is a symbolic link to a missing file",
            Self::NotAFile => "is not a regular file",
            Self::NotExecutable => "is not executable",
            Self::NotPermitted => "is not executable by this user",
            Self::NoexecMount => "is on a file system mounted noexec",
            Self::BeingWritten => "is open for writing",
            Self::Empty => "is empty, so it has no #! line",
            Self::ByteOrderMark => "has a byte order mark before its #! line",
            Self::Utf16 => "is saved as UTF-16",
            Self::InvalidBinary => "is a damaged program, or one for another machine",
            Self::MissingLoader => "is a program whose dynamic loader is missing",
            Self::NoShebang => "does not begin with a #! line",
            Self::CarriageReturn => "has a carriage return in its #! line",
            Self::NoInterpreter => "names no interpreter in its #! line",
            Self::Interpreter(path, defect) => {
                return write!(f, "needs the interpreter {}, which {defect}", escaped(path));
            }
        })
    }
}
