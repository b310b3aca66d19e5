//! The perpd after a crash.

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use perp::client::Client;
use perp::proto::{Pid, ProcessFlags, State};

use crate::support::{
    Base, Daemon, GATE, Job, NOTIFY, Ran, SLEEP, Service, Stray, procfs, program, until, wait_for,
};

fn state(base: &Base, service: &Service) -> State {
    Client::connect(&base.path)
        .unwrap()
        .inspect(service.key())
        .unwrap()
        .state
}

fn end(pid: Pid) {
    let process = Stray(pid);
    process.signal(Signal::SIGKILL);
    process.await_end();
}

#[test]
fn pids_uptimes_counts_and_wanted_states_stay_through_crash_after_crash() {
    let base = Base::new();
    let [up, down, paused, once] =
        ["up", "down", "paused", "once"].map(|name| base.service(name, SLEEP).logged());
    let flagged = base.service("flagged", SLEEP).with("flag.down");
    let others = [
        (
            base.service("done", "true").conf("ready = exit"),
            State::Done,
        ),
        (
            base.service("failed", "exit 3").conf("restart = never"),
            State::Failed,
        ),
        (
            base.service("backoff", "exit 3").conf("restart-delay = 1h"),
            State::Backoff,
        ),
    ];
    let mut perpd = Daemon::start(&base);
    for (service, letter) in [
        (&up, 'u'),
        (&down, 'D'),
        (&paused, 'p'),
        (&once, 'o'),
        (&flagged, 'u'),
    ] {
        perpd.order(service, 'u');
        perpd.await_sleep(service);
        perpd.order(service, letter);
    }
    perpd.await_status(&down, |it| {
        it.main.pid.is_none() && it.log.unwrap().pid.is_none()
    });
    until(|| {
        others
            .iter()
            .all(|(service, expected)| state(&base, service) == *expected)
    });
    let look = || {
        let all = Client::connect(&base.path)
            .unwrap()
            .list()
            .unwrap()
            .into_iter();
        let processes = |status: perp::proto::Status| {
            [Some(status.main), status.log].map(|it| it.map(|it| (it.pid, it.flags)))
        };
        all.map(|it| {
            (
                (
                    it.name,
                    it.state,
                    it.reason,
                    it.restarts,
                    it.last_end,
                    processes(it.status),
                ),
                it.status.main.since,
            )
        })
        .unzip()
    };
    let (before, began): (Vec<_>, Vec<_>) = look();
    for _ in 0..3 {
        perpd.crash();
        perpd = Daemon::start(&base);
        let (after, since): (Vec<_>, Vec<_>) = look();
        assert_eq!(after, before);
        // Each perpd reads the wall clock for itself.
        assert!(
            since
                .iter()
                .zip(&began)
                .all(|(a, b)| a.abs_diff(*b).as_millis() < 500)
        );
    }
    assert!(!perpd.log().contains("warning"), "{}", perpd.log());
    perpd.shut_down();
    assert_eq!(base.scripts(), []);
    assert!(
        [&up, &down, &paused, &once, &flagged, &others[0].0]
            .iter()
            .all(|it| it.lines("calls").len() == 2)
    );
}

#[test]
fn either_end_of_the_log_pipe_can_restart_and_what_waits_in_it_is_kept() {
    let base = Base::new();
    let web = base
        .service("web", &format!("echo $$; {SLEEP}"))
        .logger(&format!("{GATE}; exec cat >> log"));
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    perpd.crash();
    let perpd = Daemon::start(&base);
    for role in [Daemon::order_logger, Daemon::order] {
        role(&perpd, &web, 'k');
    }
    until(|| web.starts() == 2 && web.lines("log-calls").len() == 3);
    web.touch("go");
    assert_eq!(
        web.await_lines("log", 2),
        [first, perpd.await_sleep(&web)].map(|pid| pid.to_string())
    );
}

#[test]
fn a_zombie_is_reset_with_its_real_status_whenever_it_ended() {
    let base = Base::new();
    let [early, late] = ["early", "late"]
        .map(|name| base.service(name, &format!("{GATE}; rm go; echo $$ > pid; exit 7")));
    let clean = base
        .service("clean", &format!("{GATE}; echo $$ > pid"))
        .conf("ready = exit");
    // It inherits the orphans, and never collects them.
    let keeper = format!(
        "syscall {}, {}, 1, 0, 0, 0; fork or exec @ARGV; sleep",
        libc::SYS_prctl,
        libc::PR_SET_CHILD_SUBREAPER
    );
    let keeper = Job::start(
        base.command("perl")
            .args(["-e", &keeper])
            .arg(program("perpd"))
            .stderr(base.daemon_log()),
    );
    until(|| [&early, &late, &clean].iter().all(|it| it.starts() == 1));
    end(procfs::children(keeper.pid())[0]);
    base.expect_orphans();
    for service in [&early, &clean] {
        service.touch("go");
        until(|| !procfs::is_alive(service.await_pid("pid")));
    }
    let _perpd = Daemon::start(&base);
    late.touch("go");
    assert_eq!(
        early.await_lines("calls", 3),
        ["start early", "reset early exit 7", "start early"]
    );
    assert_eq!(
        late.await_lines("calls", 3),
        ["start late", "reset late exit 7", "start late"]
    );
    assert_eq!(state(&base, &clean), State::Done);
}

