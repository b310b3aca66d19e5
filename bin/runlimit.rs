//! See runlimit(8).

#![no_main]

perp::program!(runlimit);
