//! See runagents(8).

#![no_main]

perp::program!(runagents);
