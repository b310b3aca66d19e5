//! When an essential service fails, perpd exits, and never with exit code 0.

use std::net::TcpListener;

use crate::support::{Base, Daemon, SLEEP, assert_contains};

/// Runs perpd until it exits, and returns its exit code and its log. This does not wait for perpd to
/// answer a query, because it may exit first.
fn run_to_the_end(base: &Base) -> (i32, String) {
    let mut perpd = Daemon::launch(base, &mut base.tool("perpd"), base.daemon_log());
    (perpd.await_exit_code(), perpd.log())
}

#[test]
fn perpd_exits_1_if_an_unhealthy_essential_service_exits_0() {
    let base = Base::new();
    let web = base.service(
        "web",
        "trap 'exit 0' TERM; : > armed; while :; do sleep 0.02; done",
    );
    web.script("rc.check", "[ ! -e armed ]")
        .conf("essential = yes\ncheck-interval = 20ms");
    let (code, log) = run_to_the_end(&base);
    assert_contains(&log, "web: main exited 0");
    assert_eq!(code, 1);
}

#[test]
fn perpd_exits_when_a_dependency_of_an_essential_service_fails_permanently() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("listen = tcp:{}", taken.local_addr().unwrap());
    for (conf, expected) in [
        ("ready = exit\nrestart = never", 7),
        (
            "ready = notify\nrestart = on-failure\nrestart-limit = 1/1m",
            7,
        ),
        ("no = such key", 1),
        ("needs = db", 1),
        (&listen, 1),
    ] {
        let base = Base::new();
        base.service("db", "exit 7").conf(conf);
        base.service("api", SLEEP).conf("needs = db");
        let web = base
            .service("web", SLEEP)
            .conf("needs = api\nessential = yes");
        let (code, log) = run_to_the_end(&base);
        assert_contains(
            &log,
            "web: it is essential and waits for db, which will not start again",
        );
        assert_eq!((code, web.starts()), (expected, 0), "{conf}");
    }
}

#[test]
fn perpd_exits_when_an_essential_service_cannot_bind_its_address() {
    let base = Base::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    base.service("web", SLEEP).conf(&format!(
        "essential = yes\nlisten = tcp:{}",
        taken.local_addr().unwrap()
    ));
    let (code, log) = run_to_the_end(&base);
    assert_contains(&log, "web: it is essential and cannot start");
    assert_eq!(code, 1);
}
