//! The real programs, with real processes and sockets, in scratch directories.

mod activation;
mod broken_scripts;
mod clients;
mod clock;
mod command_line;
mod commands;
mod control_files;
mod demo;
mod library;
mod listings;
mod logging;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod old_kernels;
mod running;
mod shortages;
mod socket;
mod stderr;
mod support;
