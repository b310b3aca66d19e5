//! tinylog loses no line when one of its system calls fails.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;

use super::{Fault, inject_each_fault, traced};
use crate::support::{Base, Job, procfs, read, until};

/// The scenario: log 90 lines with rotation and compression, and send SIGHUP halfway. Only after an
/// error that is not transient may tinylog exit 111. It is then restarted on the same pipe, as perpd
/// would restart it.
fn run_tinylog(base: &Base, fault: Option<&Fault>) {
    let lines: String = (0..90).map(|number| format!("{number:099}\n")).collect();
    let (output, mut input) = io::pipe().unwrap();
    let start = |mut command: Command| {
        command
            .args(["-z", "-s2000", "-k99", "log"])
            .env("TINYLOG_ZIP", "/bin/cat");
        Job::start(
            command
                .stdin(output.try_clone().unwrap())
                .stderr(base.daemon_log()),
        )
    };
    let directory = base.scratch.path().join("log");
    let mut logger = start(traced(base, "tinylog", fault));
    // Each line has 100 bytes, so the first write ends in the middle of a line.
    input.write_all(&lines.as_bytes()[..4550]).unwrap();
    until(|| !logger.is_running() || logged_text(&directory).len() == 4500);
    if procfs::is_alive(logger.pid()) {
        logger.signal(Signal::SIGHUP);
    }
    input.write_all(&lines.as_bytes()[4550..]).unwrap();
    drop(input);
    match logger.await_exit().code() {
        Some(0) => assert!(logged_text(&directory) == lines),
        Some(111) if fault.is_some_and(|fault| !fault.is_transient()) => {
            assert_eq!(start(base.tool("tinylog")).await_exit().code(), Some(0));
            // The line that the first tinylog was reading when it exited is split in two.
            assert!(logged_text(&directory).replace('\n', "") == lines.replace('\n', ""));
        }
        other => panic!("tinylog exited {other:?}"),
    }
}

/// Returns the text of the archives and of `current`, in order. An archive that tinylog could not
/// remove exists beside its compressed form, and is counted once.
fn logged_text(directory: &Path) -> String {
    let names = fs::read_dir(directory)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let files = names.filter(|name| name.starts_with('_') || name == "current");
    let by_stem: BTreeMap<_, _> = files
        .map(|name| (name.trim_end_matches(".Z").to_owned(), name))
        .collect();
    by_stem
        .values()
        .map(|name| read(directory.join(name)))
        .collect()
}

#[test]
#[ignore = "needs strace"]
fn tinylog_loses_no_line_when_any_one_system_call_fails() {
    inject_each_fault("poll(", run_tinylog);
}

#[test]
#[ignore = "needs strace"]
fn tinylog_keeps_running_when_any_one_read_is_interrupted() {
    // The first reads are the dynamic loader's.
    for occurrence in 2..8 {
        run_tinylog(
            &Base::new(),
            Some(&Fault {
                call: "read".into(),
                error: "EINTR",
                occurrence,
            }),
        );
    }
}
