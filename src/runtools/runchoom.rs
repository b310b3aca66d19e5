//! runchoom: runs a program that the out-of-memory killer is to spare, or to prefer.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::{env, process};

use super::operands;
use crate::cli::{self, Arguments, Failure, Outcome, Program, flag, number, option};
use crate::text::{Context, shown};

pub(crate) const PROGRAM: Program = Program {
    name: "runchoom",
    about: "Run a program with a new standing before the out-of-memory killer.",
    usage: "runchoom [-hV] [-ev] [-b base] [-k key] [-p pid] [-s text] program [arg ...]",
    notes: "It writes the text to base/pid/key. By default that exempts the program.",
    options: || {
        vec![
            option('b', "base", "DIR", "Where the process files are [default: $CHOOM_BASE, else /proc]"),
            option('k', "key", "NAME", "The file to write [default: $CHOOM_KEY, else oom_adj]"),
            option('p', "pid", "PID", "The process [default: the program]"),
            option('s', "set", "TEXT", "From -17, never, to 15, first [default: $CHOOM_SET, else -17]"),
            flag('e', "strict", "If that fails, do not run the program"),
            flag('v', "verbose", "Report the outcome"),
        ]
    },
    body: run,
};

const PROC: &str = "/proc";

fn run(arguments: &Arguments) -> Outcome {
    let ([], invocation) = operands(arguments, [])?;
    let setting = |option, variable| arguments.value(option).cloned().or_else(|| env::var_os(variable));
    let base = PathBuf::from(setting("base", "CHOOM_BASE").unwrap_or_else(|| PROC.into()));
    if !base.is_absolute() {
        return Err(Failure::usage(format_args!("the base must begin with /, unlike '{}'", shown(&base))));
    }
    let folder = match arguments.value("pid").map_or(Ok(0), |pid| number("the pid", pid, u64::MAX))? {
        // If /proc is another namespace's, our number there is someone else's.
        0 if base == Path::new(PROC) => base.join("self"),
        0 => base.join(process::id().to_string()),
        pid => base.join(pid.to_string()),
    };
    let text = setting("set", "CHOOM_SET").unwrap_or_else(|| "-17".into());
    let (path, text) = choose_file(&folder, setting("key", "CHOOM_KEY"), text);

    let opened = File::options().write(true).truncate(true).custom_flags(libc::O_NONBLOCK).open(&path);
    let written = opened.and_then(|mut file| file.write_all(&[text.as_bytes(), b"\n"].concat()));
    match written.context(format_args!("cannot write {} to {}", shown(&text), shown(&path))) {
        Err(error) if arguments.flag("strict") => return Err(error.into()),
        _ if !arguments.flag("verbose") => {}
        Err(error) => cli::warn(error),
        Ok(()) => cli::remark(format!("runchoom: wrote {} to {}\n", shown(&text), shown(&path)).as_bytes()),
    }
    invocation.execute()
}

/// `oom_adj` is obsolete, so its successor is preferred, in the scale that the kernel converts to.
fn choose_file(folder: &Path, key: Option<OsString>, text: OsString) -> (PathBuf, OsString) {
    if let Some(key) = key {
        // `join` would let a key that begins with a slash replace the folder.
        return ([folder.as_os_str(), &key].join("/".as_ref()).into(), text);
    }
    let successor = folder.join("oom_score_adj");
    match text.to_str().and_then(|text| text.parse::<i32>().ok()).filter(|_| successor.exists()) {
        Some(15) => (successor, "1000".into()),
        Some(old @ -17..15) => (successor, (old * 1000 / 17).to_string().into()),
        _ => (folder.join("oom_adj"), text),
    }
}
