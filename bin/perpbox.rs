//! See perpbox(8).

#![no_main]

perp::program!(perpbox);
