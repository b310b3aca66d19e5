//! See perpok(8).

#![no_main]

perp::program!(perpok);
