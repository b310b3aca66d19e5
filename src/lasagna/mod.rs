//! The byte formats under the control protocol: framing, integers and timestamps.
//!
//! Nothing here knows what a packet means; that is [`proto`](crate::proto).

pub mod pkt;
pub mod tain;
pub mod upak;
