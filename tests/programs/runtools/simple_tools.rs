//! runargv0, runsession, rundetach, runpause and runchoom.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::getsid;

use super::RECORD_PID_AND_SLEEP;
use crate::support::{ProcessGuard, RunResult, Shell, nix_pid, procfs, suspend, until};

#[test]
fn an_alias_becomes_argv_0() {
    let sh = Shell::new();
    for tool in ["runargv0 sh 'my name'", "runtool -0 'my name' sh"] {
        assert_eq!(sh.output(&format!("{tool} -c 'echo \"$0\"'")), "my name\n");
    }
}

#[test]
fn a_new_session_is_created_unless_the_tool_is_a_process_group_leader() {
    let sh = Shell::new();
    for (line, tool) in (1..).zip(["runsession", "runtool -s"]) {
        let job = sh.start(&format!("{tool} {RECORD_PID_AND_SLEEP}"));
        assert_eq!(
            getsid(Some(nix_pid(sh.await_pid("pids", line)))),
            Ok(nix_pid(job.pid()))
        );
    }
    let as_leader = |tool| {
        RunResult::of(
            sh.command(&format!("exec {tool} echo ran"))
                .process_group(0),
        )
    };
    assert_eq!(as_leader("runsession"), RunResult::new(0, "ran\n", ""));
    assert!(
        as_leader("runtool -Ws")
            .stderr
            .starts_with("runtool warning: cannot make a new session")
    );
}

#[test]
fn a_detached_program_has_its_own_session_and_its_failure_reaches_the_caller() {
    let sh = Shell::new();
    for (line, tool) in (1..).zip(["rundetach", "runtool -d -F '3<%:4<%:5<%'"]) {
        sh.output(&format!("{tool} {RECORD_PID_AND_SLEEP} > out 2>&1"));
        let detached = ProcessGuard(sh.await_pid("pids", line));
        assert_eq!(getsid(Some(nix_pid(detached.0))), Ok(nix_pid(detached.0)));
        assert!(
            !procfs::descriptors(detached.0)
                .values()
                .any(|file| file.to_string_lossy().starts_with("socket:"))
        );
        for start in ["", "env --ignore-signal=CHLD"] {
            sh.run(&format!("{start} {tool} ./absent"))
                .assert_failed(111, "cannot execute ./absent");
        }
    }
    sh.run("runtool -d -c absent echo ran")
        .assert_failed(111, "cannot enter absent");
    sh.run("runlimit -c 0 -f 0 runtool -d -P pid echo ran")
        .assert_failed(111, "SIGXFSZ before it ran the program");
}

#[test]
fn runtool_detaches_before_a_step_that_may_block() {
    let sh = Shell::new();
    let _holder = sh.start(&format!("runlock lock {RECORD_PID_AND_SLEEP}"));
    sh.await_pid("pids", 1);
    sh.output("mkfifo fifo");
    for (line, step) in (1..).zip(["-L :lock", "-F '0<./fifo'", "-z 0"]) {
        let mut caller = sh.start(&format!(
            "runtool -d {step} waiting-{line}-in-{}",
            sh.path("").display()
        ));
        assert_eq!(caller.await_exit().code(), Some(0));
        let detached = ProcessGuard(
            procfs::find(&format!("waiting-{line}-in-{}", sh.path("").display())).unwrap(),
        );
        assert!(procfs::is_alive(detached.0));
    }
}

#[test]
fn a_pause_lasts_its_time_or_until_an_alarm() {
    let sh = Shell::new();
    for tool in ["runpause -L label", "runtool -z"] {
        let began = Instant::now();
        assert_eq!(sh.output(&format!("{tool} 1 echo ran")), "ran\n");
        assert!(began.elapsed() >= Duration::from_secs(1));
        for bad in ["''", "1.5"] {
            sh.run(&format!("{tool} {bad} echo ran"))
                .assert_failed(100, "must be a whole number");
        }
        for (seconds, signal) in [
            ("0", Signal::SIGALRM),
            ("18446744073709551615", Signal::SIGALRM),
            ("0", Signal::SIGTERM),
        ] {
            let mut job = sh.start(&format!(
                "env --ignore-signal=ALRM {tool} {seconds} sh -c 'kill -ALRM $$'"
            ));
            until(|| procfs::file(job.pid(), "wchan").contains("sigtimedwait"));
            suspend(job.pid());
            job.signal(Signal::SIGCONT);
            until(|| procfs::file(job.pid(), "wchan").contains("sigtimedwait"));
            job.signal(signal);
            assert_eq!(job.await_exit().signal(), Some(signal as i32));
        }
    }
}

#[test]
fn the_oom_setting_goes_into_an_existing_file_in_its_own_scale() {
    let sh = Shell::new();
    let written = |options: &str, file: &str| {
        sh.output(&format!("CHOOM_BASE=$PWD {options} -ep 7 cat 7/{file}"))
    };
    sh.write("7/oom_adj", "something longer\n");
    sh.write("7/key", "");
    assert_eq!(written("runchoom", "oom_adj"), "-17\n");
    sh.write("7/oom_score_adj", "");
    for (options, text) in [
        ("", "-1000\n"),
        ("-s 5", "294\n"),
        ("-s -5", "-294\n"),
        ("-s 15", "1000\n"),
    ] {
        assert_eq!(
            written(&format!("runchoom {options}"), "oom_score_adj"),
            text
        );
    }
    assert_eq!(written("runchoom -s 16", "oom_adj"), "16\n");
    assert_eq!(
        written("CHOOM_KEY=key CHOOM_SET='any text' runchoom", "key"),
        "any text\n"
    );
    assert_eq!(
        sh.output("runchoom -es 15 cat /proc/self/oom_score_adj"),
        "1000\n"
    );

    assert_eq!(
        sh.output("runchoom -b $PWD -p 7 -k absent ls 7"),
        "key\noom_adj\noom_score_adj\n"
    );
    sh.run("runchoom -vb $PWD -p 8 true")
        .assert_failed(0, "warning: cannot write -17 to");
    sh.run("runchoom -eb $PWD -p 8 echo ran")
        .assert_failed(111, "8/oom_adj: No such file");
    sh.run("runchoom -b relative echo ran")
        .assert_failed(100, "must begin with /");
}
