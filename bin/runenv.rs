//! See runenv(8).

#![no_main]

perp::program!(runenv);
