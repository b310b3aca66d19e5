//! The names of a service's scripts. perpd and its clients take them from here.
//!
//! A *layout* is a convention for the names and the arguments of the scripts. perp has its own. The
//! *foreign* layout is that of daemontools, runit, s6 and nitro.
//!
//! | Script                   | perp's layout | Foreign layout       |
//! |--------------------------|---------------|----------------------|
//! | Starts the main process  | `rc.main`     | `run`                |
//! | Resets after it          | `rc.main`     | `finish`, if any     |
//! | Checks the service       | `rc.check`    | `check`              |
//! | Starts the logger        | `rc.log`      | `log/run`            |
//! | Resets after the logger  | `rc.log`      | `log/finish`, if any |
//!
//! A foreign service without `log/run` may have an `rc.log`. A service with no logger of its own
//! uses the base's `.default/rc.log`, if that exists.

use std::ffi::CStr;
use std::fs;
use std::path::Path;

use super::file::{is_program, metadata_if_present};
use crate::serialize::stored;

/// The logger of every service that has none of its own. The path is relative to the base.
pub(crate) const DEFAULT_LOG_SCRIPT: &str = ".default/rc.log";

/// The directory in the base that holds the default logger and the default settings.
pub(crate) const DEFAULTS_DIRECTORY: &str = ".default";

/// The file in a service directory that holds its settings.
pub(crate) const SETTINGS_FILE: &str = "service.conf";

/// One script of a service: where it is, and how it is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ScriptFile {
    /// The path from the service directory or, for the default logger, from the base.
    pub name: &'static str,
    /// The subdirectory that the script runs in. With `None` it runs in the service directory.
    pub subdirectory: Option<&'static CStr>,
    /// The path to execute, from the directory that the script runs in. The default logger's is
    /// from the base instead, so perpd has to make it absolute.
    pub exec_path: &'static CStr,
    /// The layout that decides which arguments the script gets.
    pub layout: Layout,
}

const RC_MAIN: ScriptFile = ScriptFile::new(Layout::Perp, "rc.main", c"./rc.main");
const RC_CHECK: ScriptFile = ScriptFile::new(Layout::Perp, "rc.check", c"./rc.check");
const RC_LOG: ScriptFile = ScriptFile::new(Layout::Perp, "rc.log", c"./rc.log");
const DEFAULT_RC_LOG: ScriptFile =
    ScriptFile::new(Layout::Perp, DEFAULT_LOG_SCRIPT, c".default/rc.log");

const RUN: ScriptFile = ScriptFile::new(Layout::Foreign, "run", c"./run");
const FINISH: ScriptFile = ScriptFile::new(Layout::Foreign, "finish", c"./finish");
const CHECK: ScriptFile = ScriptFile::new(Layout::Foreign, "check", c"./check");
const LOG_RUN: ScriptFile = ScriptFile {
    name: "log/run",
    subdirectory: Some(c"log"),
    ..RUN
};
const LOG_FINISH: ScriptFile = ScriptFile {
    name: "log/finish",
    subdirectory: Some(c"log"),
    ..FINISH
};

impl ScriptFile {
    const fn new(layout: Layout, name: &'static str, exec_path: &'static CStr) -> Self {
        Self {
            name,
            subdirectory: None,
            exec_path,
            layout,
        }
    }
}

/// Whether a script is run to start a process, or to clean up after the process has exited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Startup,
    Reset,
}

/// The convention for the names and the arguments of a service's scripts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Perp,
    /// The layout of daemontools, runit, s6 and nitro.
    Foreign,
}

impl Layout {
    /// Returns the layout that perpd uses for `directory`, or `None` if it defines no service.
    /// Any `rc.main` selects perp's layout, whereas `run` has to be executable.
    pub fn of(directory: &Path) -> nix::Result<Option<Self>> {
        if metadata_if_present(fs::symlink_metadata(directory.join(RC_MAIN.name)))?.is_some() {
            return Ok(Some(Self::Perp));
        }
        if is_program(&directory.join(RUN.name))? {
            return Ok(Some(Self::Foreign));
        }
        Ok(None)
    }

    /// Returns the layout that the author of `directory` appears to have meant. Unlike in
    /// [`Self::of`], a `run` that is not executable counts, so that its mode can be reported.
    pub fn intended_for(directory: &Path) -> Self {
        if !has_entry(directory, RC_MAIN.name) && has_entry(directory, RUN.name) {
            Self::Foreign
        } else {
            Self::Perp
        }
    }

    pub fn main_script(self, stage: Stage) -> ScriptFile {
        match (self, stage) {
            (Self::Perp, _) => RC_MAIN,
            (Self::Foreign, Stage::Startup) => RUN,
            (Self::Foreign, Stage::Reset) => FINISH,
        }
    }

    pub fn check_script(self) -> ScriptFile {
        match self {
            Self::Perp => RC_CHECK,
            Self::Foreign => CHECK,
        }
    }

    /// Returns the scripts that a service directory may have besides its main script and its check.
    pub fn optional_scripts(self) -> Vec<ScriptFile> {
        match self {
            Self::Perp => vec![Logger::Own.script(Stage::Startup)],
            Self::Foreign => vec![
                self.main_script(Stage::Reset),
                Logger::Foreign.script(Stage::Startup),
                Logger::Foreign.script(Stage::Reset),
                Logger::Own.script(Stage::Startup),
            ],
        }
    }

    /// Returns the loggers that a service may have, the preferred one first.
    pub(super) fn possible_loggers(self) -> &'static [Logger] {
        match self {
            Self::Perp => &[Logger::Own, Logger::Default],
            Self::Foreign => &[Logger::Foreign, Logger::Own, Logger::Default],
        }
    }
}

/// Which script is a service's logger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logger {
    /// `rc.log` in the service directory.
    Own,
    /// `log/run` in the service directory.
    Foreign,
    /// The base's [`DEFAULT_LOG_SCRIPT`].
    Default,
}

impl Logger {
    pub fn script(self, stage: Stage) -> ScriptFile {
        match (self, stage) {
            (Self::Own, _) => RC_LOG,
            (Self::Default, _) => DEFAULT_RC_LOG,
            (Self::Foreign, Stage::Startup) => LOG_RUN,
            (Self::Foreign, Stage::Reset) => LOG_FINISH,
        }
    }
}

stored!(enum Layout { 0 => Perp, 1 => Foreign });
stored!(enum Logger { 0 => Own, 1 => Foreign, 2 => Default });

/// True if `directory` has a main script or settings, whether or not they are usable.
pub(crate) fn looks_like_service(directory: &Path) -> bool {
    [RC_MAIN.name, RUN.name, SETTINGS_FILE]
        .iter()
        .any(|name| has_entry(directory, name))
}

/// True if `directory` has an entry of this name, even a symbolic link to a missing file.
pub(crate) fn has_entry(directory: &Path, name: &str) -> bool {
    directory.join(name).symlink_metadata().is_ok()
}
