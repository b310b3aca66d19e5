//! The `needs` key: a service starts after its dependencies are ready, and stops before them.

use std::fs;

use nix::sys::signal::Signal;
use perp::proto::ProcessFlags;

use super::dependent_of;
use crate::support::{Base, Daemon, GATE, SLEEP, Service, assert_contains, procfs, read, until};

#[test]
fn main_waits_for_all_its_dependencies_while_its_logger_and_other_services_start() {
    let base = Base::new();
    let slow = |name| {
        base.service(name, &format!("{GATE}; echo >&5; {SLEEP}"))
            .conf("ready = fd:5")
    };
    let [db, cache, queue] = ["db", "cache", "queue"].map(slow);
    let web = base
        .service("web", SLEEP)
        .conf("needs = db, cache/ queue")
        .logged();
    let perpd = Daemon::start(&base);
    web.await_lines("log-calls", 1);
    until(|| {
        [&db, &cache, &queue]
            .iter()
            .all(|dependency| dependency.starts() == 1)
    });

    for (dependency, name) in [(db, "db"), (cache, "cache"), (queue, "queue")] {
        perpd.await_log(&format!("web: waiting: it needs {name} to be ready"));
        let main = perpd.status(&web).unwrap().main;
        assert_eq!((main.pid, main.flags), (None, ProcessFlags::empty()));
        dependency.touch("go");
    }
    perpd.await_sleep(&web);
}

#[test]
fn a_dependency_that_stops_leaves_its_dependent_running_but_blocks_its_restart() {
    let base = Base::new();
    let db = base.service("db", SLEEP);
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    perpd.send_command(&db, 'd');
    perpd.await_down(&db);
    assert_eq!(perpd.await_sleep(&web), first);

    perpd.send_command(&web, 'k');
    perpd.await_status(&web, |status| status.main.pid.is_none());
    perpd.assert_logged("after-db: waiting: it needs db", 2);
    perpd.send_command(&db, 'u');
    assert_ne!(perpd.await_sleep(&web), first);
}

#[test]
fn a_shutdown_stops_each_service_after_its_dependents() {
    let base = Base::new();
    let service = |name, start, conf| {
        base.directory(name)
            .main(start, &format!("{GATE}; echo $2 >> ../stopped"))
            .conf(conf)
            .with("go")
    };
    let disk = service("disk", "true", "ready = exit");
    let db = service("db", SLEEP, "needs = disk");
    let web = service("web", SLEEP, "needs = db");
    fs::remove_file(web.file("go")).unwrap();
    let mut perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    let db_pid = perpd.await_sleep(&db);

    perpd.signal(Signal::SIGTERM);
    web.await_lines("calls", 2);
    assert_eq!(perpd.await_sleep(&db), db_pid);
    assert_eq!(disk.lines("calls"), ["start disk"]);
    web.touch("go");
    perpd.await_exit();
    assert_eq!(read(base.path.join("stopped")), "web\ndb\ndisk\n");
}

#[test]
fn a_cycle_and_a_missing_dependency_are_reported_and_block_nothing_else() {
    let base = Base::new();
    let needing = |name, needs| base.service(name, SLEEP).conf(&format!("needs = {needs}"));
    let stuck = [
        needing("a", "b"),
        needing("b", "c"),
        needing("c", "a"),
        needing("me", "me"),
        needing("tail", "a"),
    ];
    needing("x", "y");
    needing("y", "x z");
    needing("z", "y");
    let lonely = needing("lonely", "late");
    let late = base.service("late", SLEEP).inactive();
    let mut perpd = Daemon::start(&base);
    perpd.await_log("tail: waiting: it needs a to be ready");
    for name in ["a", "b", "c"] {
        perpd.await_log(&format!(
            "{name}: failed: needs form a cycle: a -> b -> c -> a\n"
        ));
    }
    perpd.await_log("z: failed: its needs lead back to it, by way of the cycle x -> y -> x\n");
    perpd.await_log("me: failed: needs form a cycle: me -> me\n");
    perpd.await_log("lonely: waiting: it needs late, which is not an active service");
    assert_contains(&base.run("perpls a").stdout, "[+ !.. ---]");

    late.set_active(true);
    perpd.rescan();
    perpd.await_sleep(&lonely);
    perpd.shut_down();
    assert!(stuck.iter().all(|service| service.starts() == 0));
}

#[test]
fn a_long_chain_starts_in_order_and_stops_in_reverse() {
    // With this many services, perpd has high-numbered descriptors, which it passes to a child
    // through low-numbered slots.
    const COUNT: usize = 300;
    let base = Base::new();
    let model = base
        .directory("model")
        .script("rc.main", "echo $2 >> ../$1s")
        .inactive();
    let chain: Vec<Service> = base.copies(&model, COUNT);
    for (number, link) in chain.iter().enumerate() {
        let needs = if number + 1 < COUNT {
            format!("copy{:04}", number + 1)
        } else {
            String::new()
        };
        fs::write(
            link.file("service.conf"),
            format!("ready = exit\nneeds = {needs}"),
        )
        .unwrap();
    }
    let mut perpd = Daemon::start(&base);
    perpd.await_log("copy0000: done");
    until(|| procfs::waits_without_timeout(perpd.pid()));
    perpd.shut_down();
    let names = || (0..COUNT).map(|number| format!("copy{number:04}\n"));
    assert_eq!(
        read(base.path.join("starts")),
        names().rev().collect::<String>()
    );
    assert_eq!(read(base.path.join("resets")), names().collect::<String>());
}
