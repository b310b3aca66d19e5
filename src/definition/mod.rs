//! Reads a service directory. perpd and its clients both use this module, so that they agree on
//! what a directory means.
//!
//! A directory gives two values:
//!
//! - Its [`Definition`] says which scripts and flag files it has. perpd reads that once, when it
//!   activates the service. `layout` has the names of the scripts.
//! - Its [`settings::Settings`] come from `service.conf`. `load` combines their sources, `conf` has
//!   the keys, and `values` parses the values.
//!
//! `cycles`, `diagnosis` and `shell` find out what is wrong with a service.

mod compat;
mod conf;
pub(crate) mod cycles;
pub(crate) mod diagnosis;
mod file;
pub(crate) mod layout;
pub(crate) mod load;
pub(crate) mod settings;
pub(crate) mod shell;
#[cfg(test)]
mod tests;
mod values;

use std::fs;
use std::path::Path;

use nix::errno::Errno;

use crate::serialize::stored;
use file::metadata_if_present;
use layout::Stage;

pub(crate) use file::{has_file, is_not_found, is_program};
pub(crate) use layout::{DEFAULT_LOG_SCRIPT, Layout, Logger};

/// The scripts and flag files that a service directory had when it was activated. Only the choice
/// of scripts is fixed: each run executes the file that has the script's name at that time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub layout: Layout,
    pub logger: Option<Logger>,
    /// The directory has `flag.down` or, in the foreign layout, `down`.
    pub flag_down: bool,
    /// The directory has `flag.once`.
    pub flag_once: bool,
}

stored!(struct Definition { layout, logger, flag_down, flag_once });

impl Definition {
    /// Reads the service directory at `directory`. The working directory must be the base.
    ///
    /// This fails if it cannot find out whether a file exists, because a guess might start a
    /// service that is flagged down. `on_skipped_logger` is called with the name of each logger
    /// script that exists but is not executable.
    pub fn read(
        directory: &Path,
        on_skipped_logger: impl FnMut(&'static str),
    ) -> nix::Result<Self> {
        let layout = Layout::of(directory)?.unwrap_or(Layout::Perp);
        let logger = find_logger(directory, layout, on_skipped_logger)?;
        let flag_down = has_flag(directory, "flag.down")?
            || (layout == Layout::Foreign && has_flag(directory, "down")?);
        let flag_once = has_flag(directory, "flag.once")?;
        Ok(Self {
            layout,
            logger,
            flag_down,
            flag_once,
        })
    }

    pub fn has_logger(&self) -> bool {
        self.logger.is_some()
    }
}

/// Returns the first of the layout's possible loggers whose script is executable.
fn find_logger(
    directory: &Path,
    layout: Layout,
    mut on_skipped_logger: impl FnMut(&'static str),
) -> nix::Result<Option<Logger>> {
    for &logger in layout.possible_loggers() {
        let name = logger.script(Stage::Startup).name;
        let path = match logger {
            Logger::Default => Path::new(".").join(name),
            Logger::Own | Logger::Foreign => directory.join(name),
        };
        match metadata_if_present(fs::symlink_metadata(&path)) {
            Ok(Some(_)) => {}
            Ok(None) => continue,
            // `log` may hold only log files, and this user need not have access to it or to
            // `.default`.
            Err(Errno::EACCES) if logger != Logger::Own => continue,
            Err(errno) => return Err(errno),
        }
        if is_program(&path)? {
            return Ok(Some(logger));
        }
        on_skipped_logger(name);
    }
    Ok(None)
}

fn has_flag(directory: &Path, name: &str) -> nix::Result<bool> {
    let flag = metadata_if_present(fs::metadata(directory.join(name)))?;
    Ok(flag.is_some())
}
