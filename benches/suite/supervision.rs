//! Measures every suite with 200 services, which is the most that perp 2.07 can run.

use std::thread;
use std::time::Duration;

use nix::sys::wait::wait;

use crate::report::{Named, Report, milliseconds};
use crate::rig::{Base, Daemon};
use crate::suites::{Suite, SuiteKind};

pub const SERVICE_COUNT: usize = 200;

/// After this time every suite considers a service to be up, and would restart it without a delay.
pub const SETTLE_TIME: Duration = Duration::from_millis(2500);

const IDLE_TIME: Duration = Duration::from_secs(6);

fn bases(suites: &[Suite]) -> Vec<Named<Base>> {
    suites
        .iter()
        .map(|suite| Named(suite.kind.name(), Base::new(suite, SERVICE_COUNT)))
        .collect()
}

/// Calls `work` while the supervisors of all suites run side by side.
fn with_daemons(suites: &[Suite], work: impl FnOnce(&mut [Named<Daemon>])) {
    let bases = bases(suites);
    let mut daemons: Vec<_> = bases
        .iter()
        .map(|Named(name, base)| Named(name, base.supervise()))
        .collect();
    thread::sleep(SETTLE_TIME);
    work(&mut daemons);
    drop(daemons);
    while wait().is_ok() {}
}

pub fn start_and_stop(suites: &[Suite], report: &mut Report) {
    let mut candidates = bases(suites);
    candidates.push(Named("bare loop", Base::new(&suites[0], SERVICE_COUNT)));
    report.compare(
        ["Start 200, ms", "Stop 200, ms (dinit, loop: no reset)"],
        21,
        &mut candidates,
        |Named(name, base)| {
            if *name == "bare loop" {
                return base.spawn_loop();
            }
            let daemon = base.supervise();
            // runit pauses after a service that has run for less than a second.
            thread::sleep(Duration::from_millis(1200));
            [milliseconds(daemon.start_up), daemon.stop()]
        },
    );
}

pub fn at_rest(suites: &[Suite], report: &mut Report) {
    report.compare(
        ["Private memory at 200, KB"],
        5,
        &mut bases(suites),
        |Named(_, base)| {
            let daemon = base.supervise();
            thread::sleep(Duration::from_millis(500));
            let kilobytes = daemon.private_kilobytes();
            daemon.stop();
            [kilobytes]
        },
    );
    with_daemons(suites, |daemons| {
        let mut candidates: Vec<_> = daemons
            .iter()
            .map(|Named(name, daemon)| Named(name, (daemon, daemon.context_switches())))
            .collect();
        thread::sleep(IDLE_TIME);
        report.compare(
            ["Wake-ups in six idle seconds"],
            1,
            &mut candidates,
            |Named(_, (daemon, before))| [daemon.context_switches() - *before],
        );
    });
}

pub fn clients(suites: &[Suite], report: &mut Report) {
    with_daemons(suites, |daemons| {
        let mut compare = |title, line_for: &dyn Fn(&Base) -> Option<String>| {
            let mut candidates = Vec::new();
            for Named(name, daemon) in daemons.iter() {
                if let Some(line) = line_for(daemon.base) {
                    candidates.push(Named(name, (daemon.base, line)));
                }
            }
            report.compare([title], 1001, &mut candidates, |Named(_, (base, line))| {
                [base.time(line)]
            });
        };
        compare("Status of one, ms", &|base| {
            Some(base.suite.kind.status_of_one().into())
        });
        compare("List 200, ms", &|base| {
            base.suite.kind.status_of_all(&base.names)
        });
        compare("perpctl -q up, ms", &|base| match base.suite.kind {
            SuiteKind::Ours | SuiteKind::Perp => Some("perpctl -q up s00000".into()),
            _ => None,
        });
    });
}

pub fn restart(suites: &[Suite], report: &mut Report) {
    with_daemons(suites, |daemons| {
        report.compare(
            ["KILL to running, ms (dinit: no reset)"],
            SERVICE_COUNT - 1,
            daemons,
            |Named(_, daemon)| {
                // Let the supervisor finish the work of one restart before the next is timed.
                thread::sleep(Duration::from_millis(5));
                [daemon.restart()]
            },
        );
    });
}