#[test]
fn what_ended_meanwhile_is_restarted_with_its_logger_first_and_a_reset_is_waited_for() {
    let base = Base::new();
    let web = base
        .directory("web")
        .main(SLEEP, "grep -c start log-calls")
        .logged();
    let slow = base.directory("slow").main("true", GATE);
    let perpd = Daemon::start(&base);
    let main = perpd.await_sleep(&web);
    slow.await_lines("calls", 2);
    let reset = perpd.status(&slow).unwrap().main.pid;
    perpd.crash();
    end(main);
    let perpd = Daemon::start(&base);
    assert_ne!(perpd.await_sleep(&web), main);
    assert!(
        ["reset web exit 255", "reset web signal 9 SIGKILL"].contains(&&*web.lines("calls")[1])
    );
    web.await_lines("log", 1);
    assert_eq!(
        (perpd.status(&slow).unwrap().main.pid, slow.starts()),
        (reset, 1)
    );
    slow.touch("go");
    until(|| slow.starts() > 1);
    perpd.await_log(&format!("perpd[{}]: slow: main started", perpd.pid()));
    let log = perpd.log();
    assert!(
        log.rfind("web: logger started") < log.rfind("web: main started"),
        "{log}"
    );
}

#[test]
fn what_is_no_longer_active_is_stopped_by_its_settings_and_a_rename_disturbs_nothing() {
    let base = Base::new();
    let service = |name| {
        base.service(name, SLEEP)
            .conf("stop-signal = USR1")
            .logged()
    };
    let [off, moved, deleted, replaced, renamed] =
        ["off", "moved", "deleted", "replaced", "renamed"].map(service);
    let perpd = Daemon::start(&base);
    let pids = [&off, &moved, &deleted, &replaced, &renamed].map(|it| perpd.await_sleep(it));
    perpd.crash();
    off.set_active(false);
    let [outside, new_name] =
        [base.scratch.path().join("outside"), base.path.join("new")].map(|path| Service { path });
    fs::rename(&moved.path, &outside.path).unwrap();
    fs::rename(&renamed.path, &new_name.path).unwrap();
    [deleted, replaced]
        .iter()
        .for_each(|it| fs::remove_dir_all(&it.path).unwrap());
    let replacement = service("replaced");

    let perpd = Daemon::start(&base);
    until(|| pids[..4].iter().all(|&pid| !procfs::is_alive(pid)));
    for name in ["off", "moved", "deleted", "replaced"] {
        perpd.await_log(&format!("{name}: deactivated"));
    }
    assert!([off, outside].iter().all(|it| it.lines("calls").len() == 2));
    assert_eq!(perpd.await_sleep(&new_name), pids[4]);
    perpd.await_sleep(&replacement);
}

#[test]
fn after_a_crash_in_a_shutdown_everything_stops_and_is_started_under_its_old_orders() {
    let base = Base::new();
    let (spent, once) = (
        base.service("spent", "true").with("flag.down"),
        base.service("once", SLEEP),
    );
    let (off, on) = (
        base.service("off", SLEEP),
        base.service("on", SLEEP).with("flag.down"),
    );
    let db = base.service("db", SLEEP);
    let web = base.directory("web").main(SLEEP, GATE).conf("needs = db");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.order(&spent, 'o');
    spent.await_lines("calls", 2);
    perpd.order(&once, 'o');
    perpd.order(&off, 'd');
    perpd.order(&on, 'u');
    perpd.signal(Signal::SIGTERM);
    web.await_lines("calls", 2);
    until(|| perpd.status(&off).is_none() && perpd.status(&on).is_none());
    perpd.crash();
    let perpd = Daemon::start(&base);
    web.touch("go");
    perpd.await_sleep(&web);
    assert_eq!(
        [db, web].map(|it| it.await_lines("calls", 3)[2][..5].to_owned()),
        ["start"; 2]
    );
    assert_eq!(state(&base, &off), State::Down);
    perpd.await_sleep(&on);
    assert_eq!((state(&base, &spent), spent.starts()), (State::Down, 1));
    perpd.await_status(&once, |it| it.main.flags == ProcessFlags::IS_ONCE);
}

