//! See perpsh(8).

#![no_main]

perp::program!(perpsh);
