//! Stops that take time: the rest of a group, several services at once, and a logger that is stuck.

use std::io;
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::Signal;
use perp::client::Client;
use perp::proto::{ReasonCode, State};

use crate::support::{
    Base, Daemon, GATE, Job, NOTIFY, ProcessGuard, SLEEP, Service, assert_contains, procfs, read,
    until,
};

/// Creates a service whose main process is a shell that exits on SIGTERM. Its child, the worker, reacts
/// to SIGTERM by "saving" until the test creates the file `go`.
fn wrapped_worker(base: &Base, conf: &str) -> Service {
    let worker = format!(
        "trap ': > saving; {GATE}; : > saved; exit' TERM; echo $$ > worker.pid; while :; do sleep 0.02; done"
    );
    base.service("web", "./worker; echo ended")
        .script("worker", &worker)
        .conf(conf)
}

fn state(base: &Base, service: &Service) -> State {
    Client::connect(&base.path)
        .unwrap()
        .inspect(service.key())
        .unwrap()
        .state
}

#[test]
fn a_worker_may_finish_after_its_wrapper_has_ended() {
    for kill in ["group", "tree"] {
        let base = Base::new();
        let web = wrapped_worker(&base, &format!("kill = {kill}\nstop-timeout = 1h"));
        let perpd = Daemon::start(&base);
        let worker = ProcessGuard(web.await_pid("worker.pid"));
        let mut stop = Job::start(base.tool("perpctl").args(["-q", "stop", "web"]));
        until(|| web.file("saving").exists() && state(&base, &web) == State::Resetting);
        assert_eq!(base.run("perpctl reexec").code, 0);
        assert!(stop.is_running());
        assert_eq!(web.lines("calls").len(), 1, "the reset waits");
        web.touch("go");
        assert!(stop.await_exit().success());
        assert!(web.file("saved").exists());
        worker.await_end();
        assert!(!perpd.log().contains("SIGKILL"));
    }
}

#[test]
fn a_worker_that_does_not_finish_is_killed_at_the_timeout_or_by_a_kill_command() {
    for (timeout, sends_kill) in [("300ms", false), ("1h", true)] {
        let base = Base::new();
        let web = wrapped_worker(&base, &format!("kill = group\nstop-timeout = {timeout}"));
        let perpd = Daemon::start(&base);
        let worker = ProcessGuard(web.await_pid("worker.pid"));
        perpd.send_command(&web, 'd');
        if sends_kill {
            until(|| state(&base, &web) == State::Resetting);
            perpd.send_command(&web, 'k');
        }
        perpd.await_down(&web);
        worker.await_end();
    }
}

#[test]
fn a_worker_can_ask_for_more_time_after_its_wrapper_has_ended() {
    let base = Base::new();
    let conf = "kill = group\nstop-timeout = 2s\nwatchdog = 1h";
    let extend = format!(
        "while kill -0 $PERP_SVPID 2> /dev/null; do :; done; {NOTIFY} EXTEND_TIMEOUT_USEC=3600000000"
    );
    let web = wrapped_worker(&base, conf).script("extend", &extend);
    let worker = format!(
        "trap './extend; {GATE}; : > saved; exit' TERM; echo $$ > worker.pid; while :; do sleep 0.02; done"
    );
    let web = web.script("worker", &worker);
    // The witness is stopped later and asks for no extension, so its end shows that the timeout is over.
    let witness = base
        .service("witness", &format!("trap '' TERM; {SLEEP}"))
        .conf(conf);
    let perpd = Daemon::start(&base);
    let _worker = ProcessGuard(web.await_pid("worker.pid"));
    perpd.await_sleep(&witness);
    perpd.send_command(&web, 'd');
    assert_eq!(base.run("perpctl stop witness").code, 0);
    web.touch("go");
    perpd.await_down(&web);
    assert!(web.file("saved").exists());
}

#[test]
fn the_stop_order_follows_the_loaded_settings_and_not_an_invalid_file() {
    let base = Base::new();
    let [db, api, web] = chain(&base);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    api.set_conf("nedes = db");
    let mut stop = Job::start(base.tool("perpctl").args(["-q", "stop", "db", "web"]));
    let mut connection = Client::connect(&base.path).unwrap();
    until(|| connection.inspect(db.key()).unwrap().reason_code == ReasonCode::StopPending);
    web.touch("go");
    assert!(stop.await_exit().success());
}

