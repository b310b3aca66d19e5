//! No line that a service writes to its log pipe is lost, across restarts and at shutdown.

use crate::support::{Base, Daemon, SLEEP, Service, assert_contains, procfs, until};

fn numbers(last: usize) -> Vec<String> {
    (1..=last).map(|number| number.to_string()).collect()
}

fn stop_logger(perpd: &Daemon, service: &Service) {
    perpd.send_logger_command(service, 'd');
    perpd.await_status(service, |status| status.log.unwrap().pid.is_none());
}

#[test]
fn the_logger_gets_the_stdout_of_start_and_reset_but_not_stderr() {
    let base = Base::new();
    let web = base
        .service("web", "")
        .main("echo out; echo 'to stderr' >&2", "echo reset")
        .logged();
    let perpd = Daemon::start(&base);
    assert_eq!(web.await_lines("log", 3), ["out", "reset", "out"]);
    assert_contains(&perpd.log(), "to stderr\n");
    assert_eq!(web.lines("log-calls"), ["start web"]);
}

#[test]
fn lines_wait_in_the_pipe_while_both_sides_are_down() {
    let base = Base::new();
    let web = base.service("web", "seq 1000").logged().with("flag.down");
    let perpd = Daemon::start(&base);
    stop_logger(&perpd, &web);
    perpd.send_command(&web, 'o');
    perpd.await_down(&web);
    perpd.send_logger_command(&web, 'u');
    assert_eq!(web.await_lines("log", 1000), numbers(1000));
}

#[test]
fn a_logger_that_keeps_exiting_loses_no_line() {
    let base = Base::new();
    let web = base
        .service("web", "seq 3; exec sleep 600")
        .logger("read -r line; echo $line >> log");
    let _perpd = Daemon::start(&base);
    assert_eq!(web.await_lines("log", 3), numbers(3));
}

#[test]
fn a_flood_at_shutdown_is_logged_whole() {
    let base = Base::new();
    let web = base.service("web", "").main(SLEEP, "seq 100000").logged();
    let mut perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.shut_down();
    assert!(web.lines("log") == numbers(100_000));
    assert_eq!(web.lines("log-calls"), ["start web", "reset web exit 0"]);
}

#[test]
fn a_logger_that_is_down_or_paused_still_gets_the_last_lines() {
    let base = Base::new();
    let service = |name, lines| {
        base.service(name, "")
            .main(SLEEP, &format!("seq {lines}"))
            .logged()
    };
    let down = service("down", 10);
    let paused = service("paused", 10);
    let flooded = service("flooded", 100_000);
    let mut perpd = Daemon::start(&base);
    stop_logger(&perpd, &down);
    stop_logger(&perpd, &flooded);
    perpd.send_logger_command(&paused, 'p');
    perpd.shut_down();
    assert_eq!(down.lines("log"), numbers(10));
    assert_eq!(paused.lines("log"), numbers(10));
    assert!(flooded.lines("log") == numbers(100_000));
}

#[test]
fn a_logger_that_never_reads_is_terminated_and_the_loss_is_reported() {
    let base = Base::new();
    let web = base
        .service("web", "echo hello; exec sleep 600")
        .logger(SLEEP);
    let mut perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.shut_down();
    assert_eq!(
        web.lines("log-calls"),
        ["start web", "reset web signal 15 SIGTERM"]
    );
    assert_contains(&perpd.log(), "web: logger left 6 bytes unread");
}

#[test]
fn an_rc_log_that_is_not_executable_gives_a_warning_and_no_logger() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .write("rc.log", "#!/bin/sh\nexec cat\n", 0o644);
    std::os::unix::fs::symlink("nowhere", base.service("dangling", SLEEP).file("rc.log")).unwrap();
    let perpd = Daemon::start(&base);
    assert_eq!(perpd.status(&web).unwrap().log, None);
    perpd.await_log(&format!(
        "warning: perpd[{}]: web: rc.log is not executable",
        perpd.pid()
    ));
    perpd.await_log("dangling: rc.log is not executable");
}

/// With 200 services, most pipes have high descriptor numbers, which perpd passes to its children
/// by a different code path than low ones.
#[test]
fn among_hundreds_of_services_each_line_reaches_its_own_logger() {
    let base = Base::new();
    let model = base
        .service("model", "")
        .main("echo $2; exec sleep 600", "echo bye $2")
        .logged()
        .inactive();
    let services = base.copies(&model, 200);
    let mut perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -Sn 64"));
    for service in &services {
        procfs::await_only_standard_descriptors(perpd.await_sleep(service));
    }
    until(|| procfs::waits_without_timeout(perpd.pid()));
    let held = procfs::descriptors(perpd.pid());
    for service in &services {
        let pipe = &procfs::descriptors(perpd.await_sleep(service))[&1];
        assert_eq!(
            held.values().filter(|&file| file == pipe).count(),
            2,
            "perpd must hold the two ends of the pipe and no other copy"
        );
    }

    perpd.shut_down();
    for service in &services {
        let name = service.path.file_name().unwrap().to_str().unwrap();
        assert_eq!(service.lines("log"), [name, &format!("bye {name}")]);
        assert_eq!(
            service.lines("log-calls")[1..],
            [format!("reset {name} exit 0")]
        );
    }
}

#[test]
fn a_slow_logger_gets_the_time_that_it_needs_at_shutdown() {
    let base = Base::new();
    let slow = "while read -r line; do echo $line >> log; sleep 0.1; done";
    let web = base.service("web", "").main(SLEEP, "seq 35").logger(slow);
    Daemon::start(&base).shut_down();
    assert_eq!(web.lines("log"), numbers(35));
}

#[test]
fn a_broken_logger_with_a_full_pipe_does_not_hang_the_shutdown() {
    let base = Base::new();
    let web = base
        .service("web", "")
        .main(SLEEP, "seq 20000; echo > reset-ended")
        .logger("exit 111");
    let mut perpd = Daemon::start(&base);
    perpd.shut_down();
    assert!(web.file("reset-ended").exists());
    assert_contains(&perpd.log(), "bytes unread, which are lost");
}
