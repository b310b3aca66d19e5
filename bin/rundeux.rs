//! See rundeux(8).

#![no_main]

perp::program!(rundeux);
