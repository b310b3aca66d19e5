//! See runuid(8).

#![no_main]

perp::program!(runuid);
