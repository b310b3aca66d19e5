//! An agent that misbehaves ends only itself.

use super::{ECHO, Match, error, reasons};
use crate::support::{assert_contains, procfs, until};

/// Agent 1 has ended. Agent 2, an echo, must be none the worse.
#[track_caller]
fn assert_alone(mut run: Match, reason: &str, complaint: &str) {
    run.exchange("2#well\n2W#\n", "2#well\n");
    let peak: usize = procfs::status(run.job.pid(), "VmHWM")
        .trim_end_matches(" kB")
        .parse()
        .unwrap();
    assert!(peak < 32 << 10, "{peak} kB");
    let report = run.finish();
    assert_eq!(reasons(&report), ["ExitProcess", reason, "ExitProcess"]);
    assert_contains(error(&report[1]), complaint);
}

#[test]
fn an_endless_line() {
    let mut run = Match::start(&[("", "exec cat /dev/zero"), ECHO]);
    run.exchange("1W#\n", "1T#\n");
    assert_alone(run, "WriteLimitExceeded", "a line of more than 65536 bytes");
}

#[test]
fn a_flood_that_the_controller_does_not_take() {
    let mut run = Match::start(&[("", "exec yes"), ECHO]);
    run.say("1W#\n");
    let flooder = run.agent(1);
    until(|| {
        run.say("1W#\n");
        !procfs::is_alive(flooder)
    });
    let mut line = run.line();
    while line == "1#y\n" {
        line = run.line();
    }
    assert_eq!(line, "1T#\n");
    run.say("999#\n");
    while run.line() != "999I#\n" {}
    assert_alone(
        run,
        "WriteLimitExceeded",
        "that the controller had not read",
    );
}

#[test]
fn a_flood_on_stderr_holds_up_no_other() {
    let mut run = Match::start(&[("--err=/dev/null", "exec yes >&2"), ECHO]);
    run.say("1W#\n");
    run.agent(1);
    (0..20).for_each(|_| run.exchange("2#x\n2W#\n", "2#x\n"));
    run.exchange("1S#\n", "1T#\n");
    assert_alone(run, "TerminatedByController", "<none>");
}

#[test]
fn one_that_never_reads() {
    let mut run = Match::start(&[("", "exec sleep 600"), ECHO]);
    let megabyte = format!("1#{}\n", "x".repeat(1023)).repeat(1024);
    run.say(&megabyte);
    run.exchange("1W#\n2#meanwhile\n2W#\n", "2#meanwhile\n");
    (0..40).for_each(|_| run.say(&megabyte));
    assert_eq!(run.line(), "1T#\n");
    assert_alone(run, "MemoryLimitExceeded", "of input unread");
}

#[test]
fn one_that_forks_on_and_on() {
    let forks =
        "for _ in $(seq 300); do setsid sh -c 'echo $$ >> pids; exec sleep 600' & done; wait";
    let mut run = Match::start(&[("-process-count=20", forks), ECHO]);
    run.exchange("1W#\n", "1T#\n");
    let pids = run.shell.read("pids");
    assert!(
        !pids
            .lines()
            .any(|pid| procfs::is_alive(perp::proto::Pid::new(pid.parse().unwrap()).unwrap()))
    );
    assert_alone(run, "ProcessesCountLimitExceeded", "<none>");
}

#[test]
fn one_that_forks_with_no_limit_given() {
    let mut run = Match::start(&[
        (
            "",
            "exec perl -e 'for (1..1100) { fork // next or exit } sleep 600'",
        ),
        ECHO,
    ]);
    run.exchange("1W#\n", "1T#\n");
    assert_alone(run, "ActiveProcessesCountLimitExceeded", "<none>");
}

#[test]
fn a_controller_that_never_reads_its_replies_cuts_the_run_short() {
    let shell = super::arena();
    let words = format!(
        "-c --separator=/ --/ --controller yes 7# --/ {} cat",
        super::LINKS
    );
    let report = super::report(&shell, &words);
    assert_eq!(reasons(&report), ["TerminatedByController"; 2]);
    assert_contains(error(&report[0]), "of replies unread");
}
