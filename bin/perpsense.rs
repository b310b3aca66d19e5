//! See perpsense(8).

#![no_main]

perp::program!(perpsense);
