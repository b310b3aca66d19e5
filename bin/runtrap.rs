//! See runtrap(8).

#![no_main]

perp::program!(runtrap);
