//! A misbehaving agent is killed, and the other programs are not affected.

use super::{ControlledRun, ECHO, error, reasons};
use crate::support::{assert_contains, procfs, until};

/// Checks that agent 1 ended with this reason and error, that agent 2 still echoes, and that
/// runagents used little memory.
#[track_caller]
fn assert_only_first_agent_ended(mut run: ControlledRun, reason: &str, expected_error: &str) {
    run.exchange("2#well\n2W#\n", "2#well\n");
    let peak: usize = procfs::status(run.job.pid(), "VmHWM")
        .trim_end_matches(" kB")
        .parse()
        .unwrap();
    assert!(peak < 32 << 10, "{peak} kB");
    let report = run.finish();
    assert_eq!(reasons(&report), ["ExitProcess", reason, "ExitProcess"]);
    assert_contains(error(&report[1]), expected_error);
}

#[test]
fn an_agent_that_sends_an_endless_line_is_killed() {
    let mut run = ControlledRun::start(&[("", "exec cat /dev/zero"), ECHO]);
    run.exchange("1W#\n", "1T#\n");
    assert_only_first_agent_ended(run, "WriteLimitExceeded", "a line of more than 65536 bytes");
}

#[test]
fn an_agent_that_floods_a_controller_that_does_not_read_is_killed() {
    let mut run = ControlledRun::start(&[("", "exec yes"), ECHO]);
    run.send("1W#\n");
    let flooder = run.agent(1);
    until(|| {
        run.send("1W#\n");
        !procfs::is_alive(flooder)
    });
    let mut line = run.line();
    while line == "1#y\n" {
        line = run.line();
    }
    assert_eq!(line, "1T#\n");
    run.send("999#\n");
    while run.line() != "999I#\n" {}
    assert_only_first_agent_ended(
        run,
        "WriteLimitExceeded",
        "that the controller had not read",
    );
}

#[test]
fn a_flood_on_stderr_does_not_delay_other_agents() {
    let mut run = ControlledRun::start(&[("--err=/dev/null", "exec yes >&2"), ECHO]);
    run.send("1W#\n");
    run.agent(1);
    for _ in 0..20 {
        run.exchange("2#x\n2W#\n", "2#x\n");
    }
    run.exchange("1S#\n", "1T#\n");
    assert_only_first_agent_ended(run, "TerminatedByController", "<none>");
}

#[test]
fn an_agent_that_never_reads_its_input_is_killed() {
    let mut run = ControlledRun::start(&[("", "exec sleep 600"), ECHO]);
    let megabyte = format!("1#{}\n", "x".repeat(1023)).repeat(1024);
    run.send(&megabyte);
    run.exchange("1W#\n2#meanwhile\n2W#\n", "2#meanwhile\n");
    for _ in 0..40 {
        run.send(&megabyte);
    }
    assert_eq!(run.line(), "1T#\n");
    assert_only_first_agent_ended(run, "MemoryLimitExceeded", "of input unread");
}

#[test]
fn an_agent_that_exceeds_the_process_count_is_killed_with_its_descendants() {
    let forks =
        "for _ in $(seq 300); do setsid sh -c 'echo $$ >> pids; exec sleep 600' & done; wait";
    let mut run = ControlledRun::start(&[("-process-count=20", forks), ECHO]);
    run.exchange("1W#\n", "1T#\n");
    let pids = run.shell.read("pids");
    assert!(
        !pids
            .lines()
            .any(|pid| procfs::is_alive(perp::proto::Pid::new(pid.parse().unwrap()).unwrap()))
    );
    assert_only_first_agent_ended(run, "ProcessesCountLimitExceeded", "<none>");
}

#[test]
fn the_default_limit_on_active_processes_stops_an_agent_that_keeps_forking() {
    let mut run = ControlledRun::start(&[
        (
            "",
            "exec perl -e 'for (1..1100) { fork // next or exit } sleep 600'",
        ),
        ECHO,
    ]);
    run.exchange("1W#\n", "1T#\n");
    assert_only_first_agent_ended(run, "ActiveProcessesCountLimitExceeded", "<none>");
}

#[test]
fn a_controller_that_never_reads_its_replies_cuts_the_run_short() {
    let shell = super::open_shell();
    let words = format!(
        "-c --separator=/ --/ --controller yes 7# --/ {} cat",
        super::LINKS
    );
    let report = super::report(&shell, &words);
    assert_eq!(reasons(&report), ["TerminatedByController"; 2]);
    assert_contains(error(&report[0]), "of replies unread");
}
