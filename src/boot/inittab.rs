//! `/etc/inittab`, which sysvinit and BusyBox init read in different ways.

use std::fs;
use std::path::Path;

use crate::cli::Failure;
use crate::sys::file_id::FileId;

pub(super) const PATH: &str = "/etc/inittab";

const INIT: &str = "/sbin/init";

/// Other programs that `/sbin/init` may link to. They do not run inittab entries as sysvinit and
/// BusyBox init do.
const OTHER_INITS: [&str; 6] = [
    "systemd",
    "runit-init",
    "openrc-init",
    "dinit",
    "procd",
    "perpinit",
];

/// sysvinit before 3.0 skips an entry whose command is longer.
const MAX_SYSVINIT_COMMAND_LEN: usize = 127;

/// The id of our entry for sysvinit. BusyBox init would read an id as the name of a terminal.
const ID: &[u8] = b"PB";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Sysvinit,
    BusyBox,
}

struct InittabEntry<'a> {
    id: &'a [u8],
    run_levels: &'a [u8],
    action: &'a [u8],
    command: &'a [u8],
}

impl<'a> InittabEntry<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        let line = line.trim_ascii();
        if line.starts_with(b"#") {
            return None;
        }
        let mut fields = line.splitn(4, |&byte| byte == b':');
        Some(Self {
            id: fields.next()?,
            run_levels: fields.next()?,
            action: fields.next()?,
            command: fields.next()?,
        })
    }

    fn is_ours(&self) -> bool {
        self.id == ID && mentions_perpboot(self.command)
    }
}

pub(super) fn mentions_perpboot(text: &[u8]) -> bool {
    text.split(|byte| !byte.is_ascii_alphanumeric())
        .any(|word| word == b"perpboot")
}

fn entries(inittab: &[u8]) -> impl Iterator<Item = InittabEntry<'_>> {
    inittab
        .split(|&byte| byte == b'\n')
        .filter_map(InittabEntry::parse)
}

impl Dialect {
    /// The dialect that this system's init reads. `None` if it reads no inittab.
    pub fn of_this_system(inittab: &[u8]) -> Option<Self> {
        if is_busybox(INIT) {
            return Some(Self::BusyBox);
        }
        let init = fs::canonicalize(INIT).unwrap_or_default();
        if Path::new("/run/systemd/system").is_dir()
            || OTHER_INITS.iter().any(|name| init.ends_with(name))
        {
            return None;
        }
        if let Some(dialect) = Self::of_entries(inittab) {
            return Some(dialect);
        }
        Some(if is_busybox("/proc/1/exe") {
            Self::BusyBox
        } else {
            Self::Sysvinit
        })
    }

    /// Guesses the dialect from the first entry that is valid in only one of the two.
    fn of_entries(inittab: &[u8]) -> Option<Self> {
        for entry in entries(inittab) {
            if entry.id.is_empty() || matches!(entry.action, b"askfirst" | b"restart" | b"shutdown")
            {
                return Some(Self::BusyBox);
            }
            if !entry.run_levels.is_empty() && !entry.is_ours() {
                return Some(Self::Sysvinit);
            }
        }
        None
    }

    /// Builds the inittab line that keeps `command` running. Fails if this init could not read the
    /// line, or if its id is taken.
    pub fn entry(self, command: &[u8], inittab: &[u8]) -> Result<Vec<u8>, Failure> {
        if command.contains(&b'\n') || command.contains(&b'#') {
            return Err(Failure::fatal(format_args!(
                "a path with a newline or a '#' cannot go into {PATH}"
            )));
        }
        if self == Self::BusyBox {
            return Ok([b"::respawn:", command, b"\n"].concat());
        }
        if command.len() > MAX_SYSVINIT_COMMAND_LEN {
            return Err(Failure::fatal(format_args!(
                "the command for {PATH} would be longer than the {MAX_SYSVINIT_COMMAND_LEN} bytes that \
                 every sysvinit reads; use shorter paths"
            )));
        }
        if entries(inittab).any(|entry| entry.id == ID) {
            return Err(Failure::fatal(format_args!(
                "another entry of {PATH} has the id PB; add perpboot under another id, as perp-setup(8) shows"
            )));
        }
        Ok([ID, b":12345:respawn:", command, b"\n"].concat())
    }
}

/// Returns the inittab with our sysvinit entry rewritten for BusyBox. Without such an entry the
/// text is unchanged.
pub(super) fn converted_for_busybox(inittab: &[u8]) -> Vec<u8> {
    let mut converted = Vec::new();
    for line in inittab.split_inclusive(|&byte| byte == b'\n') {
        match InittabEntry::parse(line) {
            Some(entry) if entry.is_ours() => {
                converted.extend([b"::", entry.action, b":", entry.command, b"\n"].concat());
            }
            _ => converted.extend_from_slice(line),
        }
    }
    converted
}

/// True for a symbolic or a hard link to BusyBox.
fn is_busybox(program: &str) -> bool {
    let Ok(target) = fs::canonicalize(program) else {
        return false;
    };
    if target
        .file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"busybox"))
    {
        return true;
    }
    match (fs::metadata(target), fs::metadata("/bin/busybox")) {
        (Ok(file), Ok(busybox)) => FileId::of(&file) == FileId::of(&busybox),
        _ => false,
    }
}
