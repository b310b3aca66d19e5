//! See runargv0(8).

#![no_main]

perp::program!(runargv0);
