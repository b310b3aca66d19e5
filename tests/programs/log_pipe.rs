//! The pipe between the main process and its logger: who can open it, how an unfinished line is
//! ended, and how a failing logger is reported.

use std::io::{self, BufRead, BufReader};

use perp::proto::Pid;

use crate::support::{
    Base, Daemon, RunResult, SLEEP, Service, assert_contains, procfs, program, read, until,
};

/// Gives `service` a logger that runs the shell command `prelude` and then execs tinylog.
fn with_tinylog(service: Service, prelude: &str) -> Service {
    service.logger(&format!(
        "{prelude}; mkdir -p log; exec {} log",
        program("tinylog").display()
    ))
}

#[test]
fn final_output_without_a_newline_is_logged_as_a_line_and_shown_by_start() {
    let base = Base::new();
    let web = base
        .directory("web")
        .main("printf 'bad password'; exit 3", ":")
        .conf("restart = never");
    // The prelude delays tinylog until the main process has exited and the reset script has run.
    let web = with_tinylog(
        web,
        "until [ $(wc -l < calls) -ge 2 ]; do sleep 0.02; done 2> /dev/null",
    );
    let _perpd = Daemon::start(&base);
    assert_eq!(web.await_lines("log/current", 1), ["bad password"]);
    base.run("perpctl start web")
        .assert_failed(1, "  | bad password\n  | bad password\n");
    assert_eq!(web.lines("log/current"), ["bad password"; 2]);
}

#[test]
fn final_output_of_a_worker_that_outlives_main_is_logged_as_a_line() {
    let base = Base::new();
    let worker =
        "trap 'while kill -0 $PERP_SVPID 2> /dev/null; do :; done; printf saved; exit' TERM
        echo ready; while :; do sleep 0.02; done 2> /dev/null";
    // This service has no reset script, because the exit of one would also end the line.
    let web = base
        .directory("web")
        .script("run", "./worker; :")
        .script("worker", worker);
    let web = web.script(
        "log/run",
        &format!("exec {} .", program("tinylog").display()),
    );
    let web = web.conf("kill = group\nstop-timeout = 1h");
    let perpd = Daemon::start(&base);
    web.await_lines("log/current", 1);
    perpd.send_command(&web, 'd');
    assert_eq!(web.await_lines("log/current", 2), ["ready", "saved"]);
}

#[test]
fn a_logger_other_than_tinylog_gets_no_added_newline() {
    let base = Base::new();
    let web = base
        .directory("web")
        .main("printf main; exit 3", "printf reset")
        .logged()
        .conf("restart = never");
    let mut perpd = Daemon::start(&base);
    perpd.await_down(&web);
    perpd.shut_down();
    assert_eq!(read(web.file("log")), "mainreset");
    assert_eq!(web.lines("log-calls").len(), 2);
}

/// Runs a service that writes to `/dev/stdout` and `/dev/stderr`, and checks that both lines
/// arrive. `launcher` is a prefix for its command. `while_running` receives the pid of main.
fn assert_streams_open_by_name(launcher: &str, while_running: impl FnOnce(&Base, Pid)) {
    let base = Base::new();
    let start =
        format!("exec {launcher} sh -c 'echo out > /dev/stdout; echo err > /dev/stderr; {SLEEP}'");
    let web = base.service("web", &start).logged();
    // The service's stderr is that of perpd, a pipe as in a container.
    let (reader, writer) = io::pipe().unwrap();
    let perpd = Daemon::with_stderr(&base, &mut base.tool("perpd"), writer);
    let main = perpd.await_sleep(&web);
    assert_eq!(web.await_lines("log", 1), ["out"]);
    assert!(
        BufReader::new(&reader)
            .lines()
            .any(|line| line.unwrap() == "err")
    );
    while_running(&base, main);
}

#[test]
fn a_service_can_open_its_stdout_and_stderr_by_name() {
    assert_streams_open_by_name("", |_, _| {});
}

#[test]
#[ignore = "needs root"]
fn as_root_a_service_can_open_its_streams_after_dropping_root_and_another_user_cannot() {
    let drop_root = format!("{} 65533:65533", program("runuid").display());
    assert_streams_open_by_name(&drop_root, |base, main| {
        let line = format!("echo x > /proc/{main}/fd/1");
        let other_user = RunResult::of(base.unprivileged("sh").arg("-c").arg(line));
        assert_contains(&other_user.stderr, "Permission denied");
    });
}

#[test]
fn a_check_and_main_do_not_share_a_blocking_mode() {
    let set_mode = |flags| format!("perl -MFcntl -e 'fcntl STDOUT, F_SETFL, {flags}'");
    for (main_sets, check_sets, is_nonblocking) in
        [("O_NONBLOCK", "0", true), ("0", "O_NONBLOCK", false)]
    {
        let base = Base::new();
        let web = base
            .service("web", &format!("{}; {SLEEP}", set_mode(main_sets)))
            .logged();
        let web = web
            .script(
                "rc.check",
                &format!("{}; echo checked", set_mode(check_sets)),
            )
            .conf("check-interval = 20ms");
        let perpd = Daemon::start(&base);
        let main = perpd.await_sleep(&web);
        web.await_lines("log", web.lines("log").len() + 2);
        let info = procfs::file(main, "fdinfo/1");
        let flags = info
            .lines()
            .find_map(|line| line.strip_prefix("flags:"))
            .unwrap()
            .trim();
        assert_eq!(
            i32::from_str_radix(flags, 8).unwrap() & libc::O_NONBLOCK != 0,
            is_nonblocking
        );
    }
}

#[test]
fn status_start_and_the_metrics_report_a_logger_that_keeps_failing() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .logger("[ -e mended ] || exit 111; exec cat")
        .inactive();
    let perpd = Daemon::start(&base);
    base.run("perpctl start web")
        .assert_failed(1, "web: its logger keeps failing, and last exited 111");
    let status = base.run("perpctl status");
    assert_eq!(status.code, 1);
    assert_contains(&status.stdout, "its logger keeps failing");
    let metrics = || base.run("perpstat --prometheus").stdout;
    assert_contains(&metrics(), "perp_service_log_up{service=\"web\"} 0\n");
    assert!(!metrics().contains("perp_service_log_restarts_total{service=\"web\"} 0\n"));

    perpd.send_logger_command(&web, 'd');
    assert_eq!(
        base.run("perpctl status").code,
        0,
        "it is no longer wanted up"
    );
    web.touch("mended");
    perpd.send_logger_command(&web, 'u');
    until(|| metrics().contains("perp_service_log_up{service=\"web\"} 1\n"));
    assert_eq!(base.run("perpctl start web").code, 0);
}
