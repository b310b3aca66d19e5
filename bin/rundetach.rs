//! See rundetach(8).

#![no_main]

perp::program!(rundetach);
