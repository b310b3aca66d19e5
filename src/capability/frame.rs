//! Encodes and decodes the protocol's frames.
//!
//! A frame is `MSG!`, the payload's length, a count of descriptors, and the payload, padded to a
//! multiple of 4 bytes. The descriptors travel as `SCM_RIGHTS`. The payload is a [`CapPacket`].

use std::collections::VecDeque;
use std::fmt;

use super::fields::{FieldReader, count};

const MAGIC: [u8; 4] = *b"MSG!";
const HEADER_LEN: usize = 12;

/// The limit on the descriptors in one frame, and on those that are waiting for their frames.
pub(crate) const MAX_FILES: usize = 64;

/// A protocol error, for which the connection is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Violation {
    MalformedHeader,
    TooLong,
    TooManyFiles,
    MissingFiles,
    UnclaimedFiles,
    MalformedPayload,
    InvalidId,
    TooManyReferences,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::MalformedHeader => "a frame's header is malformed",
            Self::TooLong => "a frame is too long",
            Self::TooManyFiles => "too many descriptors were sent",
            Self::MissingFiles => "a frame lacks its descriptors",
            Self::UnclaimedFiles => "descriptors have waited too long for their frame",
            Self::MalformedPayload => "a frame is neither an Invk nor a Drop",
            Self::InvalidId => "an object's id is invalid",
            Self::TooManyReferences => "too many references are held",
        })
    }
}

/// An index into one side's table of exports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ExportIndex(pub usize);

/// How a message refers to an object. On the wire it is the index, shifted left by 8, plus a
/// namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ObjectId {
    /// An object that the receiver of the message has exported.
    ReceiverExport(ExportIndex),
    /// An object that the sender exports with this message.
    SenderExport {
        index: ExportIndex,
        usage: ExportUse,
    },
}

/// How often an exported object may be invoked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ExportUse {
    Repeated,
    Once,
}

impl ObjectId {
    fn read(fields: &mut FieldReader) -> Result<Self, Violation> {
        let id = usize::try_from(fields.int().ok_or(Violation::MalformedPayload)?)
            .or(Err(Violation::InvalidId))?;
        let index = ExportIndex(id >> 8);
        match id & 0xff {
            0 => Ok(Self::ReceiverExport(index)),
            1 => Ok(Self::SenderExport {
                index,
                usage: ExportUse::Repeated,
            }),
            2 => Ok(Self::SenderExport {
                index,
                usage: ExportUse::Once,
            }),
            _ => Err(Violation::InvalidId),
        }
    }

    fn to_bytes(self) -> [u8; 4] {
        let (index, namespace) = match self {
            Self::ReceiverExport(index) => (index, 0),
            Self::SenderExport {
                index,
                usage: ExportUse::Repeated,
            } => (index, 1),
            Self::SenderExport {
                index,
                usage: ExportUse::Once,
            } => (index, 2),
        };
        count(index.0 << 8 | namespace)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum CapPacket {
    /// Sends data and objects to one of the receiver's exports.
    Invoke {
        target: ExportIndex,
        objects: Vec<ObjectId>,
        data: Vec<u8>,
    },
    /// Gives up the reference to one of the receiver's exports.
    Drop(ExportIndex),
}

impl CapPacket {
    fn read(payload: &[u8], file_count: usize) -> Result<Self, Violation> {
        let mut fields = FieldReader(payload);
        let tag = fields
            .tag()
            .filter(|tag| matches!(tag, b"Invk" | b"Drop"))
            .ok_or(Violation::MalformedPayload)?;
        let ObjectId::ReceiverExport(target) = ObjectId::read(&mut fields)? else {
            return Err(Violation::InvalidId);
        };
        if tag == *b"Drop" {
            return if fields.0.is_empty() && file_count == 0 {
                Ok(Self::Drop(target))
            } else {
                Err(Violation::MalformedPayload)
            };
        }
        let objects = (0..fields.count().ok_or(Violation::MalformedPayload)?)
            .map(|_| ObjectId::read(&mut fields));
        Ok(Self::Invoke {
            target,
            objects: objects.collect::<Result<_, _>>()?,
            data: fields.rest().to_vec(),
        })
    }

    /// Encodes the packet as a frame that announces `files` descriptors.
    pub fn to_frame(&self, files: usize) -> Vec<u8> {
        let (words, data) = match self {
            Self::Drop(index) => (
                vec![*b"Drop", ObjectId::ReceiverExport(*index).to_bytes()],
                &[][..],
            ),
            Self::Invoke {
                target,
                objects,
                data,
            } => {
                let head = [
                    *b"Invk",
                    ObjectId::ReceiverExport(*target).to_bytes(),
                    count(objects.len()),
                ];
                (
                    head.into_iter()
                        .chain(objects.iter().map(|id| id.to_bytes()))
                        .collect(),
                    &data[..],
                )
            }
        };
        let header = [MAGIC, count(4 * words.len() + data.len()), count(files)];
        let padding = &[0; 3][..data.len().next_multiple_of(4) - data.len()];
        [header.as_flattened(), words.as_flattened(), data, padding].concat()
    }
}

/// Buffers received bytes and descriptors until they form a packet. `F` is the type of a
/// descriptor.
pub(crate) struct FrameDecoder<F> {
    max_payload_len: usize,
    bytes: Vec<u8>,
    /// The number of bytes at the start of `bytes` that have already been decoded.
    taken: usize,
    files: VecDeque<F>,
}

impl<F> FrameDecoder<F> {
    pub fn new(max_payload_len: usize) -> Self {
        Self {
            max_payload_len,
            bytes: Vec::new(),
            taken: 0,
            files: VecDeque::new(),
        }
    }

    pub fn push(&mut self, bytes: &[u8], files: Vec<F>) {
        self.bytes.drain(..std::mem::take(&mut self.taken));
        self.bytes.extend_from_slice(bytes);
        self.files.extend(files);
    }

    pub fn has_files(&self) -> bool {
        !self.files.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.taken == self.bytes.len() && self.files.is_empty()
    }

    /// Returns the next packet with its descriptors, or `None` if it is not complete yet.
    pub fn next(&mut self) -> Result<Option<(CapPacket, Vec<F>)>, Violation> {
        let unread = &self.bytes[self.taken..];
        if !MAGIC.starts_with(&unread[..unread.len().min(4)]) {
            return Err(Violation::MalformedHeader);
        }
        let mut fields = FieldReader(unread);
        let (Some(_), Some(len), Some(files)) = (fields.tag(), fields.int(), fields.int()) else {
            return self.await_more();
        };
        let (Ok(len), Ok(files)) = (usize::try_from(len), usize::try_from(files)) else {
            return Err(Violation::MalformedHeader);
        };
        if len > self.max_payload_len {
            return Err(Violation::TooLong);
        } else if files > MAX_FILES {
            return Err(Violation::TooManyFiles);
        }
        let Some(padded) = fields.0.get(..len.next_multiple_of(4)) else {
            return self.await_more();
        };
        if files > self.files.len() {
            return Err(Violation::MissingFiles);
        }
        let packet = CapPacket::read(&padded[..len], files)?;
        self.taken += HEADER_LEN + padded.len();
        Ok(Some((packet, self.files.drain(..files).collect())))
    }

    fn await_more<T>(&mut self) -> Result<Option<T>, Violation> {
        if self.taken == self.bytes.len() {
            self.bytes = Vec::new();
            self.taken = 0;
        }
        if self.files.len() > MAX_FILES {
            Err(Violation::TooManyFiles)
        } else {
            Ok(None)
        }
    }
}
