//! Reading each service's settings, and keeping the defaults that those settings override.

use std::os::fd::BorrowedFd;
use std::rc::Rc;

use crate::daemon::log::{DedupWarning, Log};
use crate::definition::Layout;
use crate::definition::load::{SettingsError, read_defaults, read_settings};
use crate::definition::settings::Settings;
use crate::supervisor::Configuration;

/// The loader's methods fail only with transient errors.
#[derive(Default)]
pub(crate) struct SettingsLoader {
    pub defaults: Rc<Settings>,
    warning: DedupWarning,
}

impl SettingsLoader {
    /// Reads the defaults again. Invalid defaults are logged and fail no service, because one
    /// mistake would otherwise keep a whole machine from starting.
    pub fn read_defaults(&mut self, log: &mut Log) -> nix::Result<()> {
        let mut settings_error = None;
        match read_defaults() {
            Ok(defaults) if defaults == *self.defaults => {}
            Ok(defaults) => self.defaults = Rc::new(defaults),
            Err(SettingsError::Malformed(error)) => {
                settings_error = Some(format!("{error}; the defaults stay as they were"))
            }
            Err(SettingsError::Transient(errno)) => return Err(errno),
        }
        self.warning.update_error(settings_error, log);
        Ok(())
    }

    pub fn read(&self, directory: BorrowedFd, layout: Layout) -> nix::Result<Configuration> {
        match read_settings(directory, layout, &self.defaults) {
            Ok(settings) if *settings == Settings::default() => Ok(Configuration::Plain),
            Ok(settings) => Ok(Configuration::Valid(settings)),
            Err(SettingsError::Malformed(error)) => {
                Ok(Configuration::Invalid(error.to_string().into()))
            }
            Err(SettingsError::Transient(errno)) => Err(errno),
        }
    }
}
