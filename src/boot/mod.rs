//! perpboot, which starts perpd at boot, and perp-setup, which prepares a system for that.

mod init_hook;
mod inittab;
mod log_keeper;
pub(crate) mod perpboot;
mod progress;
pub(crate) mod setup;
