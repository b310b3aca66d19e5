//! Fields of fixed width, packed with no padding. Integers are little-endian.
//!
//! ```
//! use perp::lasagna::upak::{Packer, Unpacker};
//!
//! let mut bytes = Vec::new();
//! Packer::new(&mut bytes).u32(0x0102_0304).u8(9);
//! assert_eq!(bytes, [4, 3, 2, 1, 9]);
//!
//! let mut fields = Unpacker::new(&bytes);
//! assert_eq!((fields.u32()?, fields.u8()?), (0x0102_0304, 9));
//! assert!(fields.is_empty());
//! # Ok::<(), perp::lasagna::upak::TooShort>(())
//! ```

use std::{error, fmt};

/// The buffer ended before the field did. Nothing was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooShort;

impl fmt::Display for TooShort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the buffer is too short for the field")
    }
}

impl error::Error for TooShort {}

/// Appends fields to a buffer.
#[derive(Debug)]
#[doc(alias("Encoder", "Writer"))]
pub struct Packer<'a>(&'a mut Vec<u8>);

impl<'a> Packer<'a> {
    /// Creates a packer that appends to `buffer`.
    pub fn new(buffer: &'a mut Vec<u8>) -> Self {
        Self(buffer)
    }

    /// Writes bytes as they are.
    pub fn bytes(&mut self, value: &[u8]) -> &mut Self {
        self.0.extend_from_slice(value);
        self
    }

    /// Writes one byte.
    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    /// Writes four bytes, the least significant first.
    pub fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Writes eight bytes, the least significant first.
    pub fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Writes a length in four bytes, and then the bytes.
    pub(crate) fn counted(&mut self, value: &[u8]) -> &mut Self {
        self.u32(value.len() as u32).bytes(value)
    }
}

/// Reads fields one after another from a buffer.
#[derive(Clone, Debug)]
#[doc(alias("Decoder", "Reader"))]
pub struct Unpacker<'a>(&'a [u8]);

impl<'a> Unpacker<'a> {
    /// Starts at the first byte of `buffer`.
    pub fn new(buffer: &'a [u8]) -> Self {
        Self(buffer)
    }

    /// Whether every byte has been read.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads bytes as they are.
    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N], TooShort> {
        let (field, rest) = self.0.split_first_chunk().ok_or(TooShort)?;
        self.0 = rest;
        Ok(*field)
    }

    /// Reads one byte.
    pub fn u8(&mut self) -> Result<u8, TooShort> {
        self.bytes().map(u8::from_le_bytes)
    }

    /// Reads four bytes, the least significant first.
    pub fn u32(&mut self) -> Result<u32, TooShort> {
        self.bytes().map(u32::from_le_bytes)
    }

    /// Reads eight bytes, the least significant first.
    pub fn u64(&mut self) -> Result<u64, TooShort> {
        self.bytes().map(u64::from_le_bytes)
    }

    /// Reads a length in four bytes, and then that many bytes.
    pub(crate) fn counted(&mut self) -> Result<&'a [u8], TooShort> {
        let (len, rest) = self.0.split_first_chunk().ok_or(TooShort)?;
        let (field, rest) = rest
            .split_at_checked(u32::from_le_bytes(*len) as usize)
            .ok_or(TooShort)?;
        self.0 = rest;
        Ok(field)
    }
}
