//! What an upgrade takes, and what the record adds to a start.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::rig::Base;
use crate::{compare, milliseconds};

const SERVICES: usize = 1000;

pub fn run(suites: &[&Path]) {
    let (ours, base) = (suites[0], Base::new(SERVICES));
    compare("upgrade with 1,000, ms (other: their start)", 15, &[true, false], |&upgrades| {
        let perpd = base.supervise(ours);
        if !upgrades {
            return milliseconds(perpd.start_up);
        }
        let (mut perpctl, began) = (Command::new(ours.join("perpctl")), Instant::now());
        assert!(perpctl.arg("-qb").arg(base.directory.path()).arg("reexec").status().unwrap().success());
        milliseconds(began.elapsed())
    });
    compare("start 1,000, ms (other: with --no-adopt)", 31, &["--adopt", "--no-adopt"], |option| {
        milliseconds(base.supervise_with(ours, &[option]).start_up)
    });
}
