//! Each limit, exceeded by a descendant that has left its parent and its session.

use super::{SPIN, as_both_users, open_shell, reasons, report, report_by, result};
use crate::support::procfs;

/// Runs a program whose detached descendant runs `script`. Checks that the program ends with
/// `reason` and that the descendant is killed, and passes the program's report to `check`.
#[track_caller]
fn assert_detached_descendant_is_counted(
    limit: &str,
    script: &str,
    reason: &str,
    check: impl Fn(&serde_json::Value),
) {
    as_both_users(|shell, launch| {
        shell.script("detached", &format!("echo $$ > pid\n{script}"));
        shell.script("program", "(setsid ./detached &); exec sleep 600");
        let report = report_by(shell, launch, &format!("{limit} program"));
        assert_eq!(reasons(&report), [reason]);
        assert!(!procfs::is_alive(shell.await_pid("pid", 1)));
        check(&report[0]);
    });
}

#[test]
fn the_processor_time_of_a_detached_descendant_counts() {
    assert_detached_descendant_is_counted("-tl=150ms", SPIN, "TimeLimitExceeded", |record| {
        assert!(result(record, "Time") > 0.15)
    });
}

#[test]
fn the_processor_time_of_exited_descendants_counts() {
    let brief = "while :; do (perl -e '$n++ for 1..100000' &) | cat; done";
    assert_detached_descendant_is_counted("-tl=150ms", brief, "TimeLimitExceeded", |record| {
        assert!(result(record, "Time") > 0.15)
    });
}

#[test]
fn the_memory_of_a_detached_descendant_counts() {
    let hoard = "exec perl -e '$x = q(x) x (shift() << 20); sleep 600' 40";
    assert_detached_descendant_is_counted("-ml=32", hoard, "MemoryLimitExceeded", |record| {
        assert!(result(record, "Memory") > f64::from(32 << 20));
    });
}

#[test]
fn the_writes_of_a_detached_descendant_count() {
    assert_detached_descendant_is_counted("-wl=1", "exec yes", "WriteLimitExceeded", |record| {
        assert!(result(record, "BytesWritten") > f64::from(1 << 20));
    });
}

#[test]
fn the_children_of_a_detached_descendant_count_as_processes() {
    let family = "for _ in $(seq 20); do sleep 600 & done; wait";
    assert_detached_descendant_is_counted(
        "-active-process-count=9",
        family,
        "ActiveProcessesCountLimitExceeded",
        |_| {},
    );
    let in_turn = "while :; do sleep 0.02; done";
    assert_detached_descendant_is_counted(
        "-process-count=9",
        in_turn,
        "ProcessesCountLimitExceeded",
        |_| {},
    );
}

#[test]
fn a_process_that_keeps_changing_its_pid_and_session_is_caught() {
    as_both_users(|shell, launch| {
        // The lock is free only once the last of these processes has exited.
        let hops = "flock lock perl -MPOSIX -e 'for (1..20000) { fork and POSIX::_exit 0; setsid } sleep 5'";
        let report = report_by(
            shell,
            launch,
            &format!("-process-count=30 --wait-for-children -c {hops}"),
        );
        assert_eq!(reasons(&report), ["ProcessesCountLimitExceeded"]);
        shell.output("flock -n lock true");
    });
}

#[test]
fn a_sleeping_program_exceeds_the_deadline_and_the_idle_limit() {
    let shell = open_shell();
    for (limit, reason) in [
        ("-d=100ms", "TimeLimitExceeded"),
        ("-y=100ms", "IdleTimeLimitExceeded"),
    ] {
        let report = report(&shell, &format!("{limit} -c sleep 600"));
        assert_eq!(reasons(&report), [reason]);
        assert!(result(&report[0], "WallClockTime") >= 0.1);
    }
}

#[test]
fn the_load_ratio_says_what_is_idle() {
    let shell = open_shell();
    assert_eq!(
        reasons(&report(&shell, "-y=50ms -lr=0 -d=300ms -c sleep 600")),
        ["TimeLimitExceeded"]
    );
    shell.script(
        "busy",
        &format!("(setsid sh -c '{SPIN}' &); exec sleep 600"),
    );
    assert_eq!(
        reasons(&report(&shell, "-y=500ms -lr=1% -d=700ms busy")),
        ["TimeLimitExceeded"]
    );
}

#[test]
fn a_limit_that_is_broken_between_two_measurements_is_still_reported() {
    as_both_users(|shell, launch| {
        let reason =
            |words| reasons(&report_by(shell, launch, &format!("-mi=1h -c {words}"))).concat();
        assert_eq!(
            reason("-ml=16 perl -e '$x = q(x) x (shift() << 20)' 20"),
            "MemoryLimitExceeded"
        );
        assert_eq!(
            reason("-wl=1000B head -c 1001 /dev/zero"),
            "WriteLimitExceeded"
        );
        assert_eq!(reason("-wl=1000B head -c 1000 /dev/zero"), "ExitProcess");
        assert_eq!(
            reason("-wl=1000B sh -c 'exec yes > file'"),
            "WriteLimitExceeded"
        );
        assert_eq!(reason("-wl=1000B --out=relayed yes"), "WriteLimitExceeded");
        assert_eq!(
            ["file", "relayed"].map(|name| shell.read(name).len()),
            [1001; 2]
        );
    });
}

#[test]
fn a_program_within_all_its_limits_is_left_alone() {
    let limits = "-tl=10 -d=60 -y=60 -ml=64 -wl=1 -process-count=1 -active-process-count=1";
    assert_eq!(
        reasons(&report(&open_shell(), &format!("{limits} -c sleep 0.05"))),
        ["ExitProcess"]
    );
}
