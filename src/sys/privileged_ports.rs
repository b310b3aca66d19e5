//! The ports that only a process with CAP_NET_BIND_SERVICE can bind in this network namespace.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::ignore_not_found;

pub(crate) enum PrivilegedPorts {
    /// The sysctl file. It is kept open, so that it can be read even when the process is out of
    /// descriptors.
    Setting(File),
    /// Before Linux 4.11 the limit was 1024, and could not be changed.
    Fixed,
    Unknown,
}

impl PrivilegedPorts {
    pub fn open() -> Self {
        let settings = Path::new("/proc/sys/net/ipv4");
        match ignore_not_found(File::open(settings.join("ip_unprivileged_port_start"))) {
            Ok(Some(file)) => Self::Setting(file),
            // The other file shows that the settings are not merely hidden.
            Ok(None) if settings.join("ip_local_port_range").exists() => Self::Fixed,
            Ok(None) | Err(_) => Self::Unknown,
        }
    }

    /// The lowest port that any user can bind now, in IPv4 and IPv6. Returns 0 if the setting
    /// cannot be read.
    pub fn limit(&self) -> u16 {
        match self {
            Self::Setting(file) => {
                let mut text = [0; 16];
                let Ok(len) = file.read_at(&mut text, 0) else {
                    return 0;
                };
                String::from_utf8_lossy(&text[..len])
                    .trim()
                    .parse()
                    .unwrap_or(0)
            }
            Self::Fixed => 1024,
            Self::Unknown => 0,
        }
    }
}
