//! See runlock(8).

#![no_main]

perp::program!(runlock);
