//! perpboot, with stub scripts for `rc.perp` and `rc.log`.

use std::path::PathBuf;

use nix::sys::signal::Signal::*;

use crate::support::{ProcessGuard, Shell, procfs, until};

/// The bits of SIGHUP, SIGPIPE and SIGCHLD in a signal set of `/proc/PID/status`.
const HUP_PIPE_AND_CHLD: u64 = 0x11001;

/// Makes a base whose `rc.perp` prints each signal that it receives and runs `on_term` on SIGTERM.
fn shell(on_term: &str) -> Shell {
    let sh = Shell::new();
    sh.echoing_script(".boot/rc.perp", on_term);
    sh.script(".boot/rc.log", "echo $$ >> loggers; exec cat >> log");
    sh
}

#[test]
fn the_children_get_the_log_pipe_and_inherit_no_signal_state_or_descriptor() {
    for streams in ["< extra > extra", "<&- >&- 2>&-"] {
        let sh = Shell::new();
        sh.write("extra", "");
        sh.script(".boot/rc.perp", "echo $$ > perp; exec sleep 600");
        sh.script(".boot/rc.log", "echo $$ > log; exec sleep 600");
        sh.script("start", &format!("cd ..; umask 27; exec env --ignore-signal=PIPE,CHLD,HUP --block-signal perpboot base 7< base/extra {}", streams.replace("extra", "base/extra")));
        let job = sh.start("runtool -P lock ./start");
        let children = [sh.await_pid(".boot/perp", 1), sh.await_pid(".boot/log", 1)];
        for child in children {
            until(|| procfs::file(child, "comm") == "sleep\n");
            procfs::await_only_standard_descriptors(child);
            let signal_set = |name| u64::from_str_radix(&procfs::status(child, name), 16).unwrap();
            assert_eq!(signal_set("SigBlk"), 0);
            assert_eq!(signal_set("SigIgn") & HUP_PIPE_AND_CHLD, 0);
            assert_eq!(procfs::status(child, "Umask"), "0027");
            assert_eq!(
                procfs::variable(child, "PERP_BASE").map(PathBuf::from),
                Some(sh.base.path.clone())
            );
        }
        let [perp, log] =
            children.map(|child| procfs::descriptors(child).into_values().collect::<Vec<_>>());
        let pipe = log[0].clone();
        let null = PathBuf::from("/dev/null");
        assert!(pipe.to_str().unwrap().starts_with("pipe:"));
        assert_eq!(perp, [null.clone(), pipe.clone(), pipe.clone()]);
        assert_eq!(log, [pipe, null.clone(), null]);
        sh.run("runlock -c lock")
            .assert_failed(1, &format!("by pid {}\n", job.pid()));
    }
}

#[test]
fn each_child_is_restarted_alone_and_signals_reach_rc_perp() {
    let sh = shell("exit");
    let mut job = sh.start("perpboot");
    sh.await_text(".boot/log", "ready\n");
    sh.signal(sh.await_pid(".boot/pids", 1), SIGKILL);
    let mut expected = "ready\nready\n".to_owned();
    sh.await_text(".boot/log", &expected);
    let logger = sh.await_pid(".boot/loggers", 1);
    sh.signal(logger, SIGKILL);
    until(|| !procfs::is_alive(logger));
    for signal in [SIGHUP, SIGQUIT, SIGALRM, SIGUSR1, SIGUSR2, SIGTSTP, SIGCONT] {
        job.signal(SIGPIPE);
        job.signal(signal);
        expected += &format!("{signal}\n");
        sh.await_text(".boot/log", &expected);
    }
    job.terminate();
    assert_eq!(
        [".boot/pids", ".boot/loggers"].map(|file| sh.read(file).lines().count()),
        [2, 2]
    );
}

#[test]
fn in_shutdown_signals_are_still_passed_and_the_logger_is_still_restarted() {
    let sh = shell("seq 40000; exit 3");
    let mut job = sh.start("perpboot");
    sh.await_text(".boot/log", "ready\n");
    // SIGINT begins the shutdown, but the stub `rc.perp` only prints the signal and keeps running.
    job.signal(SIGINT);
    sh.await_text(".boot/log", "SIGINT\nSIGCONT\n");
    let logger = sh.await_pid(".boot/loggers", 1);
    sh.signal(logger, SIGKILL);
    until(|| !procfs::is_alive(logger));
    job.signal(SIGUSR1);
    sh.await_text(".boot/log", "SIGUSR1\n");
    job.terminate();
    sh.await_text(".boot/log", "39999\n40000\n");
    assert_eq!(sh.read(".boot/pids").lines().count(), 1);
}

#[test]
fn a_logger_that_is_down_or_stopped_at_the_end_still_gets_the_last_lines() {
    for signal in [SIGKILL, SIGSTOP] {
        let sh = shell("echo farewell; exit");
        let mut job = sh.start("perpboot");
        sh.await_text(".boot/log", "ready\n");
        let logger = sh.await_pid(".boot/loggers", 1);
        sh.signal(logger, signal);
        until(|| !procfs::is_alive(logger) || procfs::is_stopped(logger));
        job.terminate();
        assert!(sh.read(".boot/log").contains("farewell\n"));
    }
}

#[test]
fn a_script_that_cannot_run_says_why_in_the_log() {
    let sh = shell("exit");
    sh.write_with_mode(".boot/rc.perp", "#!/bin/sh\r\n", 0o755);
    let mut job = sh.start("perpboot");
    sh.await_text(
        ".boot/log",
        "perpboot fatal: ./rc.perp has a carriage return",
    );
    sh.await_text("stderr", "perpboot warning: ./rc.perp exited 111");
    job.terminate();
}

#[test]
fn perpboot_can_exec_rc_perp_or_detach() {
    let sh = shell("exit 7");
    let mut job = sh.start("perpboot -x");
    assert_eq!(sh.await_pid(".boot/pids", 1), job.pid());
    sh.await_text(".boot/log", "ready");
    let logger = ProcessGuard(sh.await_pid(".boot/loggers", 1));
    job.signal(SIGTERM);
    assert_eq!(job.await_exit().code(), Some(7));
    logger.await_end();

    sh.output("perpboot -d 2> stderr");
    let parent = procfs::status(sh.await_pid(".boot/pids", 2), "PPid");
    let supervisor = ProcessGuard(perp::proto::Pid::new(parent.parse().unwrap()).unwrap());
    assert_eq!(procfs::status(supervisor.0, "NSsid"), parent);
    supervisor.signal(SIGTERM);
    supervisor.await_end();
}

#[test]
fn a_missing_directory_is_an_error_even_when_detaching() {
    let sh = Shell::new();
    sh.run("perpboot -d")
        .assert_failed(111, ".boot, which perp-setup makes: No such file");
    sh.run("perpboot -dx absent")
        .assert_failed(111, "cannot enter the base directory");
}
