//! See runcap(8).

#![no_main]

perp::program!(runcap);
