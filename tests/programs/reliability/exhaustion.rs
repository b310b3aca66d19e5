//! Supervision continues while a resource is exhausted, and perpd recovers afterwards.
//!
//! The `shortages` module has more tests of running out of processes and descriptors.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::{run_in_namespaces, trial_size};
use crate::support::{
    Base, Daemon, RunResult, SLEEP, Shell, assert_contains, procfs, program, until, wire,
};

#[test]
#[ignore = "needs mount namespaces"]
fn a_full_control_directory_only_delays_the_state_file() {
    let sh = Shell::new();
    let web = sh.base.service("web", SLEEP).conf("restart-delay = 0");
    run_in_namespaces(
        &sh,
        "mkdir .control; mount -t tmpfs -o size=64k tmpfs .control; head -c 64k /dev/zero > .control/ballast
        perpd 2> .log & perpd=$!
        await 'grep -q \"cannot write .control/perpd.state: No space\" .log'
        perpctl restart web; perpctl reexec; perpctl restart web
        rm .control/ballast; await 'grep -q \"is whole again\" .log'
        kill -9 $perpd; perpd 2>> .log & perpd=$!
        await 'grep -q \"web: adopted\" .log'",
    );
    assert_eq!(web.starts(), 3);
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_control_directory_that_turns_read_only_stops_no_restart() {
    let sh = Shell::new();
    let web = sh
        .base
        .service("web", &format!("echo $$ > pid; {SLEEP}"))
        .conf("restart-delay = 0");
    run_in_namespaces(
        &sh,
        "perpd 2> .log & perpd=$!; await '[ -s web/pid ]'
        mount -t tmpfs -o ro tmpfs .control; kill -HUP $perpd
        await 'grep -q \"cannot write .control/perpd.state: Read-only\" .log'
        kill $(cat web/pid); await '[ $(wc -l < web/calls) = 3 ]'
        umount .control; await 'grep -q \"is whole again\" .log'; perpctl status
        kill -9 $perpd; perpd 2>> .log & perpd=$!
        await 'grep -q \"web: adopted\" .log'",
    );
    assert_eq!(web.starts(), 2);
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_full_log_disk_blocks_only_its_service_and_loses_no_line_across_a_crash() {
    let sh = Shell::new();
    sh.base
        .service("web", &format!("seq 1 40000; {SLEEP}"))
        .logger("exec tinylog -s 999999 ../.disk/log");
    sh.base.service("other", SLEEP);
    run_in_namespaces(
        &sh,
        "mkdir .disk; mount -t tmpfs -o size=512k tmpfs .disk; head -c 480k /dev/zero > .disk/ballast
        perpd 2> .log & perpd=$!; await 'grep -q ENOSPC .log'
        perpctl reexec; kill -9 $perpd; perpd 2>> .log & perpd=$!
        await 'grep -q \"web: adopted\" .log'; perpctl restart other
        rm .disk/ballast; await 'grep -q 40000 .disk/log/current'; seq 1 40000 | cmp - .disk/log/current",
    );
}

#[test]
fn an_upgrade_without_descriptors_or_processes_is_refused() {
    for (limit, cause) in [("nofile", "(EMFILE)"), ("nproc", "(EAGAIN)")] {
        let base = Base::new();
        let web = base.service("web", SLEEP);
        base.chown_to_unprivileged_user();
        let perpd = Daemon::from(&base, &mut base.unprivileged_tool("perpd"));
        let main = perpd.await_sleep(&web);
        let stream = perpd.connect();
        wire::ask(&stream, &wire::packet(b'H', b"perp\x01"));
        let prlimit = |option: &str| {
            RunResult::of(
                base.unprivileged("prlimit")
                    .arg(format!("--pid={}", perpd.pid()))
                    .args(option.split(' ')),
            )
        };
        let usual = prlimit(&format!("--{limit} --raw --noheadings --output=SOFT")).stdout;
        prlimit(&format!("--{limit}=0:"));
        assert_eq!(wire::ask(&stream, &wire::packet(b'X', &[])), wire::code(0));
        assert_contains(
            &String::from_utf8_lossy(&wire::receive(&stream).unwrap()),
            cause,
        );
        prlimit(&format!("--{limit}={}:", usual.trim()));
        assert_eq!(
            (base.run("perpctl reexec").code, perpd.await_sleep(&web)),
            (0, main)
        );
    }
}

#[test]
fn a_flood_of_clients_keeps_no_service_from_restarting() {
    let base = Base::new();
    let crashers = base.copies(&base.service("model", "exit 0").inactive(), 4);
    for crasher in &crashers {
        crasher.set_conf("restart-delay = 0");
    }
    let perpd = Daemon::from(
        &base,
        base.command("prlimit")
            .arg("--nofile=128")
            .arg(program("perpd")),
    );
    let requests = [
        wire::packet(b'H', b"perp\x01"),
        wire::packet(b'U', &[]),
        wire::packet(b'L', &[]),
        wire::query(&crashers[0]),
    ];
    let burst = requests.concat().repeat(40);
    let clients = AtomicUsize::new(0);
    let restarts = trial_size(50, 5000);
    let is_over = || crashers.iter().all(|crasher| crasher.starts() >= restarts);
    thread::scope(|scope| {
        let flood = || {
            while !is_over() {
                // These clients never read their replies.
                let crowd: Vec<_> = (0..20).map(|_| perpd.connect()).collect();
                for mut client in &crowd {
                    let _ = client.write_all(&burst);
                }
                clients.fetch_add(crowd.len(), Ordering::Relaxed);
            }
        };
        scope.spawn(flood);
        scope.spawn(flood);
    });
    // The last clients of the flood are still in the listen queue, so this may need several tries.
    until(|| base.run("perpctl stop -q copy0000").code == 0);
    let memory = procfs::private_kilobytes(perpd.pid());
    println!(
        "{clients:?} clients came during {} restarts, and left {memory} KB",
        4 * restarts
    );
    assert!(memory < 4096);
}
