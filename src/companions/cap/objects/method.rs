//! Parses the methods of file, directory and symbolic link objects. runcap(8) lists their tags.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::sys::time::TimeSpec;

use super::Object;
use super::message::{CallError, CapMessage, Fields};
use crate::companions::cap::passed_fd::PassedFd;

const MAX_NAME_LEN: usize = 255;

/// The name of one directory entry. It has no slash and is not `..`, so it cannot lead out of its
/// directory.
pub(crate) struct EntryName(Vec<u8>);

pub(crate) fn is_valid_name(bytes: &[u8]) -> bool {
    EntryName::new(bytes.to_vec()).is_ok()
}

impl EntryName {
    pub fn new(bytes: Vec<u8>) -> Result<Self, Errno> {
        match &bytes[..] {
            name if name.len() > MAX_NAME_LEN => Err(Errno::ENAMETOOLONG),
            b"" | b"." | b".." => Err(Errno::EINVAL),
            name if name.contains(&b'/') || name.contains(&0) => Err(Errno::EINVAL),
            _ => Ok(Self(bytes)),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// A file's type, numbered as in the answer to `Otyp`. A FIFO, socket or device counts as `File`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    File = 1,
    Directory = 2,
    Symlink = 3,
}

impl FileKind {
    pub fn of(file: &Metadata) -> Self {
        if file.is_dir() {
            Self::Directory
        } else if file.is_symlink() {
            Self::Symlink
        } else {
            Self::File
        }
    }

    pub fn read(fields: &mut Fields) -> Result<Self, CallError> {
        let number = fields.int()?;
        [Self::File, Self::Directory, Self::Symlink]
            .into_iter()
            .find(|&kind| kind as i32 == number)
            .ok_or(CallError::Malformed)
    }
}

/// The protocol's `stat`: thirteen fields, each truncated to 32 bits.
#[derive(Clone, Copy, Default)]
pub(crate) struct FileStat([i32; 13]);

impl FileStat {
    const INODE: usize = 1;
    const MODE: usize = 2;
    const LINKS: usize = 3;
    const BLOCK_SIZE: usize = 8;

    pub fn of(file: &Metadata) -> Self {
        let fields = [
            file.dev(),
            file.ino(),
            file.mode().into(),
            file.nlink(),
            file.uid().into(),
            file.gid().into(),
            file.rdev(),
            file.size(),
            file.blksize(),
            file.blocks(),
            file.atime().cast_unsigned(),
            file.mtime().cast_unsigned(),
            file.ctime().cast_unsigned(),
        ];
        Self(fields.map(|field| field as i32))
    }

    /// Returns the `stat` of an object that is not on disk.
    pub fn synthetic(mode: u32, inode: i32) -> Self {
        let mut stat = Self::default();
        stat.0[Self::INODE] = inode;
        stat.0[Self::MODE] = mode.cast_signed();
        stat.0[Self::BLOCK_SIZE] = 1024;
        stat
    }

    pub fn read(fields: &mut Fields) -> Result<Self, CallError> {
        let mut stat = Self::default();
        for field in &mut stat.0 {
            *field = fields.int()?;
        }
        Ok(stat)
    }

    pub fn write(self, message: CapMessage) -> CapMessage {
        self.0.into_iter().fold(message, CapMessage::int)
    }

    pub fn mode(self) -> u32 {
        self.0[Self::MODE].cast_unsigned()
    }

    /// Clears the link count, from which `find` would infer the number of subdirectories.
    pub fn without_links(mut self) -> Self {
        self.0[Self::LINKS] = 0;
        self
    }
}

pub(crate) enum Method {
    Type,
    Stat,
    SetTimes {
        accessed: TimeSpec,
        modified: TimeSpec,
    },
    SetMode(Mode),
    Open(OFlag),
    Connect(PassedFd),
    ReadLink,
    Traverse(EntryName),
    List,
    /// A method that adds, removes or renames the named entry of a directory.
    Edit(EntryName, Edit),
}

pub(crate) enum Edit {
    Create(OFlag, Mode),
    MakeDirectory(Mode),
    Symlink { text: Vec<u8> },
    Rename(Object, EntryName),
    Link(Object, EntryName),
    Unlink,
    RemoveDirectory,
    Bind(PassedFd),
}

pub(crate) fn flags(fields: &mut Fields) -> Result<OFlag, CallError> {
    fields.int().map(OFlag::from_bits_retain)
}

impl Method {
    pub fn read(message: CapMessage) -> Result<Self, CallError> {
        let mode = |fields: &mut Fields| {
            fields
                .int()
                .map(|bits| Mode::from_bits_truncate(bits.cast_unsigned()))
        };
        let time = |fields: &mut Fields| match (fields.int()?, fields.int()?) {
            (seconds, micros @ 0..1_000_000) => {
                Ok(TimeSpec::new(seconds as _, (1000 * micros) as _))
            }
            _ => Err(CallError::System(Errno::EINVAL)),
        };
        let edit = |edit, name| Ok::<_, CallError>(Self::Edit(EntryName::new(name)?, edit));
        message.read(|tag, fields| match tag {
            b"Otyp" => Ok(Self::Type),
            b"Osta" => Ok(Self::Stat),
            b"Outm" => Ok(Self::SetTimes {
                accessed: time(fields)?,
                modified: time(fields)?,
            }),
            b"Ochm" => mode(fields).map(Self::SetMode),
            b"Oopn" => flags(fields).map(Self::Open),
            b"Ocon" => fields.file().map(Self::Connect),
            b"Ordl" => Ok(Self::ReadLink),
            b"Otra" => Ok(Self::Traverse(EntryName::new(fields.rest())?)),
            b"Olst" => Ok(Self::List),
            b"Ocre" => edit(Edit::Create(flags(fields)?, mode(fields)?), fields.rest()),
            b"Omkd" => edit(Edit::MakeDirectory(mode(fields)?), fields.rest()),
            b"Ounl" => edit(Edit::Unlink, fields.rest()),
            b"Ormd" => edit(Edit::RemoveDirectory, fields.rest()),
            b"Obnd" => edit(Edit::Bind(fields.file()?), fields.rest()),
            b"Osym" => {
                let name = fields.counted()?;
                let text = fields.rest();
                edit(Edit::Symlink { text }, name)
            }
            b"Ornm" | b"Olnk" => {
                let name = fields.counted()?;
                let directory = fields.object()?;
                let new_name = EntryName::new(fields.rest())?;
                if tag == b"Ornm" {
                    edit(Edit::Rename(directory, new_name), name)
                } else {
                    edit(Edit::Link(directory, new_name), name)
                }
            }
            _ => Err(CallError::UnknownMethod),
        })
    }
}
