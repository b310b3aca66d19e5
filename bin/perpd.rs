//! See perpd(8).

#![no_main]

perp::program!(perpd);
