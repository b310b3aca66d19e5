//! No process outlives the run, however the run ends.

use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM};
use perp::proto::Pid;

use super::{
    ControlledRun, ECHO, LINKS, as_both_users, error, open_shell, reasons, report, report_by,
};
use crate::support::{Job, Shell, assert_contains, procfs, read, until};

/// Starts a descendant in a session of its own, which ignores SIGTERM and SIGHUP.
const DETACHED: &str = "(setsid sh -c 'echo $$ >> pids; trap \"\" TERM HUP; exec sleep 600' &)";

fn parent(pid: Pid) -> Pid {
    Pid::new(procfs::status(pid, "PPid").parse().unwrap()).unwrap()
}

/// Starts a controller and an agent, each with a detached descendant. Returns the pids of those
/// four processes and of the two monitors.
fn start_family(shell: &Shell, launch: &dyn Fn(&str) -> Command) -> (Job, Vec<Pid>) {
    shell.script(
        "program",
        &format!("echo $$ >> pids; echo $PPID >> pids; {DETACHED}; printf \"$1\"; exec sleep 600"),
    );
    shell.output("rm -f pids report");
    // perl resets SIGINT and SIGHUP, because the tests may have been started with them ignored.
    let line = format!(
        "exec perl -e '@SIG{{INT, HUP}} = (DEFAULT) x 2; exec @ARGV' runagents -j -hr=1 -sr=report \
         --separator=/ --controller program '1W#\\n' --/ {LINKS} program 2> stderr"
    );
    let job = Job::start(&mut launch(&line));
    (
        job,
        (1..=6).map(|line| shell.await_pid("pids", line)).collect(),
    )
}

#[test]
fn what_a_program_leaves_behind_is_killed() {
    as_both_users(|shell, launch| {
        shell.script(
            "program",
            &format!("{DETACHED}; until [ -s pids ]; do sleep 0.01; done"),
        );
        assert_eq!(
            reasons(&report_by(shell, launch, "program")),
            ["ExitProcess"]
        );
        assert!(!procfs::is_alive(shell.await_pid("pids", 1)));
    });
}

#[test]
fn wait_for_children_lets_descendants_finish() {
    let shell = open_shell();
    shell.script(
        "program",
        "(while [ -e /proc/$$/fd/0 ]; do :; done; sleep 0.1; echo late) 2>&- & exit 4",
    );
    assert_eq!(
        report(&shell, "--wait-for-children --out=out program")[0]["ExitCode"],
        4
    );
    assert_eq!(shell.read("out"), "late\n");
}

#[test]
fn a_signal_ends_every_process_before_runagents() {
    as_both_users(|shell, launch| {
        for signal in [SIGTERM, SIGINT, SIGHUP] {
            let (mut job, pids) = start_family(shell, launch);
            job.signal(signal);
            assert_eq!(job.await_exit().code(), Some(111));
            assert!(!pids.into_iter().any(procfs::is_alive));
            let report: Vec<_> = serde_json::from_str(&shell.read("report")).unwrap();
            assert_eq!(reasons(&report), ["AbnormalExitProcess"; 2]);
            assert_eq!(
                error(&report[1]),
                format!("the run was cut short by {signal}")
            );
            assert_contains(&shell.read("stderr"), Signal::as_str(signal));
        }
    });
}

#[test]
fn the_monitors_kill_every_process_if_runagents_is_killed() {
    as_both_users(|shell, launch| {
        let (mut job, pids) = start_family(shell, launch);
        let cgroups = pids
            .iter()
            .map(|&pid| procfs::file(pid, "cgroup"))
            .collect::<String>();
        let names = cgroups.lines().filter_map(|line| line.strip_prefix("0::/"));
        let mounts = read("/proc/mounts");
        let mut made = Vec::new();
        if let Some(mount) = mounts.lines().find(|line| line.contains(" cgroup2 ")) {
            let root = Path::new(mount.split(' ').nth(1).unwrap());
            made.extend(
                names
                    .filter(|name| name.contains("runagents."))
                    .map(|name| root.join(name)),
            );
        }
        job.signal(SIGKILL);
        job.await_exit();
        until(|| !pids.iter().copied().any(procfs::is_alive));
        assert!(!made.iter().any(|cgroup| cgroup.exists()));
    });
}

#[test]
fn a_stopped_monitor_is_continued_and_a_killed_one_ends_only_its_own_program() {
    let mut run = ControlledRun::start(&[("", &format!("{DETACHED}; exec cat")), ECHO]);
    run.send("1W#\n");
    let agent = run.agent(1);
    let detached = run.shell.await_pid("pids", 1);
    let monitor = parent(agent);
    run.shell.signal(monitor, SIGSTOP);
    run.exchange("1#x\n", "1#x\n");
    until(|| procfs::is_stopped(detached));
    run.shell.signal(monitor, SIGKILL);
    assert_eq!(run.line(), "1T#\n");
    assert!(!procfs::is_alive(agent) && !procfs::is_alive(detached));
    run.exchange("2#well\n2W#\n", "2#well\n");
    let report = run.finish();
    assert_eq!(
        (reasons(&report)[1], error(&report[1])),
        ("AbnormalExitProcess", "its monitor was killed")
    );
}
