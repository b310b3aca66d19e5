//! `perpbox --install`: hard-linking the running executable under the name of each of its programs.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::unistd::{geteuid, linkat};

use crate::error::{Context, SystemError};
use crate::sys::entry;
use crate::text::escaped;

const MODE: u32 = 0o755;

/// Creates a link in `directory` for each name. Each link replaces any old file atomically, so a
/// running system never lacks a program.
pub(super) fn link_all<'a>(
    directory: &Path,
    names: impl Iterator<Item = &'a str>,
) -> Result<(), SystemError> {
    // Reject an empty path, as from an unset variable, which would otherwise mean the working
    // directory.
    fs::metadata(directory)
        .context(format_args!("cannot install into '{}'", escaped(directory)))?;
    let temp_path =
        |suffix| TempPath::at(directory.join(format!(".perpbox.{}.{suffix}", std::process::id())));
    let original = temp_path("file");
    link_or_copy_self(&original.0).context(format_args!(
        "cannot put a file into {}",
        escaped(directory)
    ))?;
    for name in names {
        let link = temp_path("link");
        let path = directory.join(name);
        replace_with_link(&path, &original, &link)
            .context(format_args!("cannot make {}", escaped(&path)))?;
    }
    Ok(())
}

/// Makes `path` a hard link to `original` atomically, by way of the temporary name `link`.
fn replace_with_link(path: &Path, original: &TempPath, link: &TempPath) -> io::Result<()> {
    fs::hard_link(&original.0, &link.0)?;
    fs::rename(&link.0, path)
}

/// Puts the running executable at `path`. A hard link shares the owner and the mode and cannot
/// cross file systems, so the file is copied if a link is unsuitable or fails.
fn link_or_copy_self(path: &Path) -> io::Result<()> {
    let own = entry::executed_path().ok_or(io::ErrorKind::NotFound)?;
    let file = fs::metadata(own)?;
    let can_link = file.uid() == geteuid().as_raw() && file.mode() & 0o7777 == MODE;
    if !can_link || linkat(AT_FDCWD, own, AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW).is_err() {
        let mut copy = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)?;
        copy.write_all(&fs::read(own)?)?;
        copy.set_permissions(Permissions::from_mode(MODE))?;
    }
    // Without the sync, a power cut could leave every program empty.
    File::open(path)?.sync_all()
}

/// A temporary name, which is removed on drop. Even a successful rename can leave the name behind:
/// rename does nothing if its target is already a link to the same file.
struct TempPath(PathBuf);

impl TempPath {
    fn at(path: PathBuf) -> Self {
        // Remove any stale file. If that fails, creating the file will report the reason.
        let _ = fs::remove_file(&path);
        Self(path)
    }
}

impl Drop for TempPath {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
