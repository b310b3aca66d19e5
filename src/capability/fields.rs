//! Reads and writes the protocol's ints, tags and strings. An int has 32 bits in native byte order,
//! and nothing is aligned.

/// Four letters that name a message, a method or a reply.
pub(crate) type Tag = [u8; 4];

/// A cursor over the unread bytes of a message. A method returns `None` if too few are left.
#[derive(Clone, Copy)]
pub(crate) struct FieldReader<'a>(pub &'a [u8]);

impl<'a> FieldReader<'a> {
    pub fn tag(&mut self) -> Option<Tag> {
        self.0.split_off(..4)?.try_into().ok()
    }

    pub fn int(&mut self) -> Option<i32> {
        self.tag().map(i32::from_ne_bytes)
    }

    pub fn count(&mut self) -> Option<usize> {
        self.int()?.try_into().ok()
    }

    /// Reads a length and then that many bytes.
    pub fn counted(&mut self) -> Option<&'a [u8]> {
        let len = self.count()?;
        self.0.split_off(..len)
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    /// Reads one entry of a directory listing.
    pub fn entry(&mut self) -> Option<ListingEntry> {
        Some(ListingEntry {
            inode: self.int()?,
            kind: self.int()?,
            name: self.counted()?.to_vec(),
        })
    }
}

/// Encodes a length as an int. The cast cannot overflow, because frames are far smaller than 2 GiB.
pub(crate) fn count(len: usize) -> [u8; 4] {
    (len as i32).to_ne_bytes()
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ListingEntry {
    pub name: Vec<u8>,
    pub inode: i32,
    /// The file's type, as in `d_type`.
    pub kind: i32,
}

impl ListingEntry {
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.inode.to_ne_bytes());
        out.extend(self.kind.to_ne_bytes());
        out.extend(count(self.name.len()));
        out.extend(&self.name);
    }
}
