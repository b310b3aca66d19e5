//! See perp-setup(8).

#![no_main]

perp::program!(perp_setup);
