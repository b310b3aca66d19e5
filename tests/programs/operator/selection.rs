//! Patterns and `--all`, and the commands `perpctl list` and `perpctl status --json`.

use std::fs;

use serde_json::Value;

use crate::support::{Daemon, SLEEP, Shell, assert_contains, until};

/// Returns `NAME STATE` for each service that `perpctl status --json` prints for `operands`.
fn states(sh: &Shell, operands: &str) -> Vec<String> {
    let json = sh.run(&format!("perpctl status --json {operands}")).stdout;
    let mut states = Vec::new();
    for row in serde_json::from_str::<Vec<Value>>(&json).unwrap() {
        let text = |member: &str| row[member].as_str().unwrap().to_owned();
        states.push(format!("{} {}", text("name"), text("state")));
    }
    states
}

#[test]
fn a_pattern_selects_each_matching_service_once() {
    let sh = Shell::new();
    let services = ["db", "web1", "web2", "web10"].map(|name| sh.base.service(name, SLEEP));
    let perpd = Daemon::start(&sh.base);
    for service in &services {
        perpd.await_sleep(service);
    }
    assert_eq!(
        sh.run("perpctl stop 'web?' web1 'w[a-z]b2'")
            .stderr
            .lines()
            .count(),
        2
    );
    assert_eq!(
        states(&sh, "'web*'"),
        ["web1 down", "web10 up", "web2 down"]
    );
    sh.output("perpctl -q restart 'web*'");
    assert_eq!(
        services.each_ref().map(|service| service.starts()),
        [1, 2, 2, 2]
    );
    assert_contains(&sh.run("perpctl lint 'web*'").stderr, "in 3 services");
}

#[test]
fn a_service_with_exactly_the_name_of_a_pattern_wins() {
    let sh = Shell::new();
    let services = ["web*", "web1"].map(|name| sh.base.service(name, SLEEP));
    let perpd = Daemon::start(&sh.base);
    for service in &services {
        perpd.await_sleep(service);
    }
    // The name still wins once only perpd knows it.
    fs::rename(sh.path("web*"), sh.path(".moved")).unwrap();
    assert_eq!(states(&sh, "'web*'"), ["web* up"]);
    fs::rename(sh.path(".moved"), sh.path("web*")).unwrap();
    sh.output("perpctl -q stop 'web*'");
    assert_eq!(states(&sh, "--all"), ["web* down", "web1 up"]);
}

#[test]
fn a_pattern_that_matches_nothing_is_an_error_and_nothing_is_done() {
    let sh = Shell::new();
    let web = sh.base.service("web", SLEEP);
    let perpd = Daemon::start(&sh.base);
    let pid = perpd.await_sleep(&web);
    for command in [
        "start", "stop", "restart", "status", "list", "logs", "events", "lint",
    ] {
        sh.run(&format!("perpctl {command} web 'db*'"))
            .assert_failed(111, "no service matches 'db*'");
        sh.run(&format!("perpctl {command} --all web"))
            .assert_failed(100, "--all");
    }
    sh.run("perpctl stop")
        .assert_failed(100, "no service was named");
    assert_eq!(perpd.await_sleep(&web), pid);
}

#[test]
fn all_and_patterns_activate_no_service_and_say_so() {
    let sh = Shell::new();
    let web = sh.base.service("web", SLEEP).with("flag.down");
    let old = sh.base.service("web.old", SLEEP).inactive();
    fs::create_dir(sh.path("not-a-service")).unwrap();
    let perpd = Daemon::start(&sh.base);
    perpd.await_down(&web);
    for line in ["start --all", "restart 'web*'"] {
        let result = sh.run(&format!("perpctl {line}"));
        assert_eq!(result.code, 0);
        assert_contains(&result.stderr, "so these are skipped: web.old\n");
    }
    sh.run("perpctl start '*.old'").assert_failed(
        111,
        "matches only inactive services, which must be named: web.old",
    );
    assert_eq!(states(&sh, "'web*'"), ["web up", "web.old inactive"]);
    assert_eq!(sh.run("perpctl -q start --all").stderr, "");
    assert_eq!(states(&sh, "'*'"), states(&sh, ""));
    web.set_active(false);
    sh.run("perpctl start --all")
        .assert_failed(111, "these are skipped: web, web.old");
    assert_eq!(old.starts(), 0);
}

#[test]
fn stop_all_reaches_a_service_whose_directory_is_gone_and_accepts_an_empty_base() {
    let sh = Shell::new();
    let perpd = Daemon::start(&sh.base);
    sh.output("perpctl stop --all && perpctl start --all");
    let web = sh.base.service("web", SLEEP);
    perpd.rescan();
    perpd.await_sleep(&web);
    fs::rename(sh.path("web"), sh.path(".web")).unwrap();
    assert_eq!(sh.run("perpctl stop --all").stderr, "web: down\n");
}

#[test]
fn events_match_a_pattern_against_services_that_are_created_later() {
    let sh = Shell::new();
    let first = sh.base.service("web1", SLEEP);
    let perpd = Daemon::start(&sh.base);
    perpd.await_sleep(&first);
    let _events = sh.start("perpctl events 'web*' > events");
    until(|| {
        perpd.send_command(&first, 'p');
        perpd.send_command(&first, 'c');
        sh.read("events").contains(" web1 ")
    });
    sh.base.service("db", SLEEP);
    perpd.rescan();
    sh.base.service("web2", SLEEP);
    perpd.rescan();
    sh.await_text("events", " web2 main up");
    assert!(!sh.read("events").contains(" db "));
}

#[test]
fn list_and_json_print_the_same_as_status_and_perpstat_and_exit_as_status_does() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).conf("needs = missing");
    let _perpd = Daemon::start(&sh.base);
    until(|| states(&sh, "") == ["web waiting"]);
    let table = sh.run("perpctl status");
    assert_eq!(table.code, 1);
    assert_eq!(sh.run("perpctl list"), table);
    for line in ["status --json", "--json list"] {
        let result = sh.run(&format!("perpctl {line}"));
        assert_eq!(result.stdout, sh.output("perpstat --json"));
        assert_eq!(result.code, 1);
    }
}
