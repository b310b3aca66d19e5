//! See runfile(8).

#![no_main]

perp::program!(runfile);
