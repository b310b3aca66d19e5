//! Telling a traditional init to start perpboot.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::setup::say;
use crate::cli::{Failure, warn};
use crate::text::{Context, shell_word};

const INITTAB: &str = "/etc/inittab";
const RC_LOCAL: &str = "/etc/rc.local";

pub(super) fn install(perpboot: &Path, base: &Path) -> Result<(), Failure> {
    let Some(path) = [INITTAB, RC_LOCAL].into_iter().find(|path| Path::new(path).exists()) else {
        return Err(Failure::refusal(format_args!(
            "the base is ready, but there is neither {INITTAB} nor {RC_LOCAL}; \
             have your init start perpboot, as perp-setup(8) shows"
        )));
    };
    let old = fs::read(path).context(format_args!("cannot read {path}"))?;
    if words(&old).any(|word| word == b"perpboot") {
        say(format_args!("{path} names perpboot already"));
        return Ok(());
    }
    let [perpboot, base] = [perpboot, base].map(|path| shell_word(path.as_os_str()));
    if path == INITTAB && (perpboot.contains(&b'\n') || base.contains(&b'\n')) {
        return Err(Failure::refusal(format_args!("a path with a newline cannot go into {INITTAB}")));
    }
    let entry: &[&[u8]] = match path {
        INITTAB => &[b"PB:12345:respawn:", &perpboot, b" -x ", &base, b"\n"],
        _ => &[b"if [ -x ", &perpboot, b" ]; then\n    ", &perpboot, b" -d ", &base, b"\nfi\n"],
    };
    let ending: &[u8] = if old.is_empty() || old.ends_with(b"\n") { b"" } else { b"\n" };
    append(path, &[ending, &entry.concat()].concat()).context(format_args!("cannot add to {path}"))?;
    say(format_args!("added perpboot to {path}"));
    if path == RC_LOCAL && old.split(|&byte| byte == b'\n').any(|line| line.starts_with(b"exit")) {
        warn(format_args!("{RC_LOCAL} has an exit before the new lines; move them above it"));
    }
    Ok(())
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| !byte.is_ascii_alphanumeric())
}

/// All or nothing: half a line could keep the system from booting.
fn append(path: &str, text: &[u8]) -> io::Result<()> {
    let mut file = File::options().append(true).open(path)?;
    let len = file.metadata()?.len();
    file.write_all(text).and_then(|()| file.sync_all()).inspect_err(|_| drop(file.set_len(len)))
}
