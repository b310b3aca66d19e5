//! See runtool(8).

#![no_main]

perp::program!(runtool);
