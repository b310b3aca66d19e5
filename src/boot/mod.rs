//! Starting perpd at boot, and preparing a system for that.

mod init_hook;
pub(crate) mod perpboot;
pub(crate) mod setup;
