//! Health checks of a service that is ready, and the watchdog.

use nix::sys::signal::Signal;

use super::NOTIFY;
use crate::support::{Base, Daemon, GATE, ProcessGuard, SLEEP, procfs, suspend};

#[test]
fn consecutive_failed_checks_stop_main_as_a_failure() {
    let base = Base::new();
    let check = "echo >> checks; case $(wc -l < checks) in 1|2|4|5|6) exit 1; esac";
    let conf = "check-interval = 20ms\ncheck-timeout = 1m\ncheck-failures = 3\nrestart = never";
    let web = base
        .service("web", SLEEP)
        .conf(conf)
        .script("rc.check", check);
    let perpd = Daemon::start(&base);
    perpd.await_log("web: failed: its check has failed too often in a row");
    assert_eq!(web.lines("checks").len(), 6);
    assert_eq!(
        web.lines("calls").last().unwrap(),
        "reset web signal 15 SIGTERM"
    );
}

#[test]
fn a_check_that_hangs_is_killed_with_its_children_and_counts_as_failed() {
    let base = Base::new();
    let conf = "check-interval = 20ms\ncheck-timeout = 500ms\ncheck-failures = 1";
    let web = base
        .service("web", SLEEP)
        .conf(conf)
        .script("rc.check", "sleep 600 & echo $! >> child; wait");
    let perpd = Daemon::start(&base);
    ProcessGuard(web.await_pid("child")).await_end();
    perpd.await_log("web: stopping: its check has failed");
}

#[test]
fn a_check_ends_with_main_and_holds_up_no_shutdown() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .conf("check-interval = 20ms\ncheck-timeout = 1h")
        .logged();
    let web = web.script(
        "rc.check",
        &format!("echo checking; echo $$ > check; {SLEEP}"),
    );
    let mut perpd = Daemon::start(&base);
    let check = web.await_pid("check");
    perpd.shut_down();
    assert!(!procfs::is_alive(check));
    assert_eq!(web.lines("log"), ["checking"]);
}

/// Returns shell code that pings the watchdog ten times a second, until the file `go` exists.
fn watchdog_ping_script() -> String {
    format!(
        "echo $WATCHDOG_USEC > period; until [ -e go ]; do {NOTIFY} WATCHDOG=1; echo >> fed; sleep 0.1; done; {SLEEP}"
    )
}

#[test]
fn the_watchdog_stops_main_only_after_the_pings_stop() {
    let base = Base::new();
    let web = base
        .service("web", &watchdog_ping_script())
        .conf("watchdog = 3s\nrestart = never");
    let perpd = Daemon::start(&base);
    web.await_lines("fed", 35);
    assert_eq!(
        (web.lines("calls").len(), &*web.lines("period")[0]),
        (1, "3000000")
    );
    web.touch("go");
    perpd.await_log("web: failed: its watchdog has run out");
}

#[test]
fn the_watchdog_does_not_expire_because_perpd_was_suspended() {
    let base = Base::new();
    // On some systems the socket queues only ten messages, so this service sends just two.
    let start = format!(
        "{GATE}; {NOTIFY} WATCHDOG=1; sleep 3.1; {NOTIFY} WATCHDOG=1; echo >> fed; {SLEEP}"
    );
    let web = base.service("web", &start).conf("watchdog = 3s");
    let perpd = Daemon::start(&base);
    web.await_lines("calls", 1);
    suspend(perpd.pid());
    web.touch("go");
    web.await_lines("fed", 1);
    perpd.signal(Signal::SIGCONT);
    perpd.send_command(&web, 'k');
    assert_eq!(web.await_lines("calls", 2)[1], "reset web signal 9 SIGKILL");
    assert!(!perpd.log().contains("watchdog"));
}

#[test]
fn a_service_can_trigger_its_own_watchdog() {
    let base = Base::new();
    base.service("web", &format!("exec {NOTIFY} WATCHDOG=trigger sleep 600"))
        .conf("watchdog = 1h");
    Daemon::start(&base).await_log("web: stopping: its watchdog has run out");
}