#[test]
fn readiness_stays_and_the_notify_socket_the_watchdog_and_checks_work_on() {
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
        [&db, &checked, &slow, &web].map(|it| state(&base, it)),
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
fn a_newline_that_no_perpd_heard_counts_when_its_descriptor_is_closed_but_not_by_an_exit() {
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
    [&db, &broken].iter().for_each(|it| it.touch("go"));
    until(|| state(&base, &db) == State::Up && !state(&base, &broken).is_running());
    assert!(!perpd.log().contains("broken: up"), "{}", perpd.log());
}

#[test]
fn a_need_that_ended_meanwhile_holds_up_its_dependent() {
    let base = Base::new();
    let db = base
        .service("db", &format!("{GATE}; rm go; echo >&5; {SLEEP}"))
        .conf("ready = fd:5")
        .with("go");
    let web = base
        .service("web", SLEEP)
        .conf("needs = db\nrestart-delay = 0");
    let perpd = Daemon::start(&base);
    let pids = [&web, &db].map(|it| perpd.await_sleep(it));
    perpd.crash();
    pids.into_iter().for_each(end);
    let _perpd = Daemon::start(&base);
    until(|| state(&base, &web) == State::Waiting && db.starts() == 2);
    assert_eq!(web.starts(), 1);
}

#[test]
fn a_socket_is_taken_back_or_else_bound_afresh_once_it_is_free() {
    let base = Base::new();
    let web = base.service(
        "web",
        &format!("[ -e worker ] || {{ sleep 600 & echo $! > worker; }}; {SLEEP}"),
    );
    let web = web.conf("listen = unix:socket\nrestart-delay = 0");
    let perpd = Daemon::start(&base);
    let (main, worker) = (perpd.await_sleep(&web), web.await_pid("worker"));
    perpd.crash();
    // With main gone, there is no process to take it from.
    end(main);
    let perpd = Daemon::start(&base);
    perpd.await_log("is still in use, will keep trying");
    end(worker);
    let socket = procfs::descriptors(perpd.await_sleep(&web))[&3].clone();
    perpd.crash();

    let perpd = Daemon::start(&base);
    let is_taken_back = procfs::descriptors(perpd.pid())
        .values()
        .any(|file| *file == socket);
    let mut waiting = UnixStream::connect(web.file("socket")).unwrap();
    perpd.order(&web, 'k');
    until(|| web.starts() == 3);
    assert_eq!(
        procfs::descriptors(perpd.await_sleep(&web))[&3] == socket,
        is_taken_back
    );
    assert_eq!(waiting.write(b"x").is_ok(), is_taken_back);
    // Yama's default keeps it from all but root.
    assert!(
        is_taken_back
            || !nix::unistd::geteuid().is_root()
            || procfs::status(perpd.pid(), "Seccomp") != "0"
    );
    assert!(!perpd.log().contains("error"), "{}", perpd.log());
}

#[test]
fn a_stop_keeps_its_deadline_and_reaches_the_group() {
    let base = Base::new();
    let web = base.service(
        "web",
        &format!("trap '' TERM; sleep 600 & echo $! > worker; {SLEEP}"),
    );
    let web = web.conf("kill = group\nstop-timeout = 1h");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.order(&web, 'd');
    perpd.crash();
    web.set_conf("kill = group\nstop-timeout = 1ms");
    let perpd = Daemon::start(&base);
    assert!(
        perpd
            .await_down(&web)
            .main
            .flags
            .contains(ProcessFlags::WANT_DOWN)
    );
    Stray(web.await_pid("worker")).await_end();
}

#[test]
fn perpboot_brings_a_perpd_that_adopts() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    base.directory(".boot")
        .script("rc.perp", &format!("exec {}", program("perpd").display()))
        .script("rc.log", "exec cat");
    let mut perpboot = Job::start(&mut base.tool("perpboot"));
    let status = || {
        wait_for(|| {
            Client::connect(&base.path)
                .ok()?
                .query(web.key())
                .ok()
                .filter(|it| it.main.pid.is_some())
        })
    };
    let before = status();
    base.expect_orphans();
    end(before.daemon_pid.unwrap());
    assert_eq!(status().main.pid, before.main.pid);
    perpboot.terminate();
    assert_eq!((base.scripts(), web.starts()), (Vec::new(), 1));
}

#[test]
fn too_few_descriptors_to_adopt_all_is_an_error_that_disturbs_nothing() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).logged().inactive(), 20);
    let perpd = Daemon::start(&base);
    let pids: Vec<_> = services.iter().map(|it| perpd.await_sleep(it)).collect();
    perpd.crash();
    Ran::of(&mut base.perpd_after("ulimit -n 50")).assert_failed(111, "cannot adopt ");
    // Enough for the services, but not for a pidfd for each process.
    let mut perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 90"));
    assert!(services.iter().map(|it| perpd.await_sleep(it)).eq(pids));
    perpd.shut_down();
    assert_eq!(base.scripts(), []);
}

#[test]
fn what_fitted_the_descriptor_limit_fits_again_and_pidfds_give_way_to_services() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).inactive(), 30);
    services
        .iter()
        .for_each(|service| service.set_conf("listen = unix:socket"));
    services[9..]
        .iter()
        .for_each(|service| service.set_active(false));
    let start = || Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    let mut perpd = start();
    for count in [9, 17] {
        services[..count]
            .iter()
            .for_each(|service| service.set_active(true));
        perpd.rescan();
        let pids: Vec<_> = services[..count]
            .iter()
            .map(|it| perpd.await_sleep(it))
            .collect();
        if count == 17 {
            services.iter().for_each(|service| service.set_active(true));
            perpd.rescan();
            perpd.await_log("will keep trying");
        }
        perpd.crash();
        perpd = start();
        assert!(
            services[..count]
                .iter()
                .map(|it| perpd.await_sleep(it))
                .eq(pids)
        );
    }
}
