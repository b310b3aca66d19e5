//! Reading settings, and keeping the defaults that they are laid over.

use std::os::fd::BorrowedFd;
use std::rc::Rc;

use crate::daemon::log::{Complaint, Journal};
use crate::definition::Layout;
use crate::definition::load::{Trouble, read_defaults, read_settings};
use crate::definition::settings::Settings;
use crate::supervisor::Configuration;

/// Its methods fail only for want of resources.
#[derive(Default)]
pub(crate) struct Configurer {
    pub defaults: Rc<Settings>,
    complaint: Complaint,
}

impl Configurer {
    /// Bad defaults fail no service: one slip would keep a whole machine from starting.
    pub fn read_defaults(&mut self, journal: &mut Journal) -> nix::Result<()> {
        let mut flaw = None;
        match read_defaults() {
            Ok(defaults) if defaults == *self.defaults => {}
            Ok(defaults) => self.defaults = Rc::new(defaults),
            Err(Trouble::Malformed(error)) => {
                flaw = Some(format!("{error}; the defaults stay as they were"))
            }
            Err(Trouble::Shortage(errno)) => return Err(errno),
        }
        self.complaint.update_error(flaw, journal);
        Ok(())
    }

    pub fn read(&self, directory: BorrowedFd, layout: Layout) -> nix::Result<Configuration> {
        match read_settings(directory, layout, &self.defaults) {
            Ok(settings) if *settings == Settings::default() => Ok(Configuration::Plain),
            Ok(settings) => Ok(Configuration::Good(settings)),
            Err(Trouble::Malformed(error)) => Ok(Configuration::Flawed(error.to_string().into())),
            Err(Trouble::Shortage(errno)) => Err(errno),
        }
    }
}
