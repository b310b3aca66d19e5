//! The byte formats under the control protocol: framing, integers and timestamps.
//!
//! The module names are those of the C library in perp 2.07: [`pkt`] is packets, [`tain`] is
//! timestamps, and [`upak`] is integer packing. The meaning of a packet is defined in
//! [`proto`](crate::proto).

#[doc(alias("packet", "framing"))]
pub mod pkt;
#[doc(alias("timestamp", "tai64n"))]
pub mod tain;
#[doc(alias("pack", "unpack"))]
pub mod upak;
