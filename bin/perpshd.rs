//! See perpshd(8).

#![no_main]

perp::program!(perpshd);
