//! See runargs(8).

#![no_main]

perp::program!(runargs);
