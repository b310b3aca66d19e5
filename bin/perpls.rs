//! See perpls(8).

#![no_main]

perp::program!(perpls);
