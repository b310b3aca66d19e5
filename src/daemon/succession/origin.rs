//! Where a record was made. Its pids and times mean nothing anywhere else.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;

use crate::stored::stored;
use crate::sys::birth::Birth;
use crate::sys::file_id::FileId;
use crate::sys::process::Pid;
use crate::sys::unless_absent;
use crate::text::{Context, SystemError, decimal};

const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
const NAMESPACE: &str = "/proc/self/ns/pid";

#[derive(Clone)]
pub(super) struct Origin {
    pub boot: Vec<u8>,
    /// Its inode, which the kernel reuses, and the birth of its first process. Either may be hidden.
    pub namespace: (Option<u64>, Option<Birth>),
    /// The record itself. A copy of a base must not take the original's services.
    pub file: FileId,
    pub writer: (Pid, Birth),
}

stored!(struct Origin { boot, namespace, file, writer });

impl Origin {
    pub fn here(record: &Metadata) -> Result<Self, SystemError> {
        let link = fs::read_link("/proc/self").context("cannot read /proc/self")?;
        if decimal(link.as_os_str()) != Some(Pid::own().get()) {
            return Err(SystemError::new("/proc is that of another PID namespace", Errno::ESRCH));
        }
        let own_birth = Birth::of(Pid::own()).and_then(|birth| birth.ok_or(Errno::ENOENT));
        let first_birth = Pid::new(1).map_or(Ok(None), Birth::of).context("cannot read /proc/1/stat")?;
        let namespace =
            unless_absent(fs::metadata(NAMESPACE)).context(format_args!("cannot examine {NAMESPACE}"))?;
        Ok(Self {
            boot: fs::read(BOOT_ID).context(format_args!("cannot read {BOOT_ID}"))?,
            namespace: (namespace.map(|it| it.ino()), first_birth),
            file: FileId::of(record),
            writer: (Pid::own(), own_birth.context("cannot read /proc/self/stat")?),
        })
    }

    /// Completes "it is".
    pub fn strangeness(&self, here: &Self) -> Option<&'static str> {
        [
            (self.boot != here.boot, "from another boot"),
            (self.namespace != here.namespace, "from another PID namespace"),
            (self.file != here.file, "a copy"),
        ]
        .into_iter()
        .find_map(|(differs, words)| differs.then_some(words))
    }
}
