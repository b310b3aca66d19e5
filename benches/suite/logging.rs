//! Measures how fast lines go from a pipe into files on tmpfs.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::report::{Named, Report};
use crate::suites::{Suite, SuiteKind};

const MEGABYTES: usize = 200;

pub fn run(suites: &[Suite], report: &mut Report) {
    let megabyte: String = (0..10_000)
        .map(|number| format!("{number:x<99}\n"))
        .collect();
    let logger = |kind| match kind {
        SuiteKind::Ours | SuiteKind::Perp => Some("tinylog -t -k99 -s16000000 ."),
        SuiteKind::S6 => Some("s6-log -b n99 s16000000 t ."),
        SuiteKind::Nitro | SuiteKind::Dinit | SuiteKind::Runit => None,
    };
    let mut candidates = Vec::new();
    for suite in suites {
        if let Some(line) = logger(suite.kind) {
            candidates.push(Named(suite.kind.name(), Some((suite, line))));
        }
    }
    candidates.push(Named("cat", None));
    report.compare(
        ["Logging, MB/s (more is better)"],
        11,
        &mut candidates,
        |Named(_, logger)| {
            let scratch = tempfile::tempdir_in("/dev/shm").unwrap();
            let mut command = match logger {
                Some((suite, line)) => suite.command(line, scratch.path()),
                None => Command::new("cat"),
            };
            command
                .stdin(Stdio::piped())
                .stdout(File::create(scratch.path().join("output")).unwrap());
            let began = Instant::now();
            let mut logger = command.spawn().unwrap();
            let mut input = logger.stdin.as_ref().unwrap();
            for _ in 0..MEGABYTES {
                input.write_all(megabyte.as_bytes()).unwrap();
            }
            assert!(logger.wait().unwrap().success());
            let took = began.elapsed();
            let files = fs::read_dir(scratch.path())
                .unwrap()
                .map(|entry| entry.unwrap().metadata().unwrap().len());
            assert!(
                files.sum::<u64>() >= (MEGABYTES * megabyte.len()) as u64,
                "{command:?} has lost lines"
            );
            [MEGABYTES as f64 / took.as_secs_f64()]
        },
    );
}
