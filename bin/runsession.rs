//! See runsession(8).

#![no_main]

perp::program!(runsession);
