//! The objects for directories and files on disk. None of them leads to its parent directory or
//! follows a symbolic link.

use std::cell::Cell;
use std::fs;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{DirEntryExt, FileTypeExt};
use std::rc::Rc;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat, readlinkat, renameat};
use nix::sys::socket::{UnixAddr, bind};
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::{UnlinkatFlags, linkat, symlinkat, unlinkat};

use super::Object;
use super::context::BrokerContext;
use super::executable::ExecObject;
use super::message::{CallResult, CapMessage};
use super::method::{Edit, EntryName, FileKind, FileStat, Method};
use crate::capability::MAX_REPLY_LEN;
use crate::capability::fields::ListingEntry;
use crate::companions::cap::quota::Reservation;
use crate::companions::cap::root::{
    PathFd, SET_ID, ServedRoot, open_flags, proc_path, restore_status_flags,
};
use crate::error::OsError;
use crate::sys::descriptors::{duplicate_at_least, file_metadata};
use crate::sys::file_id::FileId;

/// The quota cost of an open directory, chosen so that a connection can hold 2,048 of them.
const UNITS_PER_DESCRIPTOR: usize = 8;

/// A directory on disk. The object follows the directory through renames, and works for as long as
/// the directory is inside the root.
pub(crate) struct Directory {
    served_root: Rc<ServedRoot>,
    fd: OwnedFd,
    is_root: bool,
    /// The epoch in which the directory was last confirmed to be inside the root.
    confirmed: Cell<u64>,
    _reservation: Reservation,
}

/// A file on disk that is not a directory. Each call acts on whichever file has the name at that
/// time.
pub(crate) struct Leaf {
    parent: Rc<Directory>,
    name: EntryName,
    kind: FileKind,
}

impl Directory {
    pub fn root(context: &BrokerContext, served_root: &Rc<ServedRoot>) -> nix::Result<Object> {
        Self::object(
            context,
            served_root,
            served_root.open_path_fd(served_root.fd.as_fd(), b".")?,
        )
    }

    fn object(
        context: &BrokerContext,
        served_root: &Rc<ServedRoot>,
        PathFd { fd, metadata }: PathFd,
    ) -> nix::Result<Object> {
        let is_root = FileId::of(&metadata) == served_root.id;
        let _reservation = context.quota.reserve(UNITS_PER_DESCRIPTOR)?;
        Ok(Object::Directory(Rc::new(Self {
            served_root: served_root.clone(),
            fd,
            is_root,
            confirmed: served_root.epoch.clone(),
            _reservation,
        })))
    }

