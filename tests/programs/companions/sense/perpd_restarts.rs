//! perpsense keeps working when perpd is upgraded, crashes, restarts or hangs.

use nix::sys::signal::Signal;
use serde_json::json;

use super::{Client, launch, socket_of, start};
use crate::support::{Base, Daemon, SLEEP, Shell, source, suspend, until, wait_for};

#[test]
fn sensors_keep_their_uuids_through_an_upgrade_and_a_crash() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let doomed = base.service("doomed", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web).get();
    perpd.await_sleep(&doomed);
    let (_server, mut client) = start(&base);
    let uuid = client.uuid("web").unwrap();
    client.send_command("high", &uuid);

    assert_eq!(base.run("perpctl reexec").code, 0);
    perpd.send_command(&web, 'p');
    client.await_record(&uuid, json!({"state": "paused"}));
    assert_eq!(client.filter(&uuid, "type=gap").len(), 0);

    perpd.crash();
    client.await_record(&uuid, json!({"type": "gap"}));
    client.await_record(&uuid, json!({"type": "sample", "pid": pid}));
    doomed.set_active(false);
    let perpd = Daemon::start(&base);
    perpd.send_command(&web, 'c');
    client.await_record(&uuid, json!({"state": "up", "pid": pid}));
    until(|| client.sensors() == [("web".to_owned(), uuid.clone())]);
    assert_eq!(client.send_command("increase", &uuid), "adversarial");
}

#[test]
fn perpsense_may_start_before_perpd_and_new_activations_get_new_uuids() {
    let base = Base::new();
    base.service("web", SLEEP);
    let (server, mut client) = start(&base);
    assert_eq!(client.sensors(), []);
    let mut perpd = Daemon::start(&base);
    let first = wait_for(|| client.uuid("web"));
    perpd.shut_down();
    until(|| client.sensors().is_empty());

    let perpd = Daemon::from(&base, base.tool("perpd").arg("--no-adopt"));
    let second = wait_for(|| client.uuid("web"));
    suspend(server.pid());
    perpd.crash();
    let _perpd = Daemon::from(&base, base.tool("perpd").arg("--no-adopt"));
    server.signal(Signal::SIGCONT);
    let third = wait_for(|| client.uuid("web").filter(|uuid| *uuid != second));
    assert!(first != second && first != third);
}

#[test]
fn missed_events_produce_a_gap_record_and_then_the_current_state() {
    let base = Base::new();
    let [busy, quiet, cycled] =
        [&"busy".repeat(60), "quiet", "cycled"].map(|name| base.service(name, SLEEP));
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&quiet).get();
    let (server, mut client) = start(&base);
    let before = client.uuid("cycled");
    suspend(server.pid());
    for _ in 0..1000 {
        for letter in ['p', 'c'] {
            perpd.send_command(&busy, letter);
        }
    }
    perpd.send_command(&quiet, 'p');
    for line in ["perpctl X cycled", "perpctl start cycled"] {
        assert_eq!(base.run(line).code, 0);
        until(|| line.contains("start") || perpd.status(&cycled).is_none());
    }
    server.signal(Signal::SIGCONT);
    let paused = client.await_record("quiet", json!({"state": "paused", "pid": pid}));
    assert!(client.filter("quiet", "type=gap")[0]["number"].as_u64() < paused["number"].as_u64());
    until(|| {
        client
            .uuid("cycled")
            .is_some_and(|after| Some(after) != before)
    });
}

#[test]
fn a_perpd_that_hangs_blocks_no_client() {
    let base = Base::new();
    base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    suspend(perpd.pid());
    let _server = launch(&base, &[]);
    let mut client = Client::connect(&socket_of(&base));
    assert_eq!(client.sensors(), []);
    perpd.signal(Signal::SIGCONT);
    wait_for(|| client.uuid("web"));
}

#[test]
fn the_shipped_definition_runs_under_the_perpd_that_it_watches() {
    let sh = Shell::new();
    sh.base.directory("perpsense").write(
        "rc.main",
        std::fs::read(source("contrib/services/perpsense/rc.main")).unwrap(),
        0o755,
    );
    let perpd = Daemon::from(&sh.base, &mut sh.command("exec perpd"));
    let mut client = Client::connect(&socket_of(&sh.base));
    let uuid = wait_for(|| client.uuid("perpsense"));
    perpd.crash();
    let mut perpd = Daemon::from(&sh.base, &mut sh.command("exec perpd"));
    sh.base.service("web", SLEEP);
    perpd.rescan();
    wait_for(|| client.uuid("web"));
    assert_eq!(client.uuid("perpsense"), Some(uuid));
    perpd.shut_down();
    assert!(!socket_of(&sh.base).exists());
}
