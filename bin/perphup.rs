//! See perphup(8).

#![no_main]

perp::program!(perphup);
