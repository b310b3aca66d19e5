//! Loads a service's settings. Each of these sources overrides the ones before it:
//!
//! 1. the built-in defaults;
//! 2. `.default/service.conf` in the base;
//! 3. in the foreign layout, the files of other supervisors (see `compat`);
//! 4. the service's own `service.conf`.

use std::os::fd::BorrowedFd;
use std::rc::Rc;

use nix::fcntl::AT_FDCWD;

use super::conf::{ConfKind, SeenKeys};
use super::file::{has_program, read_file};
use super::layout::{Layout, SETTINGS_FILE};
use super::settings::{CheckInterval, Ready, Settings};
use super::{compat, conf};

pub(crate) use super::file::SettingsError;

/// The path is relative to the base, which is the working directory.
const DEFAULTS_FILE: &str = ".default/service.conf";

/// Returns the built-in defaults, overridden by the base's `.default/service.conf`.
pub(crate) fn read_defaults() -> Result<Settings, SettingsError> {
    let mut settings = Settings::default();
    if let Some(file) = read_file(AT_FDCWD, DEFAULTS_FILE)? {
        conf::apply(&file, ConfKind::Defaults, &mut settings)?;
    }
    Ok(settings)
}

/// Returns the settings of the service in `directory`. If they equal `defaults`, the result shares
/// that allocation.
pub(crate) fn read_settings(
    directory: BorrowedFd,
    layout: Layout,
    defaults: &Rc<Settings>,
) -> Result<Rc<Settings>, SettingsError> {
    let mut settings = Settings::clone(defaults);
    let file = read_file(directory, SETTINGS_FILE)?;
    let seen_keys = match &file {
        Some(file) => conf::apply(file, ConfKind::Service, &mut settings)?,
        None => SeenKeys::default(),
    };
    if layout == Layout::Foreign {
        compat::apply(directory, &seen_keys, &mut settings)?;
    }
    // A default `check-interval` is meant for the services that have a check. It must not make the
    // others fail.
    let is_default_interval =
        seen_keys.line(conf::CHECK_INTERVAL).is_none() && settings.ready != Ready::Check;
    if is_default_interval
        && settings.health_interval().is_some()
        && !has_program(directory, layout.check_script().exec_path)
    {
        settings.check_interval = CheckInterval::Unset;
    }
    seen_keys.check_consistency(&settings)?;
    if settings == **defaults {
        return Ok(Rc::clone(defaults));
    }
    Ok(Rc::new(settings))
}
