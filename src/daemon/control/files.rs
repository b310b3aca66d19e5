//! The files in `.control`: the locked pid file, which allows only one perpd for each base, and the
//! control socket.
//!
//! Paths are relative to the base, which is the working directory.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::RawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use mio::net::UnixListener;
use nix::errno::Errno;
use nix::unistd::Gid;

use crate::base::{PID_FILE, SOCKET};
use crate::control_dir::{listen_at, make_directory};
use crate::daemon::log::{DedupWarning, Log, warn};
use crate::error::{Context, SystemError};
use crate::serialize::stored;
use crate::sys::file_id::FileId;
use crate::sys::inherited_fds::FdsToKeep;
use crate::sys::lock::Holder;
use crate::sys::{ignore_not_found, lock};

/// How long to wait for the lock. A perpd that has just been killed holds the lock a moment longer,
/// and so does its newest child.
const LOCK_TIMEOUT: Duration = Duration::from_secs(1);

/// Identifies the file at `path`. Any failure other than absence is an error, because perpd would
/// otherwise open and close its own pid file, which releases the lock.
fn file_at(path: &str) -> Result<Option<FileId>, SystemError> {
    let found =
        ignore_not_found(fs::metadata(path)).context(format_args!("cannot examine {path}"))?;
    Ok(found.as_ref().map(FileId::of))
}

/// The open pid file, on which perpd holds the lock.
pub(crate) struct PidLock {
    pub file: File,
    pub id: FileId,
}

/// A [`PidLock`] as it is passed on in an upgrade.
pub(crate) struct SavedLock {
    pub file: RawFd,
    pub id: FileId,
}

/// The control socket as it is passed on in an upgrade.
pub(crate) struct SavedSocket {
    pub listener: RawFd,
    /// The identity of the socket's file in `.control`.
    pub id: Option<FileId>,
}

stored!(struct SavedLock { file, id });
stored!(struct SavedSocket { listener, id });

pub(crate) struct ControlFiles {
    group: Option<Gid>,
    lock: PidLock,
    socket: Option<FileId>,
    warning: DedupWarning,
}

impl ControlFiles {
    /// Takes the lock and binds the socket. If another perpd has the base, this fails without
    /// changing anything.
    pub fn claim(group: Option<Gid>, log: &mut Log) -> Result<(Self, UnixListener), SystemError> {
        let began = Instant::now();
        let lock = loop {
            match take_lock(group, log) {
                Err(error) if error.errno() == Errno::EAGAIN && began.elapsed() < LOCK_TIMEOUT => {
                    thread::sleep(LOCK_TIMEOUT / 200)
                }
                lock => break lock?,
            }
        };
        let (listener, socket) = bind(group)?;
        Ok((Self::new(group, lock, socket), listener))
    }

    pub fn new(group: Option<Gid>, lock: PidLock, socket: Option<FileId>) -> Self {
        Self {
            group,
            lock,
            socket,
            warning: DedupWarning::default(),
        }
    }

    pub fn save_lock(&self, to_keep: &mut FdsToKeep) -> SavedLock {
        SavedLock {
            file: to_keep.add(&self.lock.file),
            id: self.lock.id,
        }
    }

    pub fn save_socket(&self, listener: &UnixListener, to_keep: &mut FdsToKeep) -> SavedSocket {
        SavedSocket {
            listener: to_keep.add(listener),
            id: self.socket,
        }
    }

    /// Recreates the control files that were deleted. Returns the new listener if the socket was
    /// among them.
    pub fn restore(&mut self, log: &mut Log) -> Option<UnixListener> {
        let restored = self.try_restore(log);
        self.warning.update(restored.as_ref().err(), log);
        restored.ok().flatten()
    }

    fn try_restore(&mut self, log: &mut Log) -> Result<Option<UnixListener>, SystemError> {
        if file_at(PID_FILE)? != Some(self.lock.id) {
            self.lock = take_lock(self.group, log)?;
            warn!(log, "{PID_FILE} was gone, and has been put back");
        }
        if file_at(SOCKET)?.is_some_and(|found| Some(found) == self.socket) {
            return Ok(None);
        }
        let (listener, socket) = bind(self.group)?;
        self.socket = socket;
        warn!(log, "{SOCKET} was gone, and has been put back");
        Ok(Some(listener))
    }
}

fn take_lock(group: Option<Gid>, log: &mut Log) -> Result<PidLock, SystemError> {
    make_directory(group)?;
    // The file is opened for reading too, so that a FIFO at this path cannot block the open.
    let file = File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o644)
        .open(PID_FILE);
    let file = file.context(format_args!("cannot open {PID_FILE}"))?;
    let identity = FileId::of(
        &file
            .metadata()
            .context(format_args!("cannot examine {PID_FILE}"))?,
    );
    if !lock::try_lock(&file).context(format_args!("cannot lock {PID_FILE}"))? {
        let pid = match lock::holder(&file) {
            Ok(Holder::Process(pid)) => format!(" (pid {pid})"),
            _ => String::new(),
        };
        return Err(Errno::EAGAIN).context(format_args!(
            "another perpd{pid} holds the lock on {PID_FILE}"
        ));
    }
    // Only the lock matters, so a full disk is no reason to leave the services down.
    if let Err(error) = write_pid(&file).context(format_args!("cannot write {PID_FILE}")) {
        warn!(log, "{error}");
    }
    Ok(PidLock { file, id: identity })
}

fn write_pid(file: &File) -> io::Result<()> {
    lock::write_pid(file)?;
    file.set_permissions(Permissions::from_mode(0o644))
}

fn bind(group: Option<Gid>) -> Result<(UnixListener, Option<FileId>), SystemError> {
    // perpd holds the lock, so any existing socket file is stale.
    let listener = listen_at(Path::new(SOCKET), group, || {
        ignore_not_found(fs::remove_file(SOCKET)).map(drop)
    })?;
    Ok((listener, file_at(SOCKET).ok().flatten()))
}
