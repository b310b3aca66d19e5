//! See perpctl(8).

#![no_main]

perp::program!(perpctl);
