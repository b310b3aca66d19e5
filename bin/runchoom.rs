//! See runchoom(8).

#![no_main]

perp::program!(runchoom);
