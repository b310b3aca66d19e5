//! See perptop(8).

#![no_main]

perp::program!(perptop);
