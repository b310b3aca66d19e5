//! Reading the state file of a previous perpd, and deciding whether it can be trusted.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use nix::unistd::Uid;

use super::origin::StateOrigin;
use super::saved::{SAVED_ROLES, SavedService};
use super::slots;
use crate::collections::Set;
use crate::error::{Context, SystemError};
use crate::serialize::Encode;
use crate::serialize::envelope::FormatError;
use crate::supervisor::WantOverrides;
use crate::sys::process::Pid;
use crate::sys::{ignore_not_found, procfs};

pub(crate) const STATE_FILE: &str = ".control/perpd.state";

/// This size is enough for a few hundred thousand services.
const MAX_STATE_FILE_LEN: u64 = 256 << 20;

/// The contents of a state file.
pub(crate) struct SavedState {
    pub origin: StateOrigin,
    pub overrides: WantOverrides,
    pub saved_services: Vec<SavedService>,
}

/// Why a state file is not used.
pub(crate) enum LoadError {
    /// The text completes the sentence "it is ...".
    Unusable(String),
    /// The file is from another time namespace, and this process of one of its services seems to be
    /// running.
    OtherTimeNamespace(Pid),
    System(SystemError),
}

impl From<SystemError> for LoadError {
    fn from(error: SystemError) -> Self {
        Self::System(error)
    }
}

pub(crate) fn decode(bytes: &[u8]) -> Result<SavedState, FormatError> {
    let slots::Contents {
        version,
        header,
        slots,
    } = slots::read(bytes)?;
    let mut saved_services = Vec::new();
    let mut keys = Set::default();
    for content in slots {
        let saved_service =
            SavedService::decode_exact(content, version).ok_or(FormatError::Corrupt)?;
        if keys.insert(saved_service.snapshot.entry().key) {
            saved_services.push(saved_service);
        }
    }
    let (origin, overrides) = Encode::decode_exact(header, version).ok_or(FormatError::Corrupt)?;
    Ok(SavedState {
        origin,
        overrides,
        saved_services,
    })
}

/// Reads and checks the state file, and also returns its bytes. Returns `None` if there is no file.
pub(crate) fn read_state_file() -> Result<Option<(SavedState, Vec<u8>)>, LoadError> {
    let unfit = |words: &str| Err(LoadError::Unusable(words.to_owned()));
    let file = File::options()
        .read(true)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(STATE_FILE);
    let Some(file) = ignore_not_found(file).context("cannot open it")? else {
        return Ok(None);
    };
    let found = file.metadata().context("cannot examine it")?;
    if found.uid() != Uid::effective().as_raw() || found.mode() & 0o022 != 0 {
        return unfit("another user's, or another user may write it");
    }
    if !found.is_file() || found.len() > MAX_STATE_FILE_LEN {
        return unfit("not a regular file of up to 256 MiB");
    }
    let mut bytes = Vec::new();
    file.take(MAX_STATE_FILE_LEN)
        .read_to_end(&mut bytes)
        .context("cannot read it")?;
    let saved_state = decode(&bytes).map_err(|damage| LoadError::Unusable(damage.to_string()))?;
    let here = StateOrigin::here(&found)?;
    if saved_state.origin.is_other_time_namespace(&here)
        && let Some(pid) = session_leader_among(&saved_state.saved_services)
    {
        return Err(LoadError::OtherTimeNamespace(pid));
    }
    if let Some(words) = saved_state.origin.mismatch(&here) {
        return unfit(words);
    }
    Ok(Some((saved_state, bytes)))
}

/// Finds a saved pid that still leads a session, as every script does. This is the only test
/// available, because start times cannot be compared across time namespaces.
fn session_leader_among(saved_services: &[SavedService]) -> Option<Pid> {
    for saved_service in saved_services {
        for role in SAVED_ROLES {
            if let Some(pid) = saved_service.snapshot.pid(role)
                && pid != Pid::own()
                && pid.session() == Ok(Some(pid))
                && !procfs::is_exiting(pid)
            {
                return Some(pid);
            }
        }
    }
    None
}
