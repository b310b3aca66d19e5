//! The layout of the state file: a header, and then one *slot* for each service. A slot is updated
//! atomically and in constant time.
//!
//! SIGKILL can cut a write short, but not a write of a few bytes within one page. So each slot has
//! two halves. New content goes into the half that is not in use, and a one-byte write then selects
//! that half. Likewise a new slot is written beyond the *extent*, the stored length of the valid
//! part of the file, and the extent is then raised.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use nix::errno::Errno;

use crate::lasagna::upak::Unpacker;
use crate::serialize::Version;
use crate::serialize::envelope::{
    FRAME_LEN, FormatError, HEADER_LEN, SavedFileKind, checksum, frame, unframe,
};
use crate::supervisor::ServiceId;

/// A slot begins with a selector byte, which is `UNUSED` or one of `HALVES`, and a size byte. The
/// two halves follow.
const UNUSED: u8 = b'-';
const HALVES: [u8; 2] = *b"ab";
const SLOT_HEADER_LEN: usize = 2;
const EXTENT_LEN: usize = 8;

/// Starting a service adds about this many bytes, which should not outgrow its slot.
const ROOM_TO_GROW: usize = 48;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct StateSlot {
    /// The base-2 logarithm of the length of each half.
    size: u8,
    offset: u32,
    uses_second_half: bool,
    /// The checksum of the content, so that unchanged content is not written again.
    checksum: u64,
}

impl StateSlot {
    fn size_for(content: &[u8]) -> u8 {
        (FRAME_LEN + content.len() + ROOM_TO_GROW)
            .next_power_of_two()
            .ilog2() as u8
    }

    /// Appends to `out` a new slot that will be at `offset` in the file.
    fn append(content: &[u8], offset: usize, out: &mut Vec<u8>) -> io::Result<Self> {
        let size = Self::size_for(content);
        let start = out.len();
        out.extend([HALVES[0], size]);
        frame(content, out);
        out.resize(start + SLOT_HEADER_LEN + (2 << size), 0);
        Ok(Self {
            size,
            offset: offset_as_u32(offset)?,
            uses_second_half: false,
            checksum: checksum(content),
        })
    }

    fn has_room_for(self, content: &[u8]) -> bool {
        FRAME_LEN + content.len() <= 1 << self.size
    }
}

fn offset_as_u32(offset: usize) -> io::Result<u32> {
    offset.try_into().map_err(|_| Errno::EFBIG.into())
}

/// Encodes the extent: the valid length of the file, followed by its complement as a check.
fn extent(len: usize) -> io::Result<Vec<u8>> {
    let len = offset_as_u32(len)?;
    Ok([len.to_le_bytes(), (!len).to_le_bytes()].concat())
}

/// A state file that is open for updating.
pub(crate) struct SlotFile {
    pub file: File,
    len: usize,
    /// The slot of each service, indexed by service id.
    used: Vec<Option<StateSlot>>,
    unused: BTreeSet<StateSlot>,
}

impl SlotFile {
    /// Fills an empty file that no reader can see yet. The ids must be in ascending order.
    pub fn create(
        file: File,
        header: &[u8],
        contents: impl Iterator<Item = io::Result<(ServiceId, Vec<u8>)>>,
    ) -> io::Result<Self> {
        let mut bytes = [SavedFileKind::StateFile.header(), extent(0)?].concat();
        let mut used = Vec::new();
        frame(header, &mut bytes);
        for entry in contents {
            let (id, content) = entry?;
            used.resize(id.index(), None);
            used.push(Some(StateSlot::append(&content, bytes.len(), &mut bytes)?));
        }
        let mut slots = Self {
            file,
            len: 0,
            used,
            unused: BTreeSet::new(),
        };
        slots.file.write_all_at(&bytes, 0)?;
        slots.set_len(bytes.len())?;
        Ok(slots)
    }

    /// Continues with an existing file whose contents are `bytes`, if it has the current version.
    /// Each slot for which `owner` finds no service is freed.
    pub fn reopen(
        file: File,
        bytes: &[u8],
        owner: impl Fn(&[u8]) -> Option<ServiceId>,
    ) -> Option<Self> {
        let ParsedFile {
            len, slots: found, ..
        } = parse(bytes).ok()?;
        if !bytes.starts_with(&SavedFileKind::StateFile.header()) {
            return None;
        }
        let mut slots = Self {
            file,
            len,
            used: Vec::new(),
            unused: BTreeSet::new(),
        };
        for (slot, content) in found {
            if let Some(id) = content.and_then(&owner)
                && slots.slot_of(id).is_none()
            {
                *slots.slot_of(id) = Some(slot);
            } else {
                slots.free(slot).ok()?;
            }
        }
        Some(slots)
    }

    fn slot_of(&mut self, id: ServiceId) -> &mut Option<StateSlot> {
        self.used.resize(self.used.len().max(id.index() + 1), None);
        &mut self.used[id.index()]
    }

    pub fn holds(&self, id: ServiceId, content: &[u8]) -> bool {
        matches!(self.used.get(id.index()), Some(Some(slot)) if slot.checksum == checksum(content))
    }

