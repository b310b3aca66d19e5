//! `--watch`: using inotify to learn that the base, or the target of a link in it, has changed.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::path::{Component, Path, PathBuf};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;
use nix::fcntl::readlink;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};

use crate::base;
use crate::collections::{Map, Set};
use crate::sys::notify::DIRECTORY_SUFFIX;

/// This many reads empty the kernel's longest queue, unless something keeps filling it.
const MAX_READS: usize = 2048;

/// The number of symbolic links that the kernel follows in one path.
const MAX_LINKS: usize = 40;

const CHANGES: AddWatchFlags = (AddWatchFlags::IN_ATTRIB.union(AddWatchFlags::IN_MOVE))
    .union(AddWatchFlags::IN_CREATE)
    .union(AddWatchFlags::IN_DELETE);

/// The flags that add to an existing watch. A directory may be watched for two reasons, and the
/// second must not replace the first.
const ADDING: AddWatchFlags =
    AddWatchFlags::from_bits_retain(libc::IN_MASK_ADD).union(AddWatchFlags::IN_ONLYDIR);

/// The watched directories, each with the names in it on which some entry of the base depends.
type Watches = Map<WatchDescriptor, Set<OsString>>;

/// How the plain directories on the way to a target are watched.
#[derive(Clone, Copy, PartialEq, Eq)]
enum DirectoryWatch {
    /// Each directory is watched for its own renaming or deletion.
    ForMove,
    /// Each directory is watched as an entry of its parent.
    InParent,
}

pub(crate) struct Watcher {
    inotify: Inotify,
    base: WatchDescriptor,
    /// The watches that the last complete scan depends on.
    watches: Watches,
    /// The watches that the current scan has needed so far.
    new_watches: Watches,
    /// The directories that the current scan has passed through, so that each is watched only once.
    passed: Set<PathBuf>,
}

impl Watcher {
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?;
        let base = inotify.add_watch(".", CHANGES)?;
        registry.register(
            &mut SourceFd(&inotify.as_fd().as_raw_fd()),
            token,
            Interest::READABLE,
        )?;
        Ok(Self {
            inotify,
            base,
            watches: Watches::default(),
            new_watches: Watches::default(),
            passed: Set::default(),
        })
    }

    /// Reads the pending events. Returns true if a scan might find a difference.
    pub fn read_changes(&self) -> bool {
        let mut has_changes = false;
        for _ in 0..MAX_READS {
            let Ok(events) = self.inotify.read_events() else {
                break;
            };
            has_changes |= events.iter().any(|event| self.matters(event));
        }
        has_changes
    }

    fn matters(&self, event: &InotifyEvent) -> bool {
        let Some(name) = &event.name else {
            return !event.mask.contains(AddWatchFlags::IN_IGNORED);
        };
        if event.wd == self.base {
            // A hidden directory matters, because it may be `.default` or `.control`. The exception
            // is the directory for notify sockets, which perpd creates itself.
            let is_for_sockets = name
                .as_encoded_bytes()
                .ends_with(DIRECTORY_SUFFIX.as_bytes());
            if !base::is_hidden(name)
                || (event.mask.contains(AddWatchFlags::IN_ISDIR) && !is_for_sockets)
            {
                return true;
            }
        }
        self.watches
            .get(&event.wd)
            .is_some_and(|names| names.contains(name))
    }

    /// Watches every step from a link in the base to its target. Call it during a scan, before the
    /// link is examined.
    pub fn follow(&mut self, link: &OsStr) -> nix::Result<()> {
        match self.walk(link, DirectoryWatch::ForMove) {
            // A directory on the way may now be empty and about to be removed. A directory's own
            // watch does not report its removal while it is in use.
            Err(Errno::ENOENT) => self.walk(link, DirectoryWatch::InParent),
            outcome => outcome,
        }
    }

    fn walk(&mut self, link: &OsStr, directory_watch: DirectoryWatch) -> nix::Result<()> {
        let mut directory = PathBuf::from(".");
        // The steps that are still to be taken, the next one last.
        let mut steps = Vec::new();
        push_steps(Path::new(&readlink(link)?), &mut steps);
        let mut links = 1;
        while let Some(step) = steps.pop() {
            // `directory` contains no link, so `..` can be appended as it is. A step of `/`
            // replaces the path.
            let next = directory.join(&step);
            let may_pass_through = !steps.is_empty() && directory_watch == DirectoryWatch::ForMove;
            if step == ".." || step == "/" || (may_pass_through && self.passed.contains(&next)) {
                directory = next;
                continue;
            }
            if may_pass_through
                && readlink(&next) == Err(Errno::EINVAL)
                && self.watch_for_move(&next)?
            {
                self.passed.insert(next.clone());
                directory = next;
                continue;
            }
            // The step is a link, the target, or missing, so watch its parent. A watch on the
            // target itself would not report its removal while perpd holds it open.
            match self.inotify.add_watch(&directory, CHANGES | ADDING) {
                Ok(watch) => {
                    self.new_watches.entry(watch).or_default().insert(step);
                }
                Err(Errno::EACCES) if directory_watch == DirectoryWatch::InParent => {}
                Err(errno) => return Err(errno),
            }
            // Read the link only after the watch is set, so that no change is missed.
            match readlink(&next) {
                Ok(_) if links == MAX_LINKS => return Err(Errno::ELOOP),
                Ok(target) => {
                    links += 1;
                    push_steps(Path::new(&target), &mut steps);
                }
                Err(Errno::EINVAL) => directory = next,
                Err(errno) => return Err(errno),
            }
        }
        Ok(())
    }

    /// Watches a directory on the way for its own renaming. A watch on its parent would wake perpd
    /// for every file in a directory such as `/tmp`. Returns false if the path is not a directory.
    fn watch_for_move(&mut self, directory: &Path) -> nix::Result<bool> {
        match self.inotify.add_watch(
            directory,
            AddWatchFlags::IN_MOVE_SELF | AddWatchFlags::IN_DELETE_SELF | ADDING,
        ) {
            Ok(watch) => {
                self.new_watches.entry(watch).or_default();
            }
            // The directory may be searched but not read, as is common for a home directory.
            Err(Errno::EACCES) => {}
            Err(Errno::ENOTDIR | Errno::ENOENT) => return Ok(false),
            Err(errno) => return Err(errno),
        }
        Ok(true)
    }

    pub fn scan_began(&mut self) {
        self.passed.clear();
    }

    pub fn scan_ended(&mut self) {
        for &watch in self.watches.keys() {
            if watch != self.base && !self.new_watches.contains_key(&watch) {
                // The kernel has already dropped the watch of a directory that is gone.
                let _ = self.inotify.rm_watch(watch);
            }
        }
        self.watches = std::mem::take(&mut self.new_watches);
        self.passed = Set::default();
    }
}

fn push_steps(path: &Path, steps: &mut Vec<OsString>) {
    for component in path.components().rev() {
        if component != Component::CurDir {
            steps.push(component.as_os_str().to_owned());
        }
    }
}
