//! See tinylog(8).

#![no_main]

perp::program!(tinylog);
