//! See sissylog(8).

#![no_main]

perp::program!(sissylog);
