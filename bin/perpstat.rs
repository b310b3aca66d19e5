//! See perpstat(8).

#![no_main]

perp::program!(perpstat);
