//! The arguments or results of a call, independent of any connection, with a builder and a parser.

use std::vec;

use nix::errno::Errno;

use super::Object;
use crate::capability::fields::{FieldReader, ListingEntry, Tag, count};
use crate::companions::cap::passed_fd::PassedFd;
use crate::sys::fd_passing::Sender;

/// Why a call fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallError {
    System(Errno),
    UnknownMethod,
    Malformed,
}

impl From<Errno> for CallError {
    fn from(errno: Errno) -> Self {
        Self::System(errno)
    }
}

pub(crate) type CallResult = Result<CapMessage, CallError>;

#[derive(Default)]
pub(crate) struct CapMessage {
    /// The bytes of the message, starting with a four-letter tag.
    pub data: Vec<u8>,
    pub objects: Vec<Object>,
    pub files: Vec<PassedFd>,
    /// The credentials of the sender. They are `None` if the broker made the message, or if more
    /// than one user wrote parts of it.
    pub sender: Option<Sender>,
}

impl From<CallError> for CapMessage {
    fn from(fault: CallError) -> Self {
        match fault {
            CallError::System(errno) => Self::new(b"Fail").int(errno as i32),
            CallError::UnknownMethod => Self::new(b"RMth"),
            CallError::Malformed => Self::new(b"RMsg"),
        }
    }
}

impl CapMessage {
    pub fn new(tag: &Tag) -> Self {
        Self::default().bytes(tag)
    }

    pub fn okay() -> Self {
        Self::new(b"Okay")
    }

    pub fn int(self, number: i32) -> Self {
        self.bytes(&number.to_ne_bytes())
    }

    pub fn count(self, len: usize) -> Self {
        self.bytes(&count(len))
    }

    /// Appends a length and then the bytes.
    pub fn counted(self, bytes: &[u8]) -> Self {
        self.count(bytes.len()).bytes(bytes)
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Self {
        self.data.extend_from_slice(bytes);
        self
    }

    pub fn entries(mut self, entries: &[ListingEntry]) -> Self {
        for entry in entries {
            entry.write(&mut self.data);
        }
        self
    }

    pub fn object(mut self, object: Object) -> Self {
        self.objects.push(object);
        self
    }

    pub fn file(mut self, file: impl Into<PassedFd>) -> Self {
        self.files.push(file.into());
        self
    }

    /// Parses the message with `read`, which gets the tag and must consume everything after it.
    pub fn read<T>(
        self,
        read: impl FnOnce(&Tag, &mut Fields) -> Result<T, CallError>,
    ) -> Result<T, CallError> {
        let mut fields = Fields {
            data: FieldReader(&self.data),
            objects: self.objects.into_iter(),
            files: self.files.into_iter(),
        };
        let value = read(&fields.data.tag().ok_or(CallError::Malformed)?, &mut fields)?;
        let is_all =
            fields.data.0.is_empty() && fields.objects.len() == 0 && fields.files.len() == 0;
        if is_all {
            Ok(value)
        } else {
            Err(CallError::Malformed)
        }
    }

    /// Parses an answer. A client's object may answer anything, so a malformed answer is EPROTO.
    pub fn results<T>(
        self,
        read: impl FnOnce(&mut Fields) -> Result<T, CallError>,
    ) -> Result<T, Errno> {
        self.read(|_, fields| read(fields)).or(Err(Errno::EPROTO))
    }
}

/// The part of a message that has not been parsed yet.
pub(crate) struct Fields<'a> {
    pub data: FieldReader<'a>,
    pub objects: vec::IntoIter<Object>,
    pub files: vec::IntoIter<PassedFd>,
}

impl Fields<'_> {
    pub fn int(&mut self) -> Result<i32, CallError> {
        self.data.int().ok_or(CallError::Malformed)
    }

    pub fn counted(&mut self) -> Result<Vec<u8>, CallError> {
        self.data
            .counted()
            .map(<[u8]>::to_vec)
            .ok_or(CallError::Malformed)
    }

    pub fn rest(&mut self) -> Vec<u8> {
        self.data.rest().to_vec()
    }

    pub fn object(&mut self) -> Result<Object, CallError> {
        self.objects.next().ok_or(CallError::Malformed)
    }

    pub fn file(&mut self) -> Result<PassedFd, CallError> {
        self.files.next().ok_or(CallError::Malformed)
    }

    /// Reads a count and then that many directory entries.
    pub fn entries(&mut self) -> Result<Vec<ListingEntry>, CallError> {
        (0..self.int()?)
            .map(|_| self.data.entry().ok_or(CallError::Malformed))
            .collect()
    }
}
