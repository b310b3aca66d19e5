//! Measures 10,000 services, which of the peers only dinit can run, and checks that a query or a
//! restart costs no more among that many.

use std::time::{Duration, Instant};
use std::{fs, thread};

use perp::client::Client;
use perp::proto::ServiceKey;

use crate::report::{Named, Report, milliseconds};
use crate::rig::Base;
use crate::suites::{Suite, SuiteKind};
use crate::supervision::SETTLE_TIME;

const LARGE_SERVICE_COUNT: usize = 10_000;

pub fn run(suites: &[Suite], report: &mut Report) {
    let capable = suites
        .iter()
        .filter(|suite| matches!(suite.kind, SuiteKind::Ours | SuiteKind::Dinit));
    let mut bases: Vec<_> = capable
        .map(|suite| Named(suite.kind.name(), Base::new(suite, LARGE_SERVICE_COUNT)))
        .collect();
    report.compare(
        ["Private memory at 10,000, KB"],
        1,
        &mut bases,
        |Named(_, base)| {
            let daemon = base.supervise();
            thread::sleep(SETTLE_TIME);
            [daemon.private_kilobytes()]
        },
    );

    let mut candidates: Vec<_> = bases
        .iter()
        .map(|Named(name, base)| Named(name, Some(base)))
        .collect();
    candidates.push(Named("bare loop", None));
    report.compare(
        ["Start 10,000, ms"],
        5,
        &mut candidates,
        |Named(_, base)| match base {
            Some(base) => [milliseconds(base.supervise().start_up)],
            None => {
                let Named(_, ours) = &bases[0];
                let [start, _stop] = ours.spawn_loop();
                [start]
            }
        },
    );

    let [thousand, hundred] = [1000, 100].map(|count| Base::new(&suites[0], count));
    events(
        [
            ("of 10,000", &bases[0].1),
            ("of 1,000", &thousand),
            ("of 100", &hundred),
        ],
        report,
    );
}

fn events(bases: [(&'static str, &Base); 3], report: &mut Report) {
    let mut candidates = bases.map(|(name, base)| {
        let keys = base
            .names
            .iter()
            .map(|name| ServiceKey::from(&fs::metadata(base.path().join(name)).unwrap()));
        Named(
            name,
            (
                base.supervise(),
                keys.cycle(),
                Client::connect(base.path()).unwrap(),
            ),
        )
    });
    thread::sleep(SETTLE_TIME);
    report.compare(
        ["A query for one, ms"],
        5001,
        &mut candidates,
        |Named(_, (_, keys, client))| {
            let key = keys.next().unwrap();
            let began = Instant::now();
            client.query(key).unwrap();
            [milliseconds(began.elapsed())]
        },
    );
    report.compare(
        ["KILL to running again of one, ms"],
        301,
        &mut candidates,
        |Named(_, (daemon, ..))| {
            // With this pause, even among 100 services each runs for over a second between kills,
            // so that perpd restarts it without a delay.
            thread::sleep(Duration::from_millis(15));
            [daemon.restart()]
        },
    );
}
