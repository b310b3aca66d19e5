//! Restarts and activations by the thousand leave nothing behind in perpd.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use perp::client::Client;

use super::{state_file, trial_size};
use crate::support::{Base, Daemon, SLEEP, Service, procfs, until};

/// glibc's cache of freed blocks is bounded, but fills so slowly that it would look like a leak.
fn start(base: &Base) -> Daemon<'_> {
    Daemon::with_stderr(
        base,
        base.tool("perpd")
            .env("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0"),
        Stdio::null(),
    )
}

/// Measures after a tenth of the work, and after all of it.
fn assert_no_growth(
    base: &Base,
    perpd: &Daemon,
    what: &str,
    total: usize,
    mut work: impl FnMut(usize),
) {
    let [early, late] = [total / 10, total].map(|count| {
        work(count);
        until(|| procfs::waits_without_timeout(perpd.pid()));
        let record = fs::metadata(state_file(base)).unwrap().len();
        (
            procfs::private_kilobytes(perpd.pid()),
            procfs::descriptors(perpd.pid()).len(),
            record,
        )
    });
    println!(
        "KB, descriptors and bytes of record after {} {what}: {early:?}; after {total}: {late:?}",
        total / 10
    );
    assert!(
        late.0 <= early.0 + 64 && late.1 == early.1 && late.2 <= 4 * early.2,
        "{early:?}, then {late:?}"
    );
}

const CONFS: [&str; 4] = [
    "",
    "ready = notify\nwatchdog = 1h",
    "ready = fd:5\nlisten = unix:socket",
    "kill = group\nstderr = log",
];

#[test]
fn restarts_leak_no_memory_descriptors_or_state_file_space() {
    let base = Base::new();
    let service = |(number, conf): (usize, &str)| {
        let service = base
            .directory(number.to_string())
            .conf(&format!("restart-delay = 0\n{conf}"))
            .with("flag.down");
        symlink("/bin/true", service.file("rc.main")).unwrap();
        service.logged()
    };
    let services: Vec<_> = CONFS.into_iter().enumerate().map(service).collect();
    let perpd = start(&base);
    let restarts = || {
        Client::connect(&base.path)
            .unwrap()
            .list()
            .unwrap()
            .iter()
            .map(|it| it.restarts as usize)
            .sum::<usize>()
    };
    assert_no_growth(
        &base,
        &perpd,
        "restarts",
        trial_size(1000, 100_000),
        |count| {
            services
                .iter()
                .for_each(|service| perpd.order(service, 'u'));
            while restarts() < count {
                let seen = restarts();
                until(|| restarts() > seen);
            }
            services
                .iter()
                .for_each(|service| perpd.order(service, 'd'));
        },
    );
}

#[test]
fn activations_leak_no_memory_descriptors_or_state_file_space() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).logged().inactive(), 20);
    services
        .iter()
        .zip(CONFS.iter().cycle())
        .for_each(|(service, conf)| service.set_conf(conf));
    services[4].set_conf("needs = copy0000");
    let perpd = start(&base);
    let set_all = |active: bool| {
        services
            .iter()
            .for_each(|service| service.set_active(active));
        perpd.rescan();
        let is_through = |service: &Service| {
            perpd.status(service).map(|it| it.main.pid.is_some()) == active.then_some(true)
        };
        until(|| services.iter().all(is_through));
    };
    let mut done = 0;
    assert_no_growth(
        &base,
        &perpd,
        "activations",
        trial_size(200, 10_000),
        |count| {
            while done < count {
                [true, false].into_iter().for_each(set_all);
                done += services.len();
            }
        },
    );
}