    /// Returns the descriptor, after checking that the directory is still inside the root. Every
    /// use of the descriptor must go through this method.
    fn fd(&self) -> nix::Result<BorrowedFd<'_>> {
        if !self.is_root && self.confirmed != self.served_root.epoch {
            self.served_root.confirm_within(self.fd.as_fd())?;
            self.confirmed.set(self.served_root.epoch.get());
        }
        Ok(self.fd.as_fd())
    }

    /// Returns the `--exec` object with this name. Only the root has such entries.
    fn program(&self, name: &[u8]) -> Option<ExecObject> {
        if !self.is_root {
            return None;
        }
        let program = self.served_root.programs.get(name)?;
        Some(ExecObject(program.clone()))
    }

    fn open_path_fd(&self, name: &[u8]) -> nix::Result<PathFd> {
        self.served_root.open_path_fd(self.fd()?, name)
    }

    /// The fast path of `Open`, which creates no object for each component. Returns `None` if the
    /// caller must walk the path instead.
    pub fn open_beneath(&self, path: &[u8], flags: OFlag) -> Option<nix::Result<OwnedFd>> {
        let is_plain = |step: &[u8]| step != b".." && self.program(step).is_none();
        let is_plain =
            !flags.contains(OFlag::O_CREAT) && path.split(|&byte| byte == b'/').all(is_plain);
        let fd = self.fd().ok()?;
        if !is_plain {
            return None;
        }
        let file = self.served_root.open_path_fd_beneath(fd, path)?;
        if !file.metadata.is_file() {
            return None;
        }
        Some(self.served_root.reopen(&file, flags))
    }

    pub fn call(self: &Rc<Self>, context: &BrokerContext, method: Method) -> CallResult {
        let okay = CapMessage::okay();
        Ok(match method {
            Method::Type => okay.int(FileKind::Directory as i32),
            Method::Stat => FileStat::of(&file_metadata(self.fd()?)?).write(okay),
            Method::Traverse(name) => okay.object(self.child(context, name)?),
            Method::List => {
                let entries = self.entries()?;
                okay.count(entries.len()).entries(&entries)
            }
            Method::Edit(name, edit) => self.edit(name.bytes(), edit)?,
            other => {
                return self.act_on(
                    self.served_root
                        .check_path_fd(duplicate_at_least(&self.fd()?, 0)?)?,
                    other,
                );
            }
        })
    }

    /// Carries out a method on `file`, which is this directory or one of its entries.
    fn act_on(&self, file: PathFd, method: Method) -> CallResult {
        let served_root = &self.served_root;
        let okay = CapMessage::okay();
        Ok(match method {
            Method::Type => okay.int(FileKind::of(&file.metadata) as i32),
            Method::Stat => FileStat::of(&file.metadata).write(okay),
            Method::SetTimes { accessed, modified } => {
                served_root.set_times(&file, &accessed, &modified)?;
                okay
            }
            Method::SetMode(mode) => {
                served_root.set_mode(&file, mode)?;
                okay
            }
            Method::Open(flags) => okay.file(served_root.reopen(&file, flags)?),
            Method::Connect(socket) => {
                served_root.connect(&file, socket.as_fd())?;
                okay
            }
            Method::ReadLink if file.metadata.is_symlink() => {
                okay.bytes(&readlinkat(&file.fd, "")?.into_vec())
            }
            Method::ReadLink => Err(Errno::EINVAL)?,
            Method::Traverse(_) | Method::List | Method::Edit(..) => Err(Errno::ENOTDIR)?,
        })
    }

    fn child(self: &Rc<Self>, context: &BrokerContext, name: EntryName) -> nix::Result<Object> {
        if let Some(program) = self.program(name.bytes()) {
            return Ok(Object::Executable(Rc::new(program)));
        }
        let file = self.open_path_fd(name.bytes())?;
        Ok(match FileKind::of(&file.metadata) {
            FileKind::Directory => Self::object(context, &self.served_root, file)?,
            kind => Object::Leaf(Rc::new(Leaf {
                parent: self.clone(),
                name,
                kind,
            })),
        })
    }

    fn entries(&self) -> nix::Result<Vec<ListingEntry>> {
        let mut entries = Vec::new();
        if self.is_root {
            for name in self.served_root.programs.keys() {
                entries.push(ListingEntry {
                    name: name.clone(),
                    inode: 0,
                    kind: libc::DT_REG.into(),
                });
            }
        }
        let mut room = MAX_REPLY_LEN;
        for entry in fs::read_dir(proc_path(self.fd()?)).map_err(|error| OsError::from(error).0)? {
            let entry = entry.map_err(|error| OsError::from(error).0)?;
            let name = entry.file_name().into_vec();
            room = room.checked_sub(12 + name.len()).ok_or(Errno::EOVERFLOW)?;
            if self.program(&name).is_none() {
                entries.push(ListingEntry {
                    name,
                    inode: entry.ino() as i32,
                    kind: entry.file_type().map_or(libc::DT_UNKNOWN, d_type).into(),
                });
            }
        }
        Ok(entries)
    }

    /// Returns the directory's descriptor, if the entry `name` may be changed.
    fn fd_for_edit(&self, name: &[u8]) -> nix::Result<BorrowedFd<'_>> {
        self.served_root.check_writable()?;
        if self.program(name).is_some() {
            Err(Errno::EACCES)
        } else {
            self.fd()
        }
    }

    fn edit(&self, name: &[u8], edit: Edit) -> CallResult {
        let here = self.fd_for_edit(name)?;
        fn there<'a>(directory: &'a Object, name: &EntryName) -> nix::Result<BorrowedFd<'a>> {
            match directory {
                Object::Directory(directory) => directory.fd_for_edit(name.bytes()),
                Object::Import(_) => Err(Errno::EXDEV),
                Object::Union(_) | Object::Fabricated(_) => Err(Errno::EACCES),
                _ => Err(Errno::ENOTDIR),
            }
        }
        match edit {
            Edit::Create(flags, mode) => {
                return Ok(CapMessage::okay().file(self.create(name, flags, mode)?));
            }
            Edit::MakeDirectory(mode) => mkdirat(here, name, mode - SET_ID),
            Edit::Symlink { text } => symlinkat(&text[..], here, name),
            Edit::Rename(directory, new) => {
                renameat(here, name, there(&directory, &new)?, new.bytes())
            }
            Edit::Link(directory, new) => {
                // If the file is a symbolic link, `linkat` follows only the `/proc` link to it.
                let file = self.open_path_fd(name)?;
                file.refuse_if_special()?;
                linkat(
                    AT_FDCWD,
                    proc_path(&file.fd).as_str(),
                    there(&directory, &new)?,
                    new.bytes(),
                    AtFlags::AT_SYMLINK_FOLLOW,
                )
            }
            Edit::Unlink => unlinkat(here, name, UnlinkatFlags::NoRemoveDir),
            Edit::RemoveDirectory => unlinkat(here, name, UnlinkatFlags::RemoveDir),
            Edit::Bind(socket) => bind(
                socket.as_fd().as_raw_fd(),
                &UnixAddr::new(&[proc_path(here).as_bytes(), b"/", name].concat()[..])?,
            ),
        }?;
        Ok(CapMessage::okay())
    }

    /// Creates and opens a file. An existing file could be a device, so it goes through the usual
    /// checks instead of being opened by `O_CREAT`.
    fn create(&self, name: &[u8], flags: OFlag, mode: Mode) -> nix::Result<OwnedFd> {
        match openat(
            self.fd()?,
            name,
            open_flags(flags) | OFlag::O_CREAT | OFlag::O_EXCL,
            mode - SET_ID,
        ) {
            Err(Errno::EEXIST) if !flags.contains(OFlag::O_EXCL) => {
                self.served_root.reopen(&self.open_path_fd(name)?, flags)
            }
            created => restore_status_flags(created?, flags),
        }
    }
}

impl Leaf {
    pub fn call(&self, method: Method) -> CallResult {
        match method {
            Method::Type => Ok(CapMessage::okay().int(self.kind as i32)),
            other => self
                .parent
                .act_on(self.parent.open_path_fd(self.name.bytes())?, other),
        }
    }
}

fn d_type(kind: fs::FileType) -> u8 {
    let kinds = [
        (kind.is_dir(), libc::DT_DIR),
        (kind.is_file(), libc::DT_REG),
        (kind.is_symlink(), libc::DT_LNK),
        (kind.is_fifo(), libc::DT_FIFO),
        (kind.is_socket(), libc::DT_SOCK),
        (kind.is_char_device(), libc::DT_CHR),
        (kind.is_block_device(), libc::DT_BLK),
    ];
    for (matches, number) in kinds {
        if matches {
            return number;
        }
    }
    libc::DT_UNKNOWN
}
