//! Measures how much a chain of runtools adds to a start.

use std::fs;

use crate::report::Report;
use crate::rig::time;
use crate::suites::{Suite, SuiteKind};

pub fn run(suites: &[Suite], report: &mut Report) {
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join("env"), "PORT=80\nMODE=production\n").unwrap();
    let mut perps: Vec<_> = suites
        .iter()
        .filter(|suite| matches!(suite.kind, SuiteKind::Ours | SuiteKind::Perp))
        .collect();
    report.compare(
        ["A chain of three runtools, ms"],
        2001,
        &mut perps,
        |suite| {
            [time(&mut suite.command(
                "runenv env runlimit -c0 runtool -m22 /bin/true",
                scratch.path(),
            ))]
        },
    );
}
