//! A service directory, read into a value.

mod compat;
mod conf;
pub(crate) mod cycles;
pub(crate) mod diagnosis;
mod file;
mod layout;
pub(crate) mod load;
pub(crate) mod settings;
pub(crate) mod shell;
mod values;

use std::fs;
use std::path::Path;

use nix::errno::Errno;

use crate::serialize::stored;
use file::metadata_if_present;

pub(crate) use file::{has_file, is_not_found, is_program};
pub(crate) use layout::{DEFAULT_LOG_SCRIPT, Layout, Logger};

/// What a service directory said at activation. The scripts themselves are found at each run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub layout: Layout,
    pub logger: Option<Logger>,
    pub flag_down: bool,
    pub flag_once: bool,
}

stored!(struct Definition { layout, logger, flag_down, flag_once });

impl Definition {
    /// Fails where a file's presence cannot be told: a guess might start what was flagged down.
    ///
    /// `passed_over` is given each logger's script that is there, but not executable.
    pub fn read(directory: &Path, mut passed_over: impl FnMut(&'static str)) -> nix::Result<Self> {
        let layout = Layout::of(directory)?.unwrap_or(Layout::Perp);
        let is_foreign = layout == Layout::Foreign;
        let candidates = [
            (Logger::Foreign, directory, "log/run"),
            (Logger::Own, directory, "rc.log"),
            (Logger::Default, Path::new("."), DEFAULT_LOG_SCRIPT),
        ];
        let mut logger = None;
        for (candidate, place, script) in candidates.into_iter().skip(usize::from(!is_foreign)) {
            let path = place.join(script);
            let found = match metadata_if_present(fs::symlink_metadata(&path)) {
                // A directory of logs, or of defaults, may be closed to us.
                Err(Errno::EACCES) if candidate != Logger::Own => None,
                found => found?,
            };
            match found {
                None => {}
                Some(_) if is_program(&path)? => {
                    logger = Some(candidate);
                    break;
                }
                Some(_) => passed_over(script),
            }
        }
        let exists = |name| metadata_if_present(fs::metadata(directory.join(name))).map(|file| file.is_some());
        let flag_down = exists("flag.down")? || (is_foreign && exists("down")?);
        Ok(Self {
            layout,
            logger,
            flag_down,
            flag_once: exists("flag.once")?,
        })
    }

    pub fn has_logger(&self) -> bool {
        self.logger.is_some()
    }
}
