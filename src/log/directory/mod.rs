//! Writing to a log directory: taking its lock, appending to the file `current`, and rotating it.
//!
//! tinylog makes the log directory its working directory, so all file names here are relative. The
//! `recovery` module handles a directory that is deleted, moved or replaced while in use.

mod recovery;

use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::SystemTime;
use std::{env, mem};

use nix::errno::Errno;

use self::recovery::{CheckBudget, PathFailure};
use super::archives::{self, ArchiveKind, Archives};
use super::compression::Compressor;
pub(crate) use super::files::CURRENT;
use super::files::{PREVIOUS, are_same_file, sync};
use super::lines::Piece;
use super::location::Location;
use super::retry::{OnError, RetryPolicy};
use crate::error::{Context, SystemError};
use crate::sys::file_id::FileId;
use crate::sys::ignore_not_found;
use crate::sys::lock::{self, Holder};
use crate::text::escaped;

/// The file whose lock keeps other loggers out of the directory.
const PID_FILE: &str = "tinylog.pid";

/// The mode of the pid file, and of `current` while it is open.
const FILE_MODE: u32 = 0o644;

/// The mode bit (execute, for the owner) that marks `current` as closed cleanly.
const CLOSED_CLEANLY: u32 = 0o100;

/// The write buffer is flushed early when it grows beyond this many bytes.
const MAX_UNWRITTEN_LEN: usize = 256 * 1024;

/// The command-line options that concern the log directory.
pub(crate) struct DirectorySettings {
    /// How many archives to keep.
    pub keep: usize,
    /// Files stay below this many bytes.
    pub size_limit: u64,
    pub rotate_at_start: bool,
    pub compress: bool,
}

/// An open and locked log directory.
///
/// After `open`, only `check_path` returns an error. The other methods retry until the file system
/// recovers.
pub(crate) struct LogDirectory<'a> {
    /// The pid file. The lock lasts for as long as this file is open.
    lock: File,
    location: Location,
    checks: CheckBudget,
    /// Set while the path does not lead to the open `current`, and reopening has failed.
    path_failure: Option<PathFailure>,
    retry: RetryPolicy<'a>,
    archives: Archives,
    size_limit: u64,
    current: File,
    current_id: FileId,
    /// The text that has been appended, but not yet written to `current`.
    unwritten: Vec<u8>,
    /// The size of `current`, including the unwritten text.
    size: u64,
    /// The offset in `current` at which the last whole line ends. This is less than `size` only
    /// while a long line arrives in several pieces.
    whole_lines: u64,
}

impl<'a> LogDirectory<'a> {
    /// Creates the directory if necessary, locks it, and makes it the working directory.
    pub fn open(path: &'a Path, settings: &DirectorySettings) -> Result<Self, SystemError> {
        let retry = RetryPolicy {
            directory: path,
            on_error: OnError::Fail,
        };
        let location = retry.run("open the working directory", || Location::new(path))?;
        retry.run("make the directory", || {
            match DirBuilder::new().mode(0o700).create(path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
                made => made,
            }
        })?;
        retry.run("enter the directory", || env::set_current_dir(path))?;
        let lock = take_lock(&retry)?;

        let compressor = if settings.compress {
            Some(Compressor::new()?)
        } else {
            None
        };
        let mut archives = Archives::new(settings.keep, compressor);
        let clean_current = if settings.rotate_at_start {
            CleanCurrent::Rotate
        } else {
            CleanCurrent::Continue
        };
        let current = resume(&mut archives, clean_current, &retry)?;
        let found = retry.run("examine current", || current.metadata())?;
        let size = found.len();
        Ok(Self {
            lock,
            location,
            checks: CheckBudget::new(),
            path_failure: None,
            retry: RetryPolicy {
                on_error: OnError::Retry,
                ..retry
            },
            archives,
            size_limit: settings.size_limit,
            current,
            current_id: FileId::of(&found),
            unwritten: Vec::new(),
            size,
            whole_lines: size,
        })
    }

    /// The time of the last write to `current`, which may have been that of a previous logger.
    pub fn last_written(&self) -> Result<SystemTime, SystemError> {
        self.retry
            .run("examine current", || self.current.metadata()?.modified())
    }

