//! Readiness, health checks and dependencies of adopted services.

use perp::proto::State;

use super::{kill_and_wait, state};
use crate::support::{Base, Daemon, GATE, NOTIFY, SLEEP, until};

#[test]
fn readiness_the_notify_socket_the_watchdog_and_checks_survive_a_crash() {
    let base = Base::new();
    let notifying = format!("{NOTIFY} READY=1; {GATE}; exec {NOTIFY} WATCHDOG=trigger sleep 600");
    let db = base
        .service("db", &notifying)
        .conf("ready = notify\nwatchdog = 1h\nrestart = never");
    let checked = base
        .service("checked", SLEEP)
        .conf("check-interval = 20ms\ncheck-failures = 1\nrestart = never");
    let checked = checked.script("rc.check", "! [ -e go ]");
    let slow = base
        .service("slow", &format!("{GATE}; echo >&5; {SLEEP}"))
        .conf("ready = fd:5");
    let web = base.service("web", SLEEP).conf("needs = db slow");
    let perpd = Daemon::start(&base);
    perpd.await_log("db: up");
    perpd.crash();

    let perpd = Daemon::start(&base);
    assert_eq!(
        [&db, &checked, &slow, &web].map(|service| state(&base, service)),
        [State::Up, State::Up, State::Starting, State::Waiting]
    );
    slow.touch("go");
    perpd.await_sleep(&web);
    for (service, message) in [
        (db, "its watchdog has run out"),
        (checked, "its check has failed"),
    ] {
        service.touch("go");
        until(|| state(&base, &service) == State::Failed);
        perpd.await_log(message);
    }
}

#[test]
fn a_lost_readiness_newline_counts_when_main_closes_the_pipe_but_not_when_it_exits() {
    let base = Base::new();
    let start =
        format!("trap '' PIPE; {GATE}; rm go; echo >&5; echo >> said; {GATE}; exec sleep 600 5>&-");
    let db = base.service("db", &start).conf("ready = fd:5");
    let broken = base
        .service("broken", GATE)
        .conf("ready = fd:5\nrestart = never");
    let perpd = Daemon::start(&base);
    until(|| db.starts() == 1 && broken.starts() == 1);
    perpd.crash();
    db.touch("go");
    db.await_lines("said", 1);
    let perpd = Daemon::start(&base);
    assert_eq!(base.run("perpctl reexec").code, 0);
    assert_eq!(state(&base, &db), State::Starting);
    db.touch("go");
    broken.touch("go");
    until(|| state(&base, &db) == State::Up && !state(&base, &broken).is_running());
    assert!(!perpd.log().contains("broken: up"), "{}", perpd.log());
}

#[test]
fn a_dependency_that_exited_unsupervised_blocks_its_dependent() {
    let base = Base::new();
    let db = base
        .service("db", &format!("{GATE}; rm go; echo >&5; {SLEEP}"))
        .conf("ready = fd:5")
        .with("go");
    let web = base
        .service("web", SLEEP)
        .conf("needs = db\nrestart-delay = 0");
    let perpd = Daemon::start(&base);
    let pids = [&web, &db].map(|service| perpd.await_sleep(service));
    perpd.crash();
    for pid in pids {
        kill_and_wait(pid);
    }
    let _perpd = Daemon::start(&base);
    until(|| state(&base, &web) == State::Waiting && db.starts() == 2);
    assert_eq!(web.starts(), 1);
}
