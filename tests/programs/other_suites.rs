//! Directories that were written for daemontools, runit, s6 and nitro.

use perp::proto::{ProcessFlags, ServiceFlags};

use crate::support::{Base, Daemon, GATE, SLEEP, Service, procfs, until};

fn runit_style_service(base: &Base, name: &str, run: &str) -> Service {
    base.directory(name)
        .script("run", run)
        .script("finish", "echo $* >> finished")
}

#[test]
fn run_gets_no_arguments_and_finish_gets_code_and_signal() {
    let base = Base::new();
    let web = runit_style_service(
        &base,
        "web",
        &format!("echo $# >> arguments; [ -e finished ] || exit 3; {SLEEP}"),
    );
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.send_command(&web, 'k');
    assert_eq!(web.await_lines("finished", 2), ["3 0", "-1 9"]);
    assert_eq!(web.lines("arguments")[0], "0");
}

#[test]
fn finish_is_optional_and_the_logger_works_inside_log() {
    let base = Base::new();
    let web = base
        .directory("web")
        .script("run", "echo hello")
        .script("log/run", "exec cat >> out");
    let tidy = base
        .directory("tidy")
        .script("run", SLEEP)
        .script("log/run", "exec cat");
    let tidy = tidy.script("log/finish", "echo $* > finished");
    let mut perpd = Daemon::start(&base);
    assert_eq!(web.await_lines("log/out", 2), ["hello", "hello"]);
    perpd.send_command(&web, 'd');
    assert_eq!(
        perpd.await_down(&web).main.flags,
        ProcessFlags::IS_RESET | ProcessFlags::WANT_DOWN
    );
    perpd.shut_down();
    assert_eq!(tidy.lines("log/finished"), ["0 0"]);
    assert!(!perpd.log().contains("error") && !perpd.log().contains("warning"));
}

#[test]
fn a_down_file_keeps_the_service_down_until_it_is_started() {
    let base = Base::new();
    let web = runit_style_service(&base, "web", SLEEP).with("down");
    let perpd = Daemon::start(&base);
    assert!(
        perpd
            .await_down(&web)
            .flags
            .contains(ServiceFlags::FLAG_DOWN)
    );
    perpd.send_command(&web, 'u');
    perpd.await_sleep(&web);
}

#[test]
fn notification_fd_and_check_signal_readiness_and_leave_no_timer_running() {
    let base = Base::new();
    let s6 = runit_style_service(&base, "s6", &format!("{GATE}; echo >&3; {SLEEP}")).write(
        "notification-fd",
        "3\n",
        0o644,
    );
    let runit =
        runit_style_service(&base, "runit", SLEEP).script("check", "echo $# >> checks; [ -e go ]");
    let web = base.service("web", SLEEP).conf("needs = s6 runit");
    let perpd = Daemon::start(&base);
    assert_eq!(runit.await_lines("checks", 2), ["0", "0"]);
    for (dependency, name) in [(s6, "s6"), (runit, "runit")] {
        perpd.await_log(&format!("web: waiting: it needs {name}"));
        dependency.touch("go");
    }
    perpd.await_sleep(&web);
    until(|| procfs::waits_without_timeout(perpd.pid()));
}

#[test]
fn down_signal_and_timeout_kill_apply_unless_service_conf_overrides_them() {
    let base = Base::new();
    let service = |name, signal: &str, timeout: &str| {
        let service = runit_style_service(&base, name, &format!("trap '' TERM; {SLEEP}"));
        service
            .write("down-signal", signal, 0o644)
            .write("timeout-kill", timeout, 0o644)
    };
    let cases = [
        (service("name", "SIGHUP\n", "0\n"), "-1 1"),
        (service("number", "\u{feff}2\r\n", ""), "-1 2"),
        (service("letter", "a\n", "3600000"), "-1 14"),
        (service("slow", "", "50\n"), "-1 9"),
        (
            service("overridden", "nonsense", "1").conf("stop-signal = ALRM\nstop-timeout = none"),
            "-1 14",
        ),
    ];
    let mut perpd = Daemon::start(&base);
    for (service, _) in &cases {
        perpd.await_sleep(service);
    }
    perpd.shut_down();
    for (service, finished) in cases {
        assert_eq!(service.lines("finished"), [finished]);
    }
}

#[test]
fn files_of_other_suites_are_ignored_beside_rc_main() {
    let base = Base::new();
    let web = runit_style_service(&base, "web", "exit 9")
        .main(SLEEP, ":")
        .with("down")
        .script("log/run", "exec cat");
    let web = web.write("down-signal", "nonsense", 0o644);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    assert_eq!(perpd.status(&web).unwrap().log, None);
}

#[test]
fn errors_in_the_files_of_other_suites_are_logged_with_their_cause() {
    let base = Base::new();
    runit_style_service(&base, "crlf", SLEEP).write("run", "#!/bin/sh\r\n", 0o755);
    runit_style_service(&base, "mode", SLEEP).write("run", "#!/bin/sh\n", 0o644);
    runit_style_service(&base, "logger", SLEEP)
        .script("log/run", "")
        .write("log/run", "cat\n", 0o755);
    runit_style_service(&base, "fd", SLEEP).write("notification-fd", "0\n", 0o644);
    runit_style_service(&base, "time", SLEEP).write("timeout-kill", "5s\n", 0o644);
    let perpd = Daemon::start(&base);
    perpd.await_log("crlf: run has a carriage return in its #! line");
    perpd.await_log(
        "mode: rc.main is missing, and run was not executable when the service was activated",
    );
    perpd.await_log("logger: log/run does not begin with a #! line");
    perpd.await_log(
        "time: failed: timeout-kill, line 1: this must be a whole number of milliseconds",
    );
    perpd
        .await_log("fd: failed: notification-fd, line 1: this must be a descriptor from 1 to 1023");
}
