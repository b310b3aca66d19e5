//! Tests of the loggers tinylog and sissylog, and the helpers that they share. tinylog writes to
//! the file `current`, and rotates it into an *archive*, whose name is `_`, a timestamp and a
//! suffix.

mod archive_order;
mod directory;
mod io_errors;
mod lines;
mod removal;
mod schedule;
mod signals;
mod sissylog;
mod stdout;
mod unfinished_lines;

use std::fs;
use std::io::{self, PipeReader, PipeWriter, Write};
use std::ops::Range;
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::support::{Job, Shell, until};

/// Returns one line of 100 bytes for each number.
fn numbered_lines(numbers: Range<usize>) -> String {
    numbers.map(|number| format!("{number:099}\n")).collect()
}

/// Returns the sorted names of the archives in the directory `log`.
fn archives(sh: &Shell) -> Vec<String> {
    let names = fs::read_dir(sh.path("log"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> = names
        .filter_map(|name| name.into_string().ok())
        .filter(|name| name.starts_with('_'))
        .collect();
    names.sort();
    names
}

/// Returns the part after the timestamp in the name of each archive.
fn suffixes(sh: &Shell) -> Vec<String> {
    archives(sh)
        .iter()
        .map(|name| name[23..].to_owned())
        .collect()
}

/// Returns the text of each archive, and then that of `current`.
fn contents(sh: &Shell) -> Vec<String> {
    archives(sh)
        .into_iter()
        .chain(["current".into()])
        .map(|name| sh.read(&format!("log/{name}")))
        .collect()
}

/// Runs tinylog on the directory `log` until it has read all of `input`.
#[track_caller]
fn log(sh: &Shell, options: &str, input: impl AsRef<[u8]>) {
    sh.write("input", input);
    assert_eq!(sh.output(&format!("tinylog {options} log < input")), "");
}

/// A pipe that outlives its readers, as perpd's does.
struct Pipe {
    output: PipeReader,
    input: Option<PipeWriter>,
}

impl Pipe {
    fn new() -> Self {
        let (output, input) = io::pipe().unwrap();
        Self {
            output,
            input: Some(input),
        }
    }

    fn start(&self, sh: &Shell, command: &str) -> Job {
        Job::start(
            sh.command(&format!("exec 2>>stderr; exec {command}"))
                .stdin(self.output.try_clone().unwrap()),
        )
    }

    fn send(&self, text: &str) {
        self.input
            .as_ref()
            .unwrap()
            .write_all(text.as_bytes())
            .unwrap();
    }

    #[track_caller]
    fn await_empty(&self) {
        until(|| {
            poll(
                &mut [PollFd::new(self.output.as_fd(), PollFlags::POLLIN)],
                PollTimeout::ZERO,
            ) == Ok(0)
        });
    }

    /// Closes the write end, and asserts that `logger` exits 0.
    #[track_caller]
    fn finish(&mut self, logger: &mut Job) {
        self.input = None;
        assert_eq!(logger.await_exit().code(), Some(0));
    }
}

/// Starts tinylog on the directory `log`, and waits until it has written the line `first`.
fn start_tinylog(sh: &Shell, options: &str) -> (Pipe, Job) {
    let pipe = Pipe::new();
    let logger = pipe.start(sh, &format!("tinylog {options} log"));
    pipe.send("first\n");
    sh.await_text("log/current", "first\n");
    (pipe, logger)
}
