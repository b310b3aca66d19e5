//! What surrounds stored values: a heading with the version, and frames that show damage.

use std::fmt;

use crate::lasagna::upak::{Packer, TooShort, Unpacker};

/// A version of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(pub u32);

impl Version {
    /// The version that is written. Every earlier one is still read.
    pub const CURRENT: Self = Self(2);
}

pub(crate) const HEADING_LEN: usize = 12;

/// What a frame adds to its content.
pub(crate) const FRAME_LEN: usize = 12;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Record,
    Handover,
}

/// Why a stored state cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FormatError {
    CutShort,
    Garbled,
    Newer(u32),
}

impl Kind {
    fn magic(self) -> [u8; 8] {
        match self {
            Self::Record => *b"perp-rec",
            Self::Handover => *b"perp-han",
        }
    }

    pub fn heading(self) -> Vec<u8> {
        [&self.magic()[..], &Version::CURRENT.0.to_le_bytes()].concat()
    }

    /// Returns the version in the heading, and what follows the heading.
    pub fn open(self, bytes: &[u8]) -> Result<(Version, Unpacker<'_>), FormatError> {
        let mut fields = Unpacker::new(bytes);
        let magic = fields.bytes()?;
        let version = Version(fields.u32()?);
        if magic != self.magic() || version.0 == 0 {
            return Err(FormatError::Garbled);
        }
        if version > Version::CURRENT {
            return Err(FormatError::Newer(version.0));
        }
        Ok((version, fields))
    }
}

/// 64-bit FNV-1a.
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x100_0000_01b3;
    let mut sum = OFFSET_BASIS;
    for &byte in bytes {
        sum = (sum ^ u64::from(byte)).wrapping_mul(PRIME);
    }
    sum
}

pub(crate) fn frame(content: &[u8], out: &mut Vec<u8>) {
    Packer::new(out).u64(checksum(content)).counted(content);
}

#[cfg(any(test, fuzzing))]
thread_local! {
    pub(crate) static IGNORES_CHECKSUMS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

pub(crate) fn unframe<'a>(fields: &mut Unpacker<'a>) -> Result<&'a [u8], FormatError> {
    let sum = fields.u64()?;
    let content = fields.counted()?;
    #[cfg(any(test, fuzzing))]
    if IGNORES_CHECKSUMS.get() {
        return Ok(content);
    }
    if sum == checksum(content) {
        Ok(content)
    } else {
        Err(FormatError::Garbled)
    }
}

impl From<TooShort> for FormatError {
    fn from(_: TooShort) -> Self {
        Self::CutShort
    }
}

/// Completes "it is".
impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CutShort => f.write_str("cut short"),
            Self::Garbled => f.write_str("garbled"),
            Self::Newer(version) => {
                write!(
                    f,
                    "of version {version}, and this perpd reads only up to {}",
                    Version::CURRENT.0
                )
            }
        }
    }
}
