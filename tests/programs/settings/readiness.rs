//! The keys `ready` and `ready-timeout`. The `notify` module covers `ready = notify`.

use perp::proto::ProcessFlags;

use super::dependent_of;
use crate::support::{Base, Daemon, GATE, SLEEP, assert_contains, procfs, until};

#[test]
fn started_means_that_the_script_was_really_executed() {
    let base = Base::new();
    let db = base
        .directory("db")
        .write("rc.main", "#!/bin/none\n", 0o755);
    let web = dependent_of(&base, "db");
    let db = db.conf("ready = started");
    let perpd = Daemon::start(&base);
    until(|| perpd.log().matches("db: main exited 111").count() >= 2);
    assert_eq!(web.starts(), 0);

    let db = db.main(SLEEP, ":");
    perpd.await_sleep(&web);
    procfs::await_only_standard_descriptors(perpd.await_sleep(&db));
}

#[test]
fn a_ready_dependency_costs_no_descriptor_and_no_timer() {
    let open_descriptors = |conf| {
        let base = Base::new();
        base.service("db", SLEEP);
        let web = base.service("web", SLEEP).conf(conf);
        let perpd = Daemon::start(&base);
        perpd.await_sleep(&web);
        until(|| procfs::waits_without_timeout(perpd.pid()));
        procfs::descriptors(perpd.pid()).len()
    };
    assert_eq!(
        open_descriptors("needs = db\nstop-timeout = 1s\nready-timeout = 1h"),
        open_descriptors("")
    );
}

/// perpd has descriptors of its own at most of these numbers, which a child must move out of the way.
#[test]
fn a_newline_on_any_descriptor_is_readiness_and_nothing_else_is() {
    let base = Base::new();
    let mut services = Vec::new();
    for fd in (1..=40).chain([255]) {
        let start = format!(
            "exec perl -e 'open F, \">&={fd}\"; syswrite F, q(x); system q({GATE}); syswrite F, qq(\\n) for 1..2; sleep 600'"
        );
        let name = format!("s{fd}");
        let service = base
            .service(&name, &start)
            .conf(&format!("ready = fd:{fd}"))
            .logged();
        services.push((service, dependent_of(&base, &name)));
    }
    let perpd = Daemon::start(&base);
    for (service, dependent) in &services {
        service.await_lines("calls", 1);
        assert_eq!(perpd.status(dependent).unwrap().main.pid, None);
        service.touch("go");
        perpd.await_sleep(dependent);
    }
    assert!(
        services
            .iter()
            .all(|(service, _)| service.lines("calls").len() == 1)
    );
}

#[test]
fn a_script_that_cannot_be_executed_is_explained_whichever_descriptor_it_was_to_get() {
    let base = Base::new();
    for fd in 3..20 {
        base.directory(format!("s{fd}"))
            .conf(&format!("ready = fd:{fd}"));
    }
    let perpd = Daemon::start(&base);
    for fd in 3..20 {
        perpd.await_log(&format!("s{fd}: rc.main is missing"));
    }
}

#[test]
fn the_first_check_that_passes_is_readiness() {
    let base = Base::new();
    let db = base
        .service("db", SLEEP)
        .conf("ready = check\ncheck-failures = 1");
    let db = db.script("rc.check", "echo $* $PERP_SVPID >> checks; [ -e go ]");
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&db);
    assert_eq!(db.await_lines("checks", 3)[2], format!("db {pid}"));
    assert_eq!(web.starts(), 0);
    db.touch("go");
    perpd.await_sleep(&web);
    assert_eq!(perpd.await_sleep(&db), pid);
}

#[test]
fn a_missing_check_is_reported_once() {
    let base = Base::new();
    let db = base
        .service("db", SLEEP)
        .conf("ready = check\nready-timeout = 1s\nrestart = never");
    let perpd = Daemon::start(&base);
    perpd.await_log("db: rc.check is missing");
    perpd.await_down(&db);
    perpd.assert_logged("rc.check", 1);
}

#[test]
fn a_one_shot_is_retried_until_it_succeeds_and_is_reset_when_it_is_stopped() {
    let base = Base::new();
    let migrate = base
        .service("migrate", "[ -e tried ] || { : > tried; exit 3; }")
        .conf("ready = exit");
    let web = dependent_of(&base, "migrate");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    assert_eq!(
        migrate.lines("calls"),
        ["start migrate", "reset migrate exit 3", "start migrate"]
    );
    let main = perpd.status(&migrate).unwrap().main;
    assert_eq!(
        (main.pid, main.flags),
        (None, ProcessFlags::IS_ONCE | ProcessFlags::WANT_DOWN)
    );
    assert_contains(&base.run("perpls migrate").stdout, "[+ ... ---]");

    perpd.send_command(&migrate, 'd');
    assert_eq!(migrate.await_lines("calls", 4)[3], "reset migrate exit 0");
    perpd.send_command(&migrate, 'u');
    assert_eq!(migrate.await_lines("calls", 5)[4], "start migrate");
}

#[test]
fn an_expired_ready_timeout_counts_as_a_failure() {
    let base = Base::new();
    let db = base
        .service("db", SLEEP)
        .conf("ready = fd:5\nready-timeout = 100ms\nrestart = on-failure");
    let perpd = Daemon::start(&base);
    perpd.await_log("db: stopping: main was not ready within ready-timeout");
    until(|| {
        db.lines("calls")
            .iter()
            .filter(|call| *call == "reset db signal 15 SIGTERM")
            .count()
            >= 2
    });
}

#[test]
fn the_highest_readiness_descriptor_works_beside_many_sockets() {
    let base = Base::new();
    let addresses: String = (0..12).map(|number| format!(" unix:s{number}")).collect();
    let start = "exec perl -e 'open F, \">&=1023\"; syswrite F, qq(\\n); sleep 600'";
    base.service("db", start)
        .conf(&format!("ready = fd:1023\nlisten ={addresses}"));
    Daemon::from(&base, &mut base.perpd_after("ulimit -n 1024")).await_log("db: up");
}
