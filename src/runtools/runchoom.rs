//! runchoom: runs a program with a changed score for the out-of-memory (OOM) killer.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::{env, process};

use clap::Parser;

use super::operands;
use crate::cli::{self, Checked, CliResult, CommandLine, Failure, Program, checked};
use crate::error::Context;
use crate::text::{decimal, escaped};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runchoom");

const USAGE: &str = "runchoom [-hV] [-ev] [-b base] [-k key] [-p pid] [-s text] program [arg ...]";

const NOTES: &str = "It writes the text to base/pid/key. By default the program is never killed.";

/// Run a program with a changed score for the out-of-memory killer.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Where procfs is mounted [default: $CHOOM_BASE, else /proc]
    #[arg(short, long, value_name = "DIR")]
    base: Option<OsString>,
    /// The file to write [default: $CHOOM_KEY, else oom_score_adj]
    #[arg(short, long, value_name = "NAME")]
    key: Option<OsString>,
    /// The process [default: the program]
    #[arg(short, long, value_name = "PID", value_parser = checked(parse_pid))]
    pid: Option<Checked<u64>>,
    /// From -17 (never kill) to 15 (kill first) [default: $CHOOM_SET, else -17]
    #[arg(short, long, value_name = "TEXT")]
    set: Option<OsString>,
    /// If the write fails, do not run the program
    #[arg(short = 'e', long)]
    strict: bool,
    /// Report the outcome
    #[arg(short, long)]
    verbose: bool,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

const PROC: &str = "/proc";

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([], invocation) = operands(&self.operands, [])?;
        let setting = |option: Option<OsString>, variable| option.or_else(|| env::var_os(variable));
        let base = PathBuf::from(setting(self.base, "CHOOM_BASE").unwrap_or_else(|| PROC.into()));
        if !base.is_absolute() {
            return Err(Failure::usage(format_args!(
                "the base must begin with /, but is '{}'",
                escaped(&base)
            )));
        }
        let directory = match self.pid.unwrap_or(Ok(0))? {
            // If /proc belongs to another PID namespace, our pid means another process there.
            0 if base == Path::new(PROC) => base.join("self"),
            0 => base.join(process::id().to_string()),
            pid => base.join(pid.to_string()),
        };
        let text = setting(self.set, "CHOOM_SET").unwrap_or_else(|| "-17".into());
        let (path, text) = choose_file(&directory, setting(self.key, "CHOOM_KEY"), text);

        let opened = File::options()
            .write(true)
            .truncate(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(&path);
        let written =
            opened.and_then(|mut file| file.write_all(&[text.as_bytes(), b"\n"].concat()));
        match written.context(format_args!(
            "cannot write {} to {}",
            escaped(&text),
            escaped(&path)
        )) {
            Err(error) if self.strict => return Err(error.into()),
            _ if !self.verbose => {}
            Err(error) => cli::warn(error),
            Ok(()) => cli::eprint(
                format!("runchoom: wrote {} to {}\n", escaped(&text), escaped(&path)).as_bytes(),
            ),
        }
        invocation.execute()
    }
}

fn parse_pid(text: &OsStr) -> Result<u64, String> {
    decimal(text).ok_or_else(|| "a whole number".to_owned())
}

/// Returns the file and the text to write to it. `oom_adj` is obsolete, so without an explicit key
/// `oom_score_adj` is preferred, and the value is scaled as the kernel would scale it.
fn choose_file(directory: &Path, key: Option<OsString>, text: OsString) -> (PathBuf, OsString) {
    if let Some(key) = key {
        // `join` would let a key that begins with a slash replace the directory.
        return (
            [directory.as_os_str(), &key].join("/".as_ref()).into(),
            text,
        );
    }
    let score_file = directory.join("oom_score_adj");
    let number = text.to_str().and_then(|text| text.parse::<i32>().ok());
    if number.is_none() || !score_file.exists() {
        return (directory.join("oom_adj"), text);
    }
    match number {
        Some(15) => (score_file, "1000".into()),
        Some(old @ -17..15) => (score_file, (old * 1000 / 17).to_string().into()),
        _ => (directory.join("oom_adj"), text),
    }
}
