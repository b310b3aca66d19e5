//! Measures how long an upgrade takes, and how much the state file adds to a start.

use crate::report::{Named, Report, milliseconds};
use crate::rig::Base;
use crate::suites::Suite;

pub fn run(suites: &[Suite], report: &mut Report) {
    let base = Base::new(&suites[0], 1000);
    let mut steps = [
        Named("their upgrade", Some("perpctl reexec")),
        Named("their start", None),
    ];
    report.compare(["1,000 services, ms"], 15, &mut steps, |Named(_, line)| {
        let perpd = base.supervise();
        match line {
            Some(line) => [base.time(line)],
            None => [milliseconds(perpd.start_up)],
        }
    });
    report.compare(
        ["Start 1,000, ms"],
        31,
        &mut ["--adopt", "--no-adopt"],
        |option| [milliseconds(base.supervise_with(&[option]).start_up)],
    );
}
