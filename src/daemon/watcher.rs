//! `--watch`: hearing from inotify that the base has changed.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, AsRawFd};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};

use crate::base;

/// More reads than the kernel's longest queue needs, unless someone keeps filling it.
const MOST_READS: usize = 2048;

pub(super) struct Watcher {
    inotify: Inotify,
    base: WatchDescriptor,
    /// The directories that the scan in hand has found links to. The base hears nothing of their modes.
    targets: BTreeSet<WatchDescriptor>,
    /// Those of the scan before.
    former_targets: BTreeSet<WatchDescriptor>,
}

impl Watcher {
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?;
        let changes = AddWatchFlags::IN_ATTRIB
            | AddWatchFlags::IN_CREATE
            | AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVE;
        let base = inotify.add_watch(".", changes)?;
        registry.register(&mut SourceFd(&inotify.as_fd().as_raw_fd()), token, Interest::READABLE)?;
        Ok(Self { inotify, base, targets: BTreeSet::new(), former_targets: BTreeSet::new() })
    }

    /// Takes in what has been reported, and says whether a scan might find a difference.
    pub fn has_news(&self) -> bool {
        let matters = |event: InotifyEvent| match event.name {
            Some(name) => event.wd == self.base && !base::is_hidden(&name),
            None => !event.mask.contains(AddWatchFlags::IN_IGNORED),
        };
        let reads = (0..MOST_READS).map_while(|_| self.inotify.read_events().ok());
        reads.flatten().map(matters).fold(false, std::ops::BitOr::bitor)
    }

    /// To be called for each link during a scan, before the link is examined.
    pub fn follow(&mut self, link: &OsStr) -> nix::Result<()> {
        // Adding to the mask leaves the base's own watch whole, should a link lead back to it.
        let manner = AddWatchFlags::IN_ONLYDIR | AddWatchFlags::from_bits_retain(libc::IN_MASK_ADD);
        let changes = AddWatchFlags::IN_ATTRIB | AddWatchFlags::IN_DELETE_SELF | AddWatchFlags::IN_MOVE_SELF;
        self.targets.insert(self.inotify.add_watch(link, changes | manner)?);
        Ok(())
    }

    pub fn scan_ended(&mut self) {
        for &watch in self.former_targets.difference(&self.targets).filter(|&&watch| watch != self.base) {
            // The kernel has already dropped one whose directory is gone.
            let _ = self.inotify.rm_watch(watch);
        }
        self.former_targets = std::mem::take(&mut self.targets);
    }
}
