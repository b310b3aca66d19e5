//! perpsense's socket in the file system. It takes the place of a stale one, and of nothing else.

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

pub(super) struct SocketFile {
    pub listener: UnixListener,
    path: PathBuf,
    group: Option<Gid>,
    file: Option<FileId>,
}

impl SocketFile {
    pub fn open(path: PathBuf, group: Option<Gid>) -> Result<Self, SystemError> {
        let listener = listen_at(&path, group, || remove_if_stale(&path)).map_err(|error| {
            match error.cause.0 {
                Errno::EADDRINUSE => {
                    let full = path::absolute(&path).unwrap_or_else(|_| path.clone());
                    SystemError::new(
                        format_args!("another server listens on {}", escaped(&full)),
                        error.cause,
                    )
                }
                _ => error,
            }
        })?;
        Ok(Self {
            listener,
            group,
            file: file_at(&path),
            path,
        })
    }

    /// Another, if this one's file has been deleted.
    pub fn replacement(&self) -> Result<Option<Self>, SystemError> {
        (file_at(&self.path) != self.file)
            .then(|| Self::open(self.path.clone(), self.group))
            .transpose()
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
