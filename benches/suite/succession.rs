//! What an upgrade takes, and what the record adds to a start.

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
        [line.map_or(milliseconds(perpd.start_up), |line| base.time(line))]
    });
    report.compare(
        ["Start 1,000, ms"],
        31,
        &mut ["--adopt", "--no-adopt"],
        |option| [milliseconds(base.supervise_with(&[option]).start_up)],
    );
}
