//! `notify-socket = path`, and the messages and variables of sd_notify(3) beyond readiness.

use std::path::PathBuf;

use perp::client::Client;
use perp::proto::{Details, ReasonCode, State};

use crate::support::{
    Base, Daemon, GATE, NOTIFY, SLEEP, Service, assert_contains, assert_root, procfs, program,
    until, wait_for,
};

const BY_PATH: &str = "ready = notify\nnotify-socket = path";

/// A command that sends READY=1 like a client without support for abstract addresses, and then sleeps.
const READY_BY_PATH: &str = r#"perl -MSocket -e '
    socket S, AF_UNIX, SOCK_DGRAM, 0;
    send S, "READY=1", 0, pack_sockaddr_un($ENV{NOTIFY_SOCKET}) or die $!;
    exec "sleep", 600'"#;

#[track_caller]
fn await_details(base: &Base, service: &Service, holds: impl Fn(&Details) -> bool) -> Details {
    wait_for(|| {
        Client::connect(&base.path)
            .unwrap()
            .inspect(service.key())
            .ok()
            .filter(&holds)
    })
}

fn socket_of(perpd: &Daemon, service: &Service) -> PathBuf {
    let main = perpd
        .await_status(service, |status| status.main.pid.is_some())
        .main
        .pid
        .unwrap();
    wait_for(|| procfs::variable(main, "NOTIFY_SOCKET")).into()
}

/// Returns `READY_BY_PATH` as a command that first changes to the user `nobody`.
fn ready_by_path_as_nobody() -> String {
    assert_root();
    format!(
        "{} 65534:65534 {READY_BY_PATH}",
        program("runuid").display()
    )
}

#[test]
fn a_socket_path_is_reachable_and_is_removed_at_shutdown() {
    assert_path_is_reachable_and_removed(READY_BY_PATH);
}

#[test]
#[ignore = "needs root for a second user"]
fn as_root_a_socket_path_is_reachable_after_dropping_privileges() {
    assert_path_is_reachable_and_removed(&ready_by_path_as_nobody());
}

fn assert_path_is_reachable_and_removed(notifier: &str) {
    // The second base is too deep for the path of a socket.
    for path in ["base".to_owned(), "deep/".repeat(16)] {
        let base = Base::at(path.trim_end_matches('/'));
        let web = base
            .service("web", &format!("exec {notifier}"))
            .conf(BY_PATH);
        let mut command = base.tool("perpd");
        let mut perpd = Daemon::launch(
            &base,
            command.env("TMPDIR", base.scratch.path()),
            base.daemon_log(),
        );
        // perpctl exits 111 until perpd accepts connections.
        let code = wait_for(|| match base.run("perpctl start web").code {
            111 => None,
            code => Some(code),
        });
        assert_eq!(code, 0);
        let socket = socket_of(&perpd, &web);
        assert!(
            socket.starts_with(base.scratch.path().canonicalize().unwrap()),
            "{socket:?}"
        );
        perpd.shut_down();
        assert!(!socket.exists() && !base.path.join(".control.notify").exists());
    }
}

#[test]
fn a_socket_path_survives_an_upgrade_and_a_crash() {
    assert_path_survives_upgrade_and_crash(READY_BY_PATH);
}

#[test]
#[ignore = "needs root for a second user"]
fn as_root_a_socket_path_stays_reachable_for_another_user_after_an_upgrade_and_a_crash() {
    assert_path_survives_upgrade_and_crash(&ready_by_path_as_nobody());
}

fn assert_path_survives_upgrade_and_crash(notifier: &str) {
    let base = Base::new();
    let web = base
        .service("web", &format!("{GATE}; exec {notifier}"))
        .conf(BY_PATH);
    let perpd = Daemon::start(&base);
    let socket = socket_of(&perpd, &web);
    assert_eq!(base.run("perpctl reexec").code, 0);
    assert!(socket.exists());
    perpd.crash();
    let _perpd = Daemon::start(&base);
    web.touch("go");
    assert_eq!(
        await_details(&base, &web, |details| details.state == State::Up).restarts,
        0
    );
}

#[test]
fn a_ready_timeout_with_an_abstract_socket_suggests_a_socket_path() {
    let base = Base::new();
    base.service("slow", SLEEP).conf("ready = notify");
    base.service("limited", SLEEP)
        .conf("ready = notify\nready-timeout = 100ms\nrestart = never");
    let perpd = Daemon::start(&base);
    base.run("perpctl start --timeout 100ms slow")
        .assert_failed(1, "notify-socket = path");
    perpd.await_log(
        "within ready-timeout; if its sd_notify library needs a path, set 'notify-socket = path'",
    );
}

#[test]
fn the_variables_of_a_watchdog_and_of_sockets_are_those_that_clients_expect() {
    let base = Base::new();
    let by_path = base
        .service("path", SLEEP)
        .conf("watchdog = 1h\nnotify-socket = path\nlisten = unix:a unix:b");
    let by_name = base.service("abstract", SLEEP).conf("watchdog = 1h");
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&by_path);
    for (name, value) in [
        ("WATCHDOG_USEC", "3600000000"),
        ("WATCHDOG_PID", &pid.to_string()),
        ("LISTEN_PID", &pid.to_string()),
        ("LISTEN_FDNAMES", "unknown:unknown"),
    ] {
        assert_eq!(procfs::variable(pid, name).as_deref(), Some(value));
    }
    assert_eq!(
        procfs::variable(perpd.await_sleep(&by_name), "WATCHDOG_PID"),
        None
    );
}

#[test]
fn extend_timeout_usec_extends_the_ready_timeout() {
    let base = Base::new();
    let start =
        format!("{NOTIFY} EXTEND_TIMEOUT_USEC=3600000000; {GATE}; exec {NOTIFY} READY=1 sleep 600");
    let db = base
        .service("db", &start)
        .conf("ready = notify\nready-timeout = 2s\nrestart = never");
    // The witness starts later and asks for no extension, so its failure shows that the timeout is over.
    let witness = base
        .service("witness", SLEEP)
        .conf("ready = notify\nready-timeout = 2s\nrestart = never");
    let _perpd = Daemon::start(&base);
    await_details(&base, &witness, |details| details.state == State::Failed);
    db.touch("go");
    assert_eq!(
        await_details(&base, &db, |details| details.state != State::Starting).state,
        State::Up
    );
}

#[test]
fn stopping_and_errno_notifications_show_in_the_status() {
    let base = Base::new();
    let start = format!("{NOTIFY} READY=1; exec {NOTIFY} 'STOPPING=1\nERRNO=28' sleep 600");
    let db = base.service("db", &start).conf("ready = notify");
    let _perpd = Daemon::start(&base);
    let details = await_details(&base, &db, |details| details.state == State::Stopping);
    assert_eq!(details.reason_code, ReasonCode::StoppingItself);
    assert_contains(&details.reason.unwrap(), "(ENOSPC)");
}

#[test]
fn notifyaccess_main_makes_perpd_ignore_the_children_of_main() {
    let base = Base::new();
    let script = format!("{NOTIFY} READY=1; {SLEEP}");
    let db = base
        .service("db", &format!("exec {NOTIFY} NOTIFYACCESS=main ./helpers"))
        .script("helpers", &script);
    let db = db.conf("ready = notify");
    let perpd = Daemon::start(&base);
    until(|| perpd.log().contains("db: ignoring a notification"));
    assert_eq!(await_details(&base, &db, |_| true).state, State::Starting);
}
