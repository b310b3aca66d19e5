//! Thousands of restarts and activations leak no memory, descriptors or state file space in perpd.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use perp::client::Client;

use super::{state_file, trial_size};
use crate::support::{Base, Daemon, SLEEP, Service, procfs, until};

/// Starts perpd without glibc's cache of freed blocks. That cache is bounded, but it fills so slowly
/// that it would look like a leak.
fn start(base: &Base) -> Daemon<'_> {
    Daemon::with_stderr(
        base,
        base.tool("perpd")
            .env("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0"),
        Stdio::null(),
    )
}

/// The resources that perpd holds while it is idle.
#[derive(Debug)]
struct Usage {
    kilobytes: usize,
    descriptors: usize,
    state_file_bytes: u64,
}

/// Compares perpd's usage after a tenth of the work with its usage after all of it.
/// `work_until(n)` must return once `n` units of work are done in all.
fn assert_no_growth(
    base: &Base,
    perpd: &Daemon,
    unit: &str,
    total: usize,
    mut work_until: impl FnMut(usize),
) {
    let mut usage_after = |count| {
        work_until(count);
        until(|| procfs::waits_without_timeout(perpd.pid()));
        let usage = Usage {
            state_file_bytes: fs::metadata(state_file(base)).unwrap().len(),
            kilobytes: procfs::private_kilobytes(perpd.pid()),
            descriptors: procfs::descriptors(perpd.pid()).len(),
        };
        println!("after {count} {unit}: {usage:?}");
        usage
    };
    let early = usage_after(total / 10);
    let late = usage_after(total);
    assert!(late.kilobytes <= early.kilobytes + 64);
    assert_eq!(late.descriptors, early.descriptors);
    assert!(late.state_file_bytes <= 4 * early.state_file_bytes);
}

/// Settings that together make perpd use each kind of per-service resource.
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
            .map(|details| details.restarts as usize)
            .sum::<usize>()
    };
    assert_no_growth(
        &base,
        &perpd,
        "restarts",
        trial_size(1000, 100_000),
        |count| {
            for service in &services {
                perpd.send_command(service, 'u');
            }
            while restarts() < count {
                let seen = restarts();
                until(|| restarts() > seen);
            }
            for service in &services {
                perpd.send_command(service, 'd');
            }
        },
    );
}

#[test]
fn activations_leak_no_memory_descriptors_or_state_file_space() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).logged().inactive(), 20);
    for (service, conf) in services.iter().zip(CONFS.iter().cycle()) {
        service.set_conf(conf);
    }
    services[4].set_conf("needs = copy0000");
    let perpd = start(&base);
    let is_running = |service: &Service| {
        perpd
            .status(service)
            .is_some_and(|status| status.main.pid.is_some())
    };
    let is_removed = |service: &Service| perpd.status(service).is_none();
    let mut done = 0;
    assert_no_growth(
        &base,
        &perpd,
        "activations",
        trial_size(200, 10_000),
        |count| {
            while done < count {
                for service in &services {
                    service.set_active(true);
                }
                perpd.rescan();
                until(|| services.iter().all(is_running));

                for service in &services {
                    service.set_active(false);
                }
                perpd.rescan();
                until(|| services.iter().all(is_removed));
                done += services.len();
            }
        },
    );
}