#[test]
fn unreaped_zombies_do_not_block_a_stop() {
    let base = Base::new();
    // The zombie stays in main's group. Its parent leaves the group, and never reaps it.
    let parent =
        "fork or exit; setpgrp; open F, q(>parent.pid); print F qq($$\\n); close F; sleep 600";
    let web = base
        .service("web", &format!("perl -e '{parent}' & {SLEEP}"))
        .conf("kill = group\nstop-timeout = 1h");
    let _perpd = Daemon::start(&base);
    let _parent = ProcessGuard(web.await_pid("parent.pid"));
    assert_eq!(base.run("perpctl stop web").code, 0);
}

/// Creates `db`, `api` and `web`, each depending on the one before. The reset of `web` waits for `go`.
fn chain(base: &Base) -> [Service; 3] {
    let service = |name: &str, reset: &str, conf: &str| {
        let start = format!("echo start-{name} >> ../order; {SLEEP}");
        base.directory(name)
            .main(&start, &format!("{reset}; echo gone-{name} >> ../order"))
            .conf(conf)
    };
    // perpd numbers services by name, which puts `api` before its dependency `db`. The tests
    // therefore cannot pass by following the order of ids.
    [
        service("db", ":", ""),
        service("api", ":", "needs = db"),
        service("web", GATE, "needs = api"),
    ]
}

#[test]
fn stop_and_restart_use_the_order_of_a_shutdown_even_if_the_client_dies() {
    let cases: [(&[&str], &[&str]); 3] = [
        (
            &["stop", "db", "web", "api"],
            &["gone-web", "gone-api", "gone-db"],
        ),
        (&["stop", "db", "web"], &["gone-web", "gone-db"]),
        (
            &["restart", "db", "api", "web"],
            &["gone-web", "gone-api", "gone-db"],
        ),
    ];
    for (arguments, stops) in cases {
        let base = Base::new();
        let services @ [db, _, web] = &chain(&base);
        let perpd = Daemon::start(&base);
        let pids = services
            .each_ref()
            .map(|service| perpd.await_sleep(service));
        let client = Job::start(base.tool("perpctl").arg("-q").args(arguments));
        let mut connection = Client::connect(&base.path).unwrap();
        until(|| connection.inspect(db.key()).unwrap().reason_code == ReasonCode::StopPending);
        drop(client);
        assert!(procfs::is_alive(pids[0]));

        web.touch("go");
        let count = 3 + stops.len() + if arguments[0] == "restart" { 3 } else { 0 };
        let order = || {
            read(base.path.join("order"))
                .lines()
                .map(str::to_owned)
                .collect::<Vec<_>>()
        };
        until(|| order().len() == count);
        assert_eq!(&order()[3..3 + stops.len()], stops);
    }
}

#[test]
fn a_logger_whose_output_is_not_read_does_not_hold_up_a_shutdown() {
    let base = Base::new();
    // The reset writes too, and so blocks on the full pipe.
    let web = base
        .directory("web")
        .main("exec yes", "echo reset")
        .conf("stop-timeout = 100ms");
    let (_reader, writer) = io::pipe().unwrap();
    let web = web.logger("trap '' TERM; exec cat");
    let output = writer.try_clone().unwrap();
    let mut perpd = Job::start(base.tool("perpd").stdout(writer).stderr(base.daemon_log()));
    web.await_lines("calls", 1);
    let mut client = Client::connect(&base.path).unwrap();
    let status = client.query(web.key()).unwrap();
    let main = status.main.pid.unwrap();
    let logger = status.log.unwrap().pid.unwrap();
    // The main process also blocks while the logger is merely slow, so wait for the logger to be stuck first.
    let is_blocked = |pid| procfs::status(pid, "State").starts_with('S');
    until(|| poll(&mut [PollFd::new(output.as_fd(), PollFlags::POLLOUT)], 0_u8) == Ok(0));
    until(|| procfs::file(main, "comm") == "yes\n" && is_blocked(logger) && is_blocked(main));
    perpd.signal(Signal::SIGTERM);
    assert!(perpd.await_exit().success());
    let log = read(base.scratch.path().join("perpd.log"));
    assert_contains(&log, "logger has read nothing within stop-timeout");
    assert_contains(&log, "bytes unread, which are lost");
}
