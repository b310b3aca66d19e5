//! Decodes the protocol's trees of ints, strings, arrays, objects and descriptors.
//!
//! A tree is encoded as a *reference* and then a *blob*. The low 3 bits of a reference give the
//! node's kind. The other bits are an offset into the blob, or an index into the message's objects
//! or descriptors.

use crate::capability::fields::FieldReader;

/// The limit on nested arrays. The protocol needs 4 levels.
const MAX_DEPTH: usize = 8;

/// The limit on a tree's decoded size. A small blob can refer to one node many times, or to itself.
const MAX_MESSAGE_LEN: usize = 4 << 20;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Tree<'a> {
    Int(i32),
    Text(&'a [u8]),
    Array(Vec<Tree<'a>>),
    /// An index into the message's objects.
    Object(usize),
    /// An index into the message's descriptors.
    File(usize),
}

impl<'a> Tree<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let mut fields = FieldReader(bytes);
        let mut room = MAX_MESSAGE_LEN;
        Self::at(fields.count()?, fields.rest(), 0, &mut room)
    }

    /// Decodes the node at `reference`, and subtracts its size from `room`. Each node counts as 64
    /// bytes, plus its text.
    fn at(reference: usize, blob: &'a [u8], depth: usize, room: &mut usize) -> Option<Self> {
        *room = room.checked_sub(64)?;
        let position = reference >> 3;
        let fields = || blob.get(position..).map(FieldReader);
        Some(match reference & 7 {
            0 => Self::Int(fields()?.int()?),
            1 => {
                let text = fields()?.counted()?;
                *room = room.checked_sub(text.len())?;
                Self::Text(text)
            }
            2 if depth < MAX_DEPTH => {
                let mut fields = fields()?;
                let items =
                    (0..fields.count()?).map(|_| Self::at(fields.count()?, blob, depth + 1, room));
                Self::Array(items.collect::<Option<_>>()?)
            }
            3 => Self::Object(position),
            4 => Self::File(position),
            _ => return None,
        })
    }

    pub fn text(&self) -> Option<&'a [u8]> {
        if let Self::Text(text) = *self {
            Some(text)
        } else {
            None
        }
    }

    fn items(&self) -> Option<&[Self]> {
        if let Self::Array(items) = self {
            Some(items)
        } else {
            None
        }
    }

    pub fn texts(&self) -> Option<Vec<Vec<u8>>> {
        self.items()?
            .iter()
            .map(|item| item.text().map(<[u8]>::to_vec))
            .collect()
    }

    pub fn pairs(&self) -> Option<Vec<&[Self; 2]>> {
        self.items()?
            .iter()
            .map(|item| item.items()?.try_into().ok())
            .collect()
    }
}