    fn set_len(&mut self, len: usize) -> io::Result<()> {
        self.file.write_all_at(&extent(len)?, HEADER_LEN as u64)?;
        self.len = len;
        Ok(())
    }

    pub fn put(&mut self, id: ServiceId, content: &[u8]) -> io::Result<()> {
        if self.holds(id, content) {
            return Ok(());
        }
        let old = *self.slot_of(id);
        if let Some(slot) = old
            && slot.has_room_for(content)
        {
            *self.slot_of(id) = Some(self.overwrite(slot, content)?);
            return Ok(());
        }
        // The old slot is freed last, so that the service is never missing from the file.
        *self.slot_of(id) = Some(self.allocate(content)?);
        match old {
            Some(outgrown) => self.free(outgrown),
            None => Ok(()),
        }
    }

    pub fn erase(&mut self, id: ServiceId) -> io::Result<()> {
        match self.used.get_mut(id.index()).and_then(Option::take) {
            Some(slot) => self.free(slot),
            None => Ok(()),
        }
    }

    /// Writes `content` into the half that is not in use, and then selects that half.
    fn overwrite(&self, slot: StateSlot, content: &[u8]) -> io::Result<StateSlot> {
        let half = usize::from(!slot.uses_second_half);
        let mut bytes = Vec::new();
        frame(content, &mut bytes);
        self.file.write_all_at(
            &bytes,
            u64::from(slot.offset) + (SLOT_HEADER_LEN + (half << slot.size)) as u64,
        )?;
        self.file
            .write_all_at(&[HALVES[half]], slot.offset.into())?;
        Ok(StateSlot {
            uses_second_half: !slot.uses_second_half,
            checksum: checksum(content),
            ..slot
        })
    }

    /// Writes `content` into the smallest free slot that fits, or else into a new slot at the end.
    fn allocate(&mut self, content: &[u8]) -> io::Result<StateSlot> {
        let smallest = StateSlot {
            size: StateSlot::size_for(content),
            offset: 0,
            uses_second_half: false,
            checksum: 0,
        };
        if let Some(&slot) = self.unused.range(smallest..).next() {
            let filled = self.overwrite(slot, content)?;
            self.unused.remove(&slot);
            return Ok(filled);
        }
        let mut bytes = Vec::new();
        let slot = StateSlot::append(content, self.len, &mut bytes)?;
        self.file.write_all_at(&bytes, self.len as u64)?;
        self.set_len(self.len + bytes.len())?;
        Ok(slot)
    }

    fn free(&mut self, slot: StateSlot) -> io::Result<()> {
        self.file.write_all_at(&[UNUSED], slot.offset.into())?;
        self.unused.insert(slot);
        Ok(())
    }
}

/// The undecoded contents of a state file.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Contents<'a> {
    pub version: Version,
    pub header: &'a [u8],
    /// The content of each slot in use. A service that was moving to a larger slot appears twice.
    pub slots: Vec<&'a [u8]>,
}

pub(crate) fn read(file: &[u8]) -> Result<Contents<'_>, FormatError> {
    let ParsedFile {
        version,
        header,
        slots,
        ..
    } = parse(file)?;
    Ok(Contents {
        version,
        header,
        slots: slots
            .into_iter()
            .filter_map(|(_, content)| content)
            .collect(),
    })
}

struct ParsedFile<'a> {
    version: Version,
    len: usize,
    header: &'a [u8],
    slots: Vec<(StateSlot, Option<&'a [u8]>)>,
}

fn parse(file: &[u8]) -> Result<ParsedFile<'_>, FormatError> {
    let (version, mut fields) = SavedFileKind::StateFile.open(file)?;
    let len = fields.u32()?;
    if fields.u32()? != !len {
        return Err(FormatError::Corrupt);
    }
    let counted = file.get(..len as usize).ok_or(FormatError::Truncated)?;
    let header = unframe(&mut fields).map_err(|_| FormatError::Corrupt)?;
    let mut unread = counted
        .get(HEADER_LEN + EXTENT_LEN + FRAME_LEN + header.len()..)
        .ok_or(FormatError::Corrupt)?;
    let mut slots = Vec::new();
    while !unread.is_empty() {
        slots.push(next_cell(len - unread.len() as u32, &mut unread).ok_or(FormatError::Corrupt)?);
    }
    Ok(ParsedFile {
        version,
        len: counted.len(),
        header,
        slots,
    })
}

fn next_cell<'a>(offset: u32, unread: &mut &'a [u8]) -> Option<(StateSlot, Option<&'a [u8]>)> {
    let selector = *unread.split_off_first()?;
    let size = *unread.split_off_first()?;
    let half_len = 1_usize.checked_shl(size.into())?;
    let halves = [unread.split_off(..half_len)?, unread.split_off(..half_len)?];
    let content = match HALVES.iter().position(|&letter| letter == selector) {
        Some(half) => Some(unframe(&mut Unpacker::new(halves[half])).ok()?),
        None if selector == UNUSED => None,
        None => return None,
    };
    Some((
        StateSlot {
            size,
            offset,
            uses_second_half: selector == HALVES[1],
            checksum: content.map_or(0, checksum),
        },
        content,
    ))
}
