//! rundeux and runtrap, the two runtools that stay running and restart their program.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal::{self, *};

use super::RECORD_PID_AND_SLEEP;
use crate::support::{Job, ProcessGuard, RunResult, Shell, procfs, suspend, until};

const FORWARDED_SIGNALS: [Signal; 7] =
    [SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGTSTP, SIGCONT];

fn shell() -> Shell {
    let sh = Shell::new();
    sh.echoing_script("program", "echo TERM; exit 3");
    sh.script("logger", "echo $$ >> loggers; exec cat >> log");
    sh
}

#[test]
fn each_side_of_rundeux_restarts_alone_and_no_line_is_lost() {
    let sh = shell();
    let mut job = sh.start("rundeux ./program :: ./logger");
    sh.await_text("log", "ready\n");
    sh.signal(sh.await_pid("pids", 1), SIGKILL);
    sh.await_text("log", "ready\nready\n");
    let logger = sh.await_pid("loggers", 1);
    sh.signal(logger, SIGKILL);
    until(|| !procfs::is_alive(logger));
    job.signal(SIGUSR1);
    sh.await_text("log", "ready\nready\nSIGUSR1\n");
    job.terminate();
    assert_eq!(
        [
            sh.read("pids").lines().count(),
            sh.read("loggers").lines().count()
        ],
        [2, 2]
    );
}

#[test]
fn rundeux_passes_signals_on_and_stops_the_program_before_the_logger() {
    let sh = shell();
    sh.script("logger", "cat >> log; echo end >> log");
    let mut job = sh.start("env --ignore-signal --block-signal rundeux ./program :: ./logger");
    let mut expected = "ready\n".to_owned();
    for signal in FORWARDED_SIGNALS {
        sh.await_text("log", &expected);
        job.signal(signal);
        expected += &format!("{signal}\n");
    }
    sh.await_text("log", &expected);
    let program = sh.await_pid("pids", 1);
    suspend(program);
    job.signal(SIGINT);
    assert_eq!(job.await_exit().code(), Some(0));
    assert!(
        sh.read("log").ends_with("TERM\nend\n"),
        "{}",
        sh.read("log")
    );
}

#[test]
fn rundeux_waits_for_a_program_that_outlasts_its_logger_and_restarts_nothing() {
    let sh = shell();
    sh.echoing_script(
        "program",
        "echo ending; until [ -e go ]; do sleep 0.02; done; seq 50000 && : > finished; exit",
    );
    let mut job = sh.start("rundeux ./program :: ./logger");
    sh.await_text("log", "ready");
    job.signal(SIGTERM);
    sh.await_text("log", "ending");
    sh.signal(sh.await_pid("loggers", 1), SIGKILL);
    until(|| procfs::children(job.pid()).len() == 1);
    assert!(job.is_running());
    sh.write("go", "");
    assert_eq!(job.await_exit().code(), Some(0));
    assert_eq!(sh.read("loggers").lines().count(), 1);
    assert!(
        sh.path("finished").exists(),
        "more than a pipeful was written to no logger"
    );
}

#[test]
fn rundeux_can_exec_the_program_or_detach() {
    let sh = shell();
    let mut job =
        sh.start("rundeux -xL label -S ++ sh -c 'echo $$ $0; exit 7' :: ++ ./logger <&- >&-");
    assert_eq!(job.await_exit().code(), Some(7));
    sh.await_text("log", &format!("{} ::\n", job.pid()));
    sh.run("rundeux -x ./absent :: true")
        .assert_failed(111, "cannot execute ./absent");

    sh.output("rundeux -d sh -c 'echo $PPID > parent; exec sleep 600' :: cat > out 2>&1");
    let supervisor = ProcessGuard(sh.await_pid("parent", 1));
    assert_eq!(
        procfs::status(supervisor.0, "NSsid"),
        supervisor.0.to_string()
    );
    supervisor.signal(SIGTERM);
    supervisor.await_end();
}

#[test]
fn starts_are_a_second_apart_even_of_a_program_that_is_missing() {
    for command in ["rundeux ./absent :: cat", "runtrap id true ./absent"] {
        let sh = shell();
        let began = Instant::now();
        let mut job = sh.start(command);
        until(|| sh.read("stderr").matches("cannot execute ./absent").count() >= 3);
        assert!(began.elapsed() >= Duration::from_secs(2));
        job.terminate();
    }
}

#[test]
fn runtrap_gives_each_signal_to_the_trapper_and_none_to_the_program() {
    let sh = shell();
    sh.script("trapper", "echo \"$*\" >> calls; exit 1");
    let mut job = sh.start(&format!("runtrap web ./trapper {RECORD_PID_AND_SLEEP}"));
    sh.signal(sh.await_pid("pids", 1), SIGKILL);
    let program = sh.await_pid("pids", 2);
    let mut expected = String::new();
    for signal in FORWARDED_SIGNALS.into_iter().chain([SIGINT, SIGTERM]) {
        job.signal(signal);
        expected += &format!("trap web {program} {} {signal}\n", signal as i32);
        sh.await_text("calls", &expected);
    }
    job.signal(SIGHUP);
    until(|| {
        procfs::status(job.pid(), "ShdPnd")
            .trim_matches('0')
            .is_empty()
    });
    sh.signal(program, SIGKILL);
    assert_eq!(job.await_exit().code(), Some(0));
    assert_eq!(sh.read("calls"), expected);
    assert_eq!(sh.read("pids").lines().count(), 2);
}

#[test]
fn runtrap_ends_with_its_program_even_if_the_trapper_cannot_be_forked() {
    let sh = shell();
    sh.base.chown_to_unprivileged_user();
    let line = format!("exec runtrap id true {RECORD_PID_AND_SLEEP} 2> stderr");
    let mut job = Job::start(&mut sh.unprivileged(&["runtrap"], &line));
    let program = sh.await_pid("pids", 1);
    let limited = RunResult::of(
        &mut sh.unprivileged(&[], &format!("prlimit --pid {} --nproc=0:", job.pid())),
    );
    assert_eq!(limited.code, 0);
    job.signal(SIGTERM);
    sh.await_text("stderr", "cannot fork for true");
    sh.signal(program, SIGKILL);
    assert_eq!(job.await_exit().code(), Some(0));
}
