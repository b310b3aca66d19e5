//! Reading settings, and keeping the defaults that they are laid over.

use std::os::fd::BorrowedFd;
use std::rc::Rc;

use crate::daemon::log::{DedupWarning, Log};
use crate::definition::Layout;
use crate::definition::load::{SettingsError, read_defaults, read_settings};
use crate::definition::settings::Settings;
use crate::supervisor::Configuration;

/// Its methods fail only for want of resources.
#[derive(Default)]
pub(crate) struct SettingsLoader {
    pub defaults: Rc<Settings>,
    warning: DedupWarning,
}

impl SettingsLoader {
    /// Bad defaults fail no service: one slip would keep a whole machine from starting.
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
            Ok(settings) => Ok(Configuration::Good(settings)),
            Err(SettingsError::Malformed(error)) => {
                Ok(Configuration::Invalid(error.to_string().into()))
            }
            Err(SettingsError::Transient(errno)) => Err(errno),
        }
    }
}
