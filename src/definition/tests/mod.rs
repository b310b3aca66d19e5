//! Unit tests of `definition`, and the scratch service directory that they share.

mod cycles;
mod diagnosis;
mod keys;
mod layouts;
mod loading;

use std::fs::{self, File, Permissions};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use tempfile::TempDir;

/// A temporary service directory.
struct ScratchService {
    directory: TempDir,
    open_directory: File,
}

impl ScratchService {
    fn new() -> Self {
        let directory = TempDir::new().unwrap();
        let open_directory = File::open(directory.path()).unwrap();
        Self {
            directory,
            open_directory,
        }
    }

    fn path(&self) -> &Path {
        self.directory.path()
    }

    fn fd(&self) -> BorrowedFd<'_> {
        self.open_directory.as_fd()
    }

    /// Adds a file that is not executable.
    fn with_file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.with_mode(name, content.as_ref(), 0o644)
    }

    fn with_executable(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.with_mode(name, content.as_ref(), 0o755)
    }

    /// Adds an executable shell script that does nothing.
    fn with_script(self, name: &str) -> Self {
        self.with_executable(name, "#!/bin/sh\n")
    }

    fn with_directory(self, name: &str) -> Self {
        fs::create_dir(self.path().join(name)).unwrap();
        self
    }

    fn with_dangling_link(self, name: &str) -> Self {
        symlink("no-such-file", self.path().join(name)).unwrap();
        self
    }

    fn with_mode(self, name: &str, content: &[u8], mode: u32) -> Self {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        self
    }
}
