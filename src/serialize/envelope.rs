//! The wrapping around encoded values in the state file and the handover.
//!
//! Each begins with a header: 8 magic bytes and the format version. The values follow in *frames*.
//! A frame is a checksum, a length and the content, so that damage is detected before anything is
//! decoded.

use std::fmt;

use crate::lasagna::upak::{Packer, TooShort, Unpacker};

/// A version of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(pub u32);

impl Version {
    /// The version that is written. Every earlier one is still read.
    pub const CURRENT: Self = Self(2);
}

/// The length of the header in bytes.
pub(crate) const HEADER_LEN: usize = 12;

/// The bytes that a frame adds to its content: the checksum and the length.
pub(crate) const FRAME_LEN: usize = 12;

/// Which of the two files the bytes belong to. Each has its own magic bytes.
#[derive(Clone, Copy)]
pub(crate) enum SavedFileKind {
    /// The state file, `.control/perpd.state`.
    StateFile,
    /// The state that is passed to the re-executed perpd in an upgrade.
    Handover,
}

/// Why a stored state cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FormatError {
    Truncated,
    Corrupt,
    /// The state has this version, which is newer than [`Version::CURRENT`].
    Newer(u32),
}

impl SavedFileKind {
    fn magic(self) -> [u8; 8] {
        match self {
            Self::StateFile => *b"perp-rec",
            Self::Handover => *b"perp-han",
        }
    }

    pub fn header(self) -> Vec<u8> {
        [&self.magic()[..], &Version::CURRENT.0.to_le_bytes()].concat()
    }

    /// Checks the header. Returns its version and the bytes that follow it.
    pub fn open(self, bytes: &[u8]) -> Result<(Version, Unpacker<'_>), FormatError> {
        let mut fields = Unpacker::new(bytes);
        let magic = fields.bytes()?;
        let version = Version(fields.u32()?);
        if magic != self.magic() || version.0 == 0 {
            return Err(FormatError::Corrupt);
        }
        if version > Version::CURRENT {
            return Err(FormatError::Newer(version.0));
        }
        Ok((version, fields))
    }
}

/// The 64-bit FNV-1a hash of the bytes.
pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
    const PRIME: u64 = 0x100_0000_01b3;
    let mut sum = OFFSET_BASIS;
    for &byte in bytes {
        sum = (sum ^ u64::from(byte)).wrapping_mul(PRIME);
    }
    sum
}

/// Appends a frame with this content to `out`.
pub(crate) fn frame(content: &[u8], out: &mut Vec<u8>) {
    Packer::new(out).u64(checksum(content)).counted(content);
}

#[cfg(any(test, fuzzing))]
thread_local! {
    /// Lets a test or a fuzzer get altered bytes past the checksum, to exercise the decoder.
    pub(crate) static IGNORES_CHECKSUMS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Reads one frame, verifies its checksum and returns its content.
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
        Err(FormatError::Corrupt)
    }
}

impl From<TooShort> for FormatError {
    fn from(_: TooShort) -> Self {
        Self::Truncated
    }
}

/// The text is written to follow words such as "the state is".
impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Truncated => f.write_str("cut short"),
            Self::Corrupt => f.write_str("garbled"),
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
