//! `kill = tree`: a cgroup for each run of main, with the process group to fall back on.

use std::ffi::OsStr;
use std::fs;

use nix::errno::Errno;

use crate::daemon::log::{Log, warn};
use crate::error::{OsError, SystemError};
use crate::proto::ServiceKey;
use crate::sys::cgroup::Cgroup;
use crate::sys::is_transient;
use crate::sys::process::{Pid, SignalNumber};
use crate::text::escaped;

/// How much of a service's name goes into its cgroup's.
const MAX_NAME_LEN: usize = 64;

#[derive(Default)]
pub(crate) struct Cgroups {
    own: Option<Cgroup>,
    has_warned: bool,
}

impl Cgroups {
    /// It fails only for want of resources. Each start tries anew, since a service may mount cgroup2.
    pub fn create(
        &mut self,
        service: &OsStr,
        key: ServiceKey,
        log: &mut Log,
    ) -> nix::Result<Option<Cgroup>> {
        let own = match self.own.take() {
            Some(own) => Ok(own),
            None => Cgroup::own(),
        };
        match own.and_then(|own| self.own.insert(own).make_child(&cgroup_name(service, key))) {
            Ok(cgroup) => Ok(Some(cgroup)),
            // For a cgroup, EAGAIN is a limit on their number.
            Err(SystemError {
                cause: OsError(errno),
                ..
            }) if is_transient(errno) && errno != Errno::EAGAIN => Err(errno),
            Err(error) => {
                self.own = None;
                self.warn(service, &error, log);
                Ok(None)
            }
        }
    }

    pub fn warn(&mut self, service: &OsStr, error: &SystemError, log: &mut Log) {
        if !self.has_warned {
            self.has_warned = true;
            warn!(
                log,
                "{}: kill = tree acts as kill = group: {error}",
                escaped(service)
            );
        }
    }
}

/// The keys keep apart the services of several perpds in one cgroup, even if those share a directory.
fn cgroup_name(service: &OsStr, key: ServiceKey) -> String {
    let plain = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() || byte == b'-' {
            char::from(byte)
        } else {
            '_'
        }
    };
    let name: String = service
        .as_encoded_bytes()
        .iter()
        .take(MAX_NAME_LEN)
        .map(plain)
        .collect();
    let base = fs::metadata(".").map_or(key, |base| ServiceKey::from(&base));
    format!(
        "perp-{name}.{}.{}.{}.{}",
        base.device, base.inode, key.device, key.inode
    )
}

/// Each process gets it once. Main may be outside the cgroup: it has yet to join, or could not.
pub(crate) fn signal(main: Pid, cgroup: Option<&Cgroup>, signal: SignalNumber) -> nix::Result<()> {
    let members = cgroup.map(Cgroup::members).unwrap_or_default();
    let has_joined = members.contains(&main);
    for member in members.into_iter().filter(|&member| member != main) {
        // It may have ended since it was listed.
        let _ = member.signal(signal);
    }
    if has_joined {
        main.signal(signal)
    } else {
        main.signal_group(signal)
    }
}
