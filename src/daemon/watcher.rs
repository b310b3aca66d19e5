//! `--watch`: hearing from inotify that the base has changed.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::fcntl::readlink;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};

use crate::base;
use crate::collections::Set;

/// More reads than the kernel's longest queue needs, unless someone keeps filling it.
const MOST_READS: usize = 2048;

const CHANGES: AddWatchFlags = (AddWatchFlags::IN_ATTRIB.union(AddWatchFlags::IN_MOVE))
    .union(AddWatchFlags::IN_CREATE)
    .union(AddWatchFlags::IN_DELETE);

pub(super) struct Watcher {
    inotify: Inotify,
    base: WatchDescriptor,
    /// The directories in which the scan in hand has found the targets of links.
    targets: Set<WatchDescriptor>,
    /// Those of the scan before.
    former_targets: Set<WatchDescriptor>,
}

impl Watcher {
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?;
        let base = inotify.add_watch(".", CHANGES)?;
        registry.register(&mut SourceFd(&inotify.as_fd().as_raw_fd()), token, Interest::READABLE)?;
        Ok(Self { inotify, base, targets: Set::default(), former_targets: Set::default() })
    }

    /// Takes in what has been reported, and says whether a scan might find a difference.
    pub fn has_news(&self) -> bool {
        let matters = |event: InotifyEvent| match event.name {
            Some(name) if event.wd == self.base && !base::is_hidden(&name) => true,
            Some(_) => event.mask.contains(AddWatchFlags::IN_ISDIR),
            None => !event.mask.contains(AddWatchFlags::IN_IGNORED),
        };
        let reads = (0..MOST_READS).map_while(|_| self.inotify.read_events().ok());
        reads.flatten().map(matters).fold(false, std::ops::BitOr::bitor)
    }

    /// To be called for each link during a scan, before the link is examined.
    ///
    /// The target's own watch would not do: its removal is not reported while perpd holds it open.
    pub fn follow(&mut self, link: &OsStr) -> nix::Result<()> {
        let watch = |place: &Path| self.inotify.add_watch(place, CHANGES | AddWatchFlags::IN_ONLYDIR);
        let added = match watch(&Path::new(link).join("..")) {
            // The target may yet be made.
            Err(Errno::ENOENT) => watch(Path::new(&readlink(link)?).parent().ok_or(Errno::ENOENT)?),
            added => added,
        };
        self.targets.insert(added?);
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
