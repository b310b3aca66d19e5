//! What a chain of runtools adds to a start.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::{compare, milliseconds};

pub fn run(suites: &[&Path]) {
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join("env"), "PORT=80\nMODE=production\n").unwrap();
    compare("runenv runlimit runtool true, ms (other: the peer)", 2000, suites, |suite| {
        let mut chain = Command::new(suite.join("runenv"));
        chain.arg(scratch.path().join("env")).arg(suite.join("runlimit")).arg("-c0");
        chain.arg(suite.join("runtool")).args(["-m22", "/bin/true"]);
        let began = Instant::now();
        assert!(chain.status().unwrap().success());
        milliseconds(began.elapsed())
    });
}
