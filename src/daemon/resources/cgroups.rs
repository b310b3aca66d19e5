//! `kill = tree`: creating a cgroup for each run of a main process, and signalling its members.
//! Where no cgroup can be created, the process group is used instead.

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

/// How many bytes of a service's name are used in the name of its cgroup.
const MAX_NAME_LEN: usize = 64;

#[derive(Default)]
pub(crate) struct Cgroups {
    /// perpd's own cgroup, under which those of the services are created.
    own: Option<Cgroup>,
    has_warned: bool,
}

impl Cgroups {
    /// Creates a service's cgroup, or returns `None` if cgroups are unavailable. Fails only with a
    /// transient error. Every start tries again, because a service may have mounted cgroup2
    /// meanwhile.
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
        match own.and_then(|own| {
            self.own
                .insert(own)
                .create_child(&cgroup_name(service, key))
        }) {
            Ok(cgroup) => Ok(Some(cgroup)),
            // EAGAIN here means that the limit on the number of cgroups is reached, which is not
            // transient.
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

    /// Warns that `kill = tree` is not in effect, once for all services.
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

/// The name includes the keys of the base and of the service, so that several perpds in one cgroup
/// use different names even if they share a service directory.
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

/// Sends the signal once to each process. The main process may be outside the cgroup, because it
/// has not joined yet or could not join.
pub(crate) fn signal(main: Pid, cgroup: Option<&Cgroup>, signal: SignalNumber) -> nix::Result<()> {
    let members = cgroup.map(Cgroup::members).unwrap_or_default();
    let has_joined = members.contains(&main);
    for member in members.into_iter().filter(|&member| member != main) {
        // The member may have exited since it was listed.
        let _ = member.signal(signal);
    }
    if has_joined {
        main.signal(signal)
    } else {
        main.signal_group(signal)
    }
}
