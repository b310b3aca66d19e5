//! See perpboot(8).

#![no_main]

perp::program!(perpboot);
