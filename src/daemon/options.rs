//! perpd's options, as they are kept across an upgrade.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use nix::sys::statfs::statfs;
use nix::unistd::Gid;

use super::log::{Log, info};
use crate::base::CONTROL_DIRECTORY;
use crate::serialize::stored;

#[derive(Clone)]
pub(crate) struct Options {
    /// The base directory. The path is absolute, because services receive it and run in other
    /// directories.
    pub base: PathBuf,
    /// The path that perpd was started from, made absolute.
    pub program: PathBuf,
    pub autoscan: Option<Duration>,
    pub watch: bool,
    pub group: Option<Gid>,
    pub adoption: AdoptMode,
}

stored!(struct Options { base, program, autoscan, watch, group, adoption });

/// The file systems for raw flash: the type number that `statfs` gives, and the text that
/// `/proc/self/mountinfo` shows.
const FLASH: [(u32, &str); 3] = [
    (0x72b6, " - jffs2 "),
    (0x2405_1905, " - ubifs "),
    (0x5941_ff53, " - yaffs"),
];
const OVERLAY: u32 = 0x794c_7630;

/// Whether perpd keeps a state file, and adopts the services in a state file that it finds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AdoptMode {
    /// Adopt, unless perpd is process 1 or the state file would be on flash.
    Auto,
    Always,
    Never,
}

stored!(enum AdoptMode { 0 => Auto, 1 => Always, 2 => Never });

impl AdoptMode {
    pub fn is_on(self, log: &mut Log) -> bool {
        match self {
            Self::Always => return true,
            Self::Never => return false,
            Self::Auto => {}
        }
        // No service outlives process 1, so there would never be anything to adopt.
        if std::process::id() == 1 {
            return false;
        }
        let mounts = || {
            String::from_utf8_lossy(&fs::read("/proc/self/mountinfo").unwrap_or_default())
                .into_owned()
        };
        let is_flash = statfs(CONTROL_DIRECTORY)
            .is_ok_and(|file_system| is_flash(file_system.filesystem_type().0 as _, mounts));
        if is_flash {
            info!(
                log,
                "{CONTROL_DIRECTORY} is on flash, so no state file for adoption is kept; --adopt overrides that"
            );
        }
        !is_flash
    }
}

/// True if a file system of this type probably writes to flash. An overlay does not reveal where it
/// writes, so it counts as flash if any flash file system is mounted.
pub(crate) fn is_flash(kind: u32, mounts: impl FnOnce() -> String) -> bool {
    let mounts = if kind == OVERLAY {
        mounts()
    } else {
        String::new()
    };
    FLASH
        .iter()
        .any(|&(number, name)| kind == number || mounts.contains(name))
}
