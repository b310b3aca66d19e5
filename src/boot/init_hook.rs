//! Configuring a traditional init to start perpboot, through `/etc/inittab` or else
//! `/etc/rc.local`.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use super::inittab::{self, Dialect, mentions_perpboot};
use super::progress::report_progress;
use crate::cli::{Failure, warn};
use crate::error::Context;
use crate::sys::ignore_not_found;
use crate::text::shell_word;

const RC_LOCAL: &str = "/etc/rc.local";

pub(super) fn install(perpboot: &Path, base: &Path) -> Result<(), Failure> {
    let read = |path| ignore_not_found(fs::read(path)).context(format_args!("cannot read {path}"));
    let perpboot = shell_word(perpboot.as_os_str());
    let base = shell_word(base.as_os_str());

    let table = read(inittab::PATH)?;
    if let Some(table) = &table
        && let Some(dialect) = Dialect::of_this_system(table)
    {
        return add_to_inittab(table, dialect, &[&perpboot[..], b" -x ", &base].concat());
    }
    if let Some(script) = read(RC_LOCAL)? {
        let lines = [
            b"if [ -x ",
            &perpboot[..],
            b" ]; then\n    ",
            &perpboot,
            b" -d ",
            &base,
            b"\nfi\n",
        ];
        return add_to_rc_local(&script, &lines.concat());
    }
    let problem = match table {
        Some(_) => format!(
            "this init does not read {} and there is no {RC_LOCAL}",
            inittab::PATH
        ),
        None => format!("there is neither {} nor {RC_LOCAL}", inittab::PATH),
    };
    Err(Failure::fatal(format_args!(
        "the base is ready, but {problem}; have your init start perpboot, as perp-setup(8) shows"
    )))
}

fn add_to_inittab(old: &[u8], dialect: Dialect, command: &[u8]) -> Result<(), Failure> {
    let path = inittab::PATH;
    if dialect == Dialect::BusyBox {
        let new = inittab::converted_for_busybox(old);
        if new != old {
            rewrite(path, old, &new).context(format_args!("cannot correct {path}"))?;
            report_progress(format_args!(
                "rewrote the line for perpboot in {path}, so that BusyBox init reads it"
            ));
            return Ok(());
        }
    }
    if report_existing(path, old) {
        return Ok(());
    }
    insert(path, old, old.len(), &dialect.entry(command, old)?)
}

fn add_to_rc_local(old: &[u8], lines: &[u8]) -> Result<(), Failure> {
    if !report_existing(RC_LOCAL, old) {
        let position = start_of_final_exit(old).unwrap_or(old.len());
        insert(RC_LOCAL, old, position, lines)?;
        let mut earlier_lines = old[..position].split(|&byte| byte == b'\n');
        if let Some(command) = earlier_lines.find_map(terminating_command) {
            warn(format_args!(
                "{RC_LOCAL} has an {command} before the new lines; move them above it"
            ));
        }
    }
    if fs::metadata(RC_LOCAL).is_ok_and(|file| file.mode() & 0o111 == 0) {
        warn(format_args!(
            "most systems run {RC_LOCAL} only if it is executable; use 'chmod +x' on it"
        ));
    }
    Ok(())
}

/// Returns "exit" or "exec" if `line` is not indented and ends the script with that command. An
/// `exec` that only redirects does not end the script.
fn terminating_command(line: &[u8]) -> Option<&'static str> {
    if line.starts_with(b"exit") {
        return Some("exit");
    }
    let first_word = line
        .strip_prefix(b"exec ")?
        .trim_ascii()
        .split(u8::is_ascii_whitespace)
        .next()?;
    if first_word.contains(&b'>') || first_word.contains(&b'<') {
        None
    } else {
        Some("exec")
    }
}

/// The offset of the script's last command, if that is an `exit` that does not continue the line
/// before it.
fn start_of_final_exit(script: &[u8]) -> Option<usize> {
    let mut final_exit = None;
    let mut line_start = 0;
    let mut is_continued = false;
    for line in script.split_inclusive(|&byte| byte == b'\n') {
        let text = line.trim_ascii();
        if !text.is_empty() && !text.starts_with(b"#") {
            let is_exit = text.split(|byte| b" \t;".contains(byte)).next() == Some(b"exit");
            final_exit = if is_exit && !is_continued {
                Some(line_start)
            } else {
                None
            };
            is_continued = text.ends_with(b"\\") || text.ends_with(b"&&") || text.ends_with(b"|");
        }
        line_start += line.len();
    }
    final_exit
}

/// Returns true, and tells the user, if the file already mentions perpboot. A comment counts too,
/// because the administrator may have disabled the line on purpose.
fn report_existing(path: &str, text: &[u8]) -> bool {
    if !mentions_perpboot(text) {
        return false;
    }
    let mut lines = text.split(|&byte| byte == b'\n');
    if lines.any(|line| mentions_perpboot(line) && !line.trim_ascii().starts_with(b"#")) {
        report_progress(format_args!("{path} names perpboot already"));
    } else {
        warn(format_args!(
            "{path} names perpboot only in a comment; remove that, and run perp-setup again"
        ));
    }
    true
}

fn insert(path: &str, old: &[u8], position: usize, lines: &[u8]) -> Result<(), Failure> {
    let (before, after) = old.split_at(position);
    let ending: &[u8] = if before.is_empty() || before.ends_with(b"\n") {
        b""
    } else {
        b"\n"
    };
    rewrite(path, old, &[before, ending, lines, after].concat())
        .context(format_args!("cannot add to {path}"))?;
    report_progress(format_args!("added perpboot to {path}"));
    Ok(())
}

/// Changes the file in place, which keeps its owner, mode and links. After a failure it puts `old`
/// back, since half a line could keep the system from booting.
fn rewrite(path: &str, old: &[u8], new: &[u8]) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    let unchanged = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let write = |text: &[u8]| {
        file.write_all_at(&text[unchanged..], unchanged as u64)?;
        file.set_len(text.len() as u64)?;
        file.sync_all()
    };
    let written = write(new);
    if written.is_err() && write(old).is_err() {
        warn(format_args!(
            "cannot restore {path}; check it before the next boot"
        ));
    }
    written
}
