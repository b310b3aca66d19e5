//! Compressing an archive with an external program: `$TINYLOG_ZIP`, or else gzip.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::error::{Context, SystemError};
use crate::exec::{Executable, Invocation, Streams};
use crate::sys::environment;
use crate::sys::process::{self, Exit};
use crate::text::escaped;

const DEFAULT_PROGRAM: &str = "/usr/bin/gzip";
/// The compressor's output has this name until it is complete.
const TEMP_FILE: &str = "zipped";

/// A program that compresses its stdin to its stdout. Its exit code can be read only because
/// `LoggerInput::new` has made sure that SIGCHLD is not ignored.
pub(super) struct Compressor(Executable);

impl Compressor {
    pub fn new() -> Result<Self, SystemError> {
        let path = match environment::non_empty("TINYLOG_ZIP") {
            // The leading `./` prevents a search of PATH. An absolute path is unchanged.
            Some(path) => Path::new(".").join(path),
            None => PathBuf::from(DEFAULT_PROGRAM),
        };
        Invocation::new(path).prepare().map(Self)
    }

    /// Creates the file `compressed` from `plain`, which the caller removes. A failed attempt
    /// leaves no file behind, and returns a description of the problem.
    pub fn compress(&self, plain: &str, compressed: &str) -> Result<(), String> {
        let problem = match self.run(plain, compressed) {
            Ok(Exit::Code(0)) => return Ok(()),
            Ok(exit) => format!("{} {exit}", escaped(self.0.name())),
            Err(error) => error.to_string(),
        };
        let _ = fs::remove_file(TEMP_FILE);
        Err(problem)
    }

    fn run(&self, plain: &str, compressed: &str) -> Result<Exit, SystemError> {
        let input = File::open(plain).context("cannot open it")?;
        let _ = fs::remove_file(TEMP_FILE);
        let output = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(TEMP_FILE)
            .context(format_args!("cannot create {TEMP_FILE}"))?;
        let streams = Streams {
            stdin: Some(input.as_fd()),
            stdout: Some(output.as_fd()),
            stderr: None,
        };
        let exit = process::await_exit(self.0.spawn(streams)?)
            .context("cannot wait for the compressor")?;
        if exit == Exit::Code(0) {
            finish_output(&output, compressed)
                .context(format_args!("cannot finish {TEMP_FILE}"))?;
        }
        Ok(exit)
    }
}

/// Syncs the compressor's output and gives it its final name. The output must be on the disk before
/// the caller removes the only other copy.
fn finish_output(output: &File, name: &str) -> io::Result<()> {
    output.sync_all()?;
    output.set_permissions(Permissions::from_mode(0o644))?;
    fs::rename(TEMP_FILE, name)
}