    /// Buffers `prefix` and `piece`, after rotating if they would not fit in `current`. The text
    /// reaches the file at the next `flush` at the latest.
    #[inline]
    pub fn append(&mut self, prefix: &[u8], piece: Piece) -> Result<(), SystemError> {
        let len = (prefix.len() + piece.text.len()) as u64;
        if self.size + len + 1 >= self.size_limit {
            self.rotate()?;
        }
        self.unwritten.extend_from_slice(prefix);
        self.unwritten.extend_from_slice(piece.text);
        self.size += len;
        if piece.ends_line {
            self.unwritten.push(b'\n');
            self.size += 1;
            self.whole_lines = self.size;
        }
        if self.unwritten.len() > MAX_UNWRITTEN_LEN {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<(), SystemError> {
        write_all(&self.current, &self.unwritten, &self.retry)?;
        self.unwritten.clear();
        Ok(())
    }

    /// Archives the whole lines of `current`, if it has any. An unfinished line moves to the new
    /// `current`.
    pub fn rotate(&mut self) -> Result<(), SystemError> {
        if self.whole_lines == 0 {
            return Ok(());
        }
        self.flush()?;
        self.await_usable_directory();
        // The wait may have switched to a new and empty `current`.
        if self.whole_lines == 0 {
            return Ok(());
        }
        let retry = &self.retry;
        retry.run("sync current", || sync(&self.current))?;
        let archive = retry.run("archive current", || {
            ignore_not_found(self.archives.add(CURRENT, ArchiveKind::Complete))
        })?;
        match &archive {
            // Prune first, since the following steps need disk space.
            Some(name) => self.archives.prune(name, retry),
            None => retry.warn("current was moved or deleted, so it is not archived"),
        }
        let new = retry.run("begin a new current", || ignore_not_found(open_current()))?;
        let Some(new) = new else {
            // The directory has been deleted within this rotation.
            self.await_usable_directory();
            return Ok(());
        };
        self.current_id = FileId::of(&retry.run("examine current", || new.metadata())?);
        self.archives.save_order(retry);
        let old = mem::replace(&mut self.current, new);
        self.size -= self.whole_lines;
        self.whole_lines = 0;
        if let Some(path_failure) = &mut self.path_failure {
            path_failure.offset = 0;
        }
        if self.size > 0 {
            self.move_tail(&old, self.size)?;
        }
        if let Some(name) = archive {
            self.archives.compress(&name, &self.retry);
        }
        Ok(())
    }

    /// Moves the last `len` bytes of `old` into `current`.
    fn move_tail(&self, old: &File, len: u64) -> Result<(), SystemError> {
        let start = self
            .retry
            .run("examine the archive", || old.metadata())?
            .len()
            .saturating_sub(len);
        let mut offset = start;
        let mut buffer = vec![0; MAX_UNWRITTEN_LEN];
        loop {
            let count = self
                .retry
                .run("read the archive", || old.read_at(&mut buffer, offset))?;
            if count == 0 {
                return self.retry.run("trim the archive", || {
                    old.set_len(start)?;
                    sync(old)
                });
            }
            write_all(&self.current, &buffer[..count], &self.retry)?;
            offset += count as u64;
        }
    }

    /// Flushes and syncs `current`, and then marks it as closed cleanly.
    pub fn close(mut self) -> Result<(), SystemError> {
        self.flush()?;
        self.report_lost_lines();
        self.retry.run("sync current", || sync(&self.current))?;
        self.retry.run("mark current as closed", || {
            set_mode(&self.current, FILE_MODE | CLOSED_CLEANLY)
        })
    }
}

/// The treatment of a `current` that the previous logger closed cleanly.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CleanCurrent {
    Continue,
    Rotate,
}

/// Locks the working directory against other loggers.
fn take_lock(retry: &RetryPolicy) -> Result<File, SystemError> {
    let file = retry.run("open tinylog.pid", || create(PID_FILE, 0))?;
    if !retry.run("lock tinylog.pid", || Ok(lock::try_lock(&file)?))? {
        let holder = lock::holder(&file).unwrap_or(Holder::Unidentified);
        return Err(Errno::EAGAIN).context(format_args!(
            "{} is in use by {holder}",
            escaped(retry.directory)
        ));
    }
    retry.run("write tinylog.pid", || {
        lock::write_pid(&file)?;
        set_mode(&file, FILE_MODE)
    })?;
    Ok(file)
}

/// Takes over the working directory from the previous logger, and opens `current`.
fn resume(
    archives: &mut Archives,
    clean_current: CleanCurrent,
    retry: &RetryPolicy,
) -> Result<File, SystemError> {
    archives.read_order(retry);
    archive_leftovers(archives, clean_current, retry)?;
    let current = retry.run("open current", open_current)?;
    archives.save_order(retry);
    Ok(current)
}

/// Archives or removes the files that the previous logger left. If `current` still exists
/// afterwards, it is safe to append to.
fn archive_leftovers(
    archives: &mut Archives,
    clean_current: CleanCurrent,
    retry: &RetryPolicy,
) -> Result<(), SystemError> {
    // Examine both files before archiving either, since archiving one may compress or prune the
    // archive that the other is a link to.
    let previous = stat_file(PREVIOUS, retry)?;
    let mut current = stat_file(CURRENT, retry)?;
    if let Some(previous_file) = &previous
        && let Some(current_file) = &current
        && are_same_file(previous_file, current_file)
    {
        remove_file(CURRENT, retry)?;
        current = None;
    }
    let previous = remove_if_redundant(PREVIOUS, previous, retry)?;
    let current = remove_if_redundant(CURRENT, current, retry)?;

    if previous.is_some() {
        archive_leftover(archives, PREVIOUS, ArchiveKind::Complete, retry)?;
    }
    if let Some(file) = current
        && file.len() > 0
    {
        if file.mode() & CLOSED_CLEANLY == 0 {
            archive_leftover(archives, CURRENT, ArchiveKind::MaybeIncomplete, retry)?;
        } else if clean_current == CleanCurrent::Rotate {
            archive_leftover(archives, CURRENT, ArchiveKind::Complete, retry)?;
        }
    }
    Ok(())
}

/// Removes the leftover file `name` if it is an empty `previous`, or a second link to an archive.
/// Returns `metadata` if the file remains.
fn remove_if_redundant(
    name: &str,
    metadata: Option<Metadata>,
    retry: &RetryPolicy,
) -> Result<Option<Metadata>, SystemError> {
    let Some(file) = metadata else {
        return Ok(None);
    };
    if file.is_dir() {
        return Err(Errno::EISDIR).context(format_args!(
            "{}: cannot use {name}",
            escaped(retry.directory)
        ));
    }
    let is_empty_previous = name == PREVIOUS && file.len() == 0;
    if is_empty_previous
        || retry.run("list the archives", || archives::is_link_to_archive(&file))?
    {
        remove_file(name, retry)?;
        return Ok(None);
    }
    Ok(Some(file))
}

fn archive_leftover(
    archives: &mut Archives,
    name: &str,
    kind: ArchiveKind,
    retry: &RetryPolicy,
) -> Result<(), SystemError> {
    let archive = retry.run(&format!("archive {name}"), || archives.add(name, kind))?;
    archives.prune(&archive, retry);
    archives.compress(&archive, retry);
    Ok(())
}

/// Returns the metadata of `name`, or `None` if there is no such file.
fn stat_file(name: &str, retry: &RetryPolicy) -> Result<Option<Metadata>, SystemError> {
    retry.run(&format!("examine {name}"), || {
        ignore_not_found(fs::metadata(name))
    })
}

fn remove_file(name: &str, retry: &RetryPolicy) -> Result<(), SystemError> {
    retry.run(&format!("remove {name}"), || fs::remove_file(name))
}

/// Opens `name` for reading and writing, and creates it if it is missing.
fn create(name: &str, flags: libc::c_int) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(FILE_MODE)
        .custom_flags(flags)
        .open(name)
}

fn open_current() -> io::Result<File> {
    let file = create(CURRENT, libc::O_APPEND)?;
    set_mode(&file, FILE_MODE)?;
    Ok(file)
}

/// Sets the mode only if it differs, because `fchmod` fails for anyone but the file's owner, even
/// when it would change nothing.
fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    if file.metadata()?.mode() & 0o7777 == mode {
        Ok(())
    } else {
        file.set_permissions(Permissions::from_mode(mode))
    }
}

/// Writes all of `bytes`. A retry continues after the bytes already written, so none is written
/// twice.
fn write_all(mut file: &File, mut bytes: &[u8], retry: &RetryPolicy) -> Result<(), SystemError> {
    while !bytes.is_empty() {
        let written = retry.run("write to current", || match file.write(bytes) {
            Ok(0) => Err(Errno::EIO.into()),
            result => result,
        })?;
        bytes = &bytes[written..];
    }
    Ok(())
}
