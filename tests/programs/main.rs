//! Integration tests, which run the real programs with real processes and sockets in scratch
//! directories. `support` has the fixtures that they share.
//!
//! A test is ignored if it needs something that a machine may lack, and its `#[ignore]` attribute
//! says what. An ignored test that needs root has `as_root` in its name.

mod activation;
mod boot;
mod broken_scripts;
mod clients;
// faketime relies on LD_PRELOAD, which has no effect on a static program.
#[cfg(not(target_feature = "crt-static"))]
mod clock;
mod command_line;
mod commands;
#[cfg(feature = "companions")]
mod companions;
mod completions;
mod container;
mod control_files;
mod demo;
mod deploying;
mod init_notify;
mod installation;
mod library;
mod listings;
mod log_pipe;
mod loggers;
mod logging;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod old_kernels;
mod operator;
mod other_suites;
mod out_of_resources;
mod perpbox;
mod perpctl_words;
mod reliability;
mod running;
mod runtools;
mod settings;
mod signals;
mod socket;
mod stderr;
mod support;
mod watch;
