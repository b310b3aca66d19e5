//! perpsense's listening socket, and its file.
//!
//! An existing file is replaced only if it is a stale socket, which means one that nobody listens
//! on.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use mio::net::UnixListener;
use nix::errno::Errno;
use nix::unistd::Gid;

use crate::control_dir::listen_at;
use crate::error::SystemError;
use crate::sys::file_id::FileId;
use crate::sys::{ignore_not_found, socket};
use crate::text::escaped;

/// The listening socket. Dropping it removes its file, unless that file has been replaced.
pub(super) struct SocketFile {
    pub listener: UnixListener,
    path: PathBuf,
    group: Option<Gid>,
    /// The identity of the file that was created, to detect that it has been deleted or replaced.
    file: Option<FileId>,
}

impl SocketFile {
    pub fn open(path: PathBuf, group: Option<Gid>) -> Result<Self, SystemError> {
        let listener = match listen_at(&path, group, || remove_if_stale(&path)) {
            Ok(listener) => listener,
            Err(error) if error.errno() == Errno::EADDRINUSE => {
                let full_path = path::absolute(&path).unwrap_or_else(|_| path.clone());
                return Err(SystemError::new(
                    format_args!("another server listens on {}", escaped(&full_path)),
                    error.cause,
                ));
            }
            Err(error) => return Err(error),
        };
        Ok(Self {
            listener,
            group,
            file: file_at(&path),
            path,
        })
    }

    /// Opens a new socket at the same path if the file has been deleted or replaced. Returns `None`
    /// if the file is intact.
    pub fn replacement(&self) -> Result<Option<Self>, SystemError> {
        if file_at(&self.path) == self.file {
            return Ok(None);
        }
        Self::open(self.path.clone(), self.group).map(Some)
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if file_at(&self.path) == self.file {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn file_at(path: &Path) -> Option<FileId> {
    fs::symlink_metadata(path).ok().as_ref().map(FileId::of)
}

fn remove_if_stale(path: &Path) -> io::Result<()> {
    match ignore_not_found(fs::symlink_metadata(path))? {
        None => Ok(()),
        Some(file) if !file.file_type().is_socket() => Err(Errno::EEXIST.into()),
        Some(_) => match socket::connect(path, Duration::from_millis(1)) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
            _ => Err(Errno::EADDRINUSE.into()),
        },
    }
}
