//! Packets: a version byte, a type byte, a length byte, and that many bytes of payload.
//!
//! ```
//! use perp::lasagna::pkt::Packet;
//!
//! let mut stream = Vec::new();
//! Packet::new(2, b'E', &[0, 0, 0, 0]).unwrap().write_to(&mut stream);
//! stream.extend([2, b'Q']); // the next packet has only begun to arrive
//!
//! let (packet, rest) = Packet::split(&stream).unwrap();
//! assert_eq!((packet.kind(), packet.payload()), (b'E', &[0; 4][..]));
//! assert_eq!(Packet::split(rest), None);
//! ```

/// The number of bytes before the payload.
pub const HEADER_LEN: usize = 3;

/// The longest payload that the length byte can describe.
pub const MAX_PAYLOAD_LEN: usize = u8::MAX as usize;

/// One packet, borrowing its payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    version: u8,
    kind: u8,
    payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Creates a packet. Returns `None` if the payload is longer than [`MAX_PAYLOAD_LEN`].
    pub fn new(version: u8, kind: u8, payload: &'a [u8]) -> Option<Self> {
        if payload.len() > MAX_PAYLOAD_LEN {
            return None;
        }
        Some(Self {
            version,
            kind,
            payload,
        })
    }

    /// Splits `bytes` into the first packet and the rest. Returns `None` if that packet is still
    /// incomplete.
    ///
    /// Every byte sequence is valid framing, so a reader never loses its place in a stream.
    #[doc(alias = "parse")]
    pub fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&[version, kind, len], rest) = bytes.split_first_chunk::<HEADER_LEN>()?;
        let (payload, rest) = rest.split_at_checked(len.into())?;
        let packet = Self {
            version,
            kind,
            payload,
        };
        Some((packet, rest))
    }

    /// The protocol version.
    pub fn version(&self) -> u8 {
        self.version
    }

    /// The type letter.
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// The bytes after the header.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// Appends the header and the payload to `out`.
    pub fn write_to(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&[self.version, self.kind, self.payload.len() as u8]);
        out.extend_from_slice(self.payload);
    }
}
