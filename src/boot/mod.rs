//! Starting perpd at boot, and preparing a system for that.

mod init_hook;
mod inittab;
mod log_keeper;
pub(crate) mod perpboot;
pub(crate) mod setup;
