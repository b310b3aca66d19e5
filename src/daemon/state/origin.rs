//! Where a state file was written: in which boot and namespaces, and by which process. The pids and
//! times in the file mean nothing anywhere else.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;

use crate::error::{Context, SystemError};
use crate::serialize::stored;
use crate::sys::file_id::FileId;
use crate::sys::ignore_not_found;
use crate::sys::process::Pid;
use crate::sys::start_time::StartTime;
use crate::text::decimal;

const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
const NAMESPACE: &str = "/proc/self/ns/pid";
const CLOCK_OFFSETS: &str = "/proc/self/timens_offsets";

/// Identifies a PID namespace. Either part may be hidden from perpd.
#[derive(Clone, PartialEq)]
struct PidNamespace {
    /// The inode alone is not enough, because the kernel reuses it.
    inode: Option<u64>,
    init_start_time: Option<StartTime>,
}

stored!(struct PidNamespace { inode, init_start_time });

#[derive(Clone)]
pub(crate) struct StateOrigin {
    pub boot: Vec<u8>,
    namespace: PidNamespace,
    /// The identity of the state file itself, so that a copy of a base does not adopt the
    /// original's services.
    pub file: FileId,
    /// The perpd that wrote the file.
    pub writer: (Pid, StartTime),
    /// The time namespace's nonzero offsets, as text. Version 1 did not record them.
    clock_offsets: Option<Box<str>>,
}

stored!(struct StateOrigin { boot, namespace, file, writer } since 2 { clock_offsets });

impl StateOrigin {
    /// The origin of a state file that this process writes.
    pub fn here(state_file: &Metadata) -> Result<Self, SystemError> {
        let link = fs::read_link("/proc/self").context("cannot read /proc/self")?;
        if decimal(link.as_os_str()) != Some(Pid::own().get()) {
            return Err(SystemError::new(
                "/proc is that of another PID namespace",
                Errno::ESRCH,
            ));
        }
        let own_start_time =
            StartTime::of(Pid::own()).and_then(|start_time| start_time.ok_or(Errno::ENOENT));
        let init_start_time = Pid::new(1)
            .map_or(Ok(None), StartTime::of)
            .context("cannot read /proc/1/stat")?;
        let namespace = ignore_not_found(fs::metadata(NAMESPACE))
            .context(format_args!("cannot examine {NAMESPACE}"))?;
        let offsets = ignore_not_found(fs::read_to_string(CLOCK_OFFSETS))
            .context(format_args!("cannot read {CLOCK_OFFSETS}"))?;
        Ok(Self {
            clock_offsets: Some(nonzero_offsets(&offsets.unwrap_or_default())),
            boot: fs::read(BOOT_ID).context(format_args!("cannot read {BOOT_ID}"))?,
            namespace: PidNamespace {
                inode: namespace.map(|file| file.ino()),
                init_start_time,
            },
            file: FileId::of(state_file),
            writer: (
                Pid::own(),
                own_start_time.context("cannot read /proc/self/stat")?,
            ),
        })
    }

    /// True if the two origins differ only in their clocks. The saved processes may then be
    /// running, but cannot be recognised.
    pub fn is_other_time_namespace(&self, here: &Self) -> bool {
        let has_other_clocks = match &self.clock_offsets {
            Some(_) => self.clock_offsets != here.clock_offsets,
            None => self.namespace.init_start_time != here.namespace.init_start_time,
        };
        has_other_clocks
            && self.boot == here.boot
            && self.namespace.inode == here.namespace.inode
            && self.file == here.file
    }

    /// Why the file does not belong here, as words that complete "it is ...".
    pub fn mismatch(&self, here: &Self) -> Option<&'static str> {
        if self.boot != here.boot {
            Some("from another boot")
        } else if self.is_other_time_namespace(here) {
            Some("from another time namespace")
        } else if self.namespace != here.namespace {
            Some("from another PID namespace")
        } else if self.file != here.file {
            Some("a copy")
        } else {
            None
        }
    }
}

/// Joins the lines whose offsets are not zero. A line looks like `boottime 1000 0`.
fn nonzero_offsets(text: &str) -> Box<str> {
    let mut offsets = Vec::new();
    for line in text.lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        if !words.ends_with(&["0", "0"]) {
            offsets.extend(words);
        }
    }
    offsets.join(" ").into()
}
