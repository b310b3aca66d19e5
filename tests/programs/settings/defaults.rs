//! The defaults for all services: `.default/service.conf` and `.default/rc.log`.

use std::os::unix::fs::symlink;

use crate::support::{Base, Daemon, SLEEP, assert_contains, procfs, until};

#[test]
fn defaults_apply_unless_a_service_overrides_them() {
    let base = Base::new();
    base.directory(".default")
        .conf("stop-signal = USR1\nready = notify\nready-timeout = 1h\ncheck-interval = 10ms");
    let waiting = base.service("s0", SLEEP).conf("ready-timeout = none");
    let unchecked = base.service("s1", SLEEP).conf("ready = started");
    let own = base
        .service("s2", SLEEP)
        .conf("ready = started\nstop-signal = USR2\ncheck-interval = none");
    std::fs::create_dir(unchecked.file("rc.check")).unwrap();
    let own = own.script("rc.check", "false");
    let mut perpd = Daemon::start(&base);
    for service in [&waiting, &unchecked, &own] {
        perpd.await_sleep(service);
    }
    until(|| procfs::waits_without_timeout(perpd.pid()));

    let checked = base
        .service("checked", SLEEP)
        .conf("ready = started")
        .script("rc.check", "echo >> checks");
    let bare = base.service("bare", SLEEP);
    perpd.rescan();
    checked.await_lines("checks", 2);
    perpd.await_sleep(&bare);
    perpd.shut_down();
    for (service, signal) in [
        (waiting, "USR1"),
        (unchecked, "USR1"),
        (bare, "USR1"),
        (own, "USR2"),
    ] {
        assert_contains(&service.lines("calls")[1], signal);
    }
}

#[test]
fn invalid_defaults_are_reported_once_and_the_last_valid_ones_stay() {
    let base = Base::new();
    let defaults = base.directory(".default").conf("stop-signal = USR1");
    let perpd = Daemon::start(&base);
    for key in ["needs", "listen", "essential"] {
        defaults.set_conf(&format!("stop-signal = USR2\n{key} = 1"));
        let service = base.service(key, SLEEP);
        for _ in 0..2 {
            perpd.rescan();
            perpd.await_sleep(&service);
        }
        perpd.send_command(&service, 'd');
        assert_contains(&service.await_lines("calls", 2)[1], "SIGUSR1");
        let error = format!(".default/service.conf, line 2: {key} cannot be a default");
        perpd.assert_logged(&error, 1);
    }
}

#[test]
fn the_default_logger_serves_each_service_that_has_none() {
    let base = Base::new();
    let elsewhere = Base::new();
    base.directory(".default").script(
        "rc.log",
        "[ $1 = start ] || exit 0; echo for $2 > default; exec cat >> default",
    );
    let start = format!("echo hello; {SLEEP}");
    let own = base.service("own", &start).logged();
    let linked = elsewhere.service("real", &start);
    symlink(&linked.path, base.path.join("linked")).unwrap();
    let bare = base.service("bare", &start);
    let foreign = base.directory("foreign").script("run", &start);
    let _perpd = Daemon::start(&base);
    for (service, name) in [(bare, "bare"), (linked, "linked"), (foreign, "foreign")] {
        assert_eq!(
            service.await_lines("default", 2),
            [format!("for {name}"), "hello".to_owned()]
        );
    }
    assert_eq!(own.await_lines("log", 1), ["hello"]);
    assert!(!own.file("default").exists());
}
