//! A service's settings, from the defaults, then other suites' files, then its own `service.conf`.

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::rc::Rc;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag, openat, readlinkat};
use nix::sys::stat::{Mode, fstatat};

use super::conf::{Given, Owner};
use super::settings::{CheckInterval, Ready, Settings};
use super::{Layout, compat, conf, has_program};
use crate::sys::is_transient;
use crate::text_file::{Malformed, Source, TextFile};

const OWN_FILE: &str = "service.conf";

/// From the base, which is the working directory.
const DEFAULTS_FILE: &str = ".default/service.conf";

const MAX_MESSAGE_LEN: u64 = 64 << 10;

/// Why there are no settings.
#[derive(Debug)]
pub(crate) enum SettingsError {
    /// Someone has to mend a file.
    Malformed(Malformed),
    /// The system is short of something, and another attempt may succeed.
    Transient(Errno),
}

impl From<Malformed> for SettingsError {
    fn from(error: Malformed) -> Self {
        error
            .1
            .filter(|&errno| is_transient(errno))
            .map_or(Self::Malformed(error), Self::Transient)
    }
}

pub(crate) fn read_defaults() -> Result<Settings, SettingsError> {
    let mut settings = Settings::default();
    if let Some(file) = read_file(AT_FDCWD, DEFAULTS_FILE)? {
        conf::apply(&file, Owner::Defaults, &mut settings)?;
    }
    Ok(settings)
}

/// Services that add nothing to `defaults` share them.
pub(crate) fn read_settings(
    directory: BorrowedFd,
    layout: Layout,
    defaults: &Rc<Settings>,
) -> Result<Rc<Settings>, SettingsError> {
    let mut settings = Settings::clone(defaults);
    let file = read_file(directory, OWN_FILE)?;
    let given = file
        .as_ref()
        .map(|file| conf::apply(file, Owner::Service, &mut settings));
    let given: Given = given.transpose()?.unwrap_or_default();
    if layout == Layout::Foreign {
        compat::apply(directory, &given, &mut settings)?;
    }
    // An interval for all is meant for those that have a check, and must not fail the others.
    let is_default_interval =
        given.line(conf::CHECK_INTERVAL).is_none() && settings.ready != Ready::Check;
    if is_default_interval
        && settings.health_interval().is_some()
        && !has_program(directory, layout.check())
    {
        settings.check_interval = CheckInterval::Unset;
    }
    given.check_together(&settings)?;
    Ok(if settings == **defaults {
        Rc::clone(defaults)
    } else {
        Rc::new(settings)
    })
}

/// It opens nothing in a way that could wait, and reads nothing but a regular file.
pub(crate) fn read_file<'a>(
    directory: BorrowedFd,
    name: &'a str,
) -> Result<Option<TextFile<'a>>, SettingsError> {
    // Most services have no such file, and that should take one call and no descriptor to find out.
    if matches!(
        fstatat(directory, name, AtFlags::AT_SYMLINK_NOFOLLOW),
        Err(Errno::ENOENT | Errno::ENOTDIR)
    ) {
        return Ok(None);
    }
    let source = Source::Path(Path::new(name));
    let flags = OFlag::O_RDONLY
        | OFlag::O_LARGEFILE
        | OFlag::O_CLOEXEC
        | OFlag::O_NONBLOCK
        | OFlag::O_NOCTTY;
    let file = match openat(directory, name, flags, Mode::empty()) {
        Ok(file) => File::from(file),
        Err(Errno::ENOENT) if readlinkat(directory, name).is_ok() => {
            return Err(source
                .unreadable("it is a symbolic link to a missing file")
                .into());
        }
        Err(Errno::ENOENT) => return Ok(None),
        Err(errno) => return Err(source.failed(errno).into()),
    };
    if !file
        .metadata()
        .map_err(|error| source.failed(error))?
        .is_file()
    {
        return Err(source.unreadable("it is not a regular file").into());
    }
    Ok(Some(
        TextFile::from_open(source, &file, MAX_MESSAGE_LEN)?.with_plain_blanks(),
    ))
}
