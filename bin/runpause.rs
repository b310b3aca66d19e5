//! See runpause(8).

#![no_main]

perp::program!(runpause);
