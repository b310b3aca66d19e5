//! The perpd after a crash.

mod descriptors;
mod readiness;

use std::fs;

use nix::sys::signal::Signal;
use perp::client::Client;
use perp::proto::{Pid, ProcessFlags, State};

use crate::support::{
    Base, Daemon, GATE, Job, SLEEP, Service, Stray, procfs, program, until, wait_for,
};

fn state(base: &Base, service: &Service) -> State {
    Client::connect(&base.path)
        .unwrap()
        .inspect(service.key())
        .unwrap()
        .state
}

fn kill_and_wait(pid: Pid) {
    let process = Stray(pid);
    process.signal(Signal::SIGKILL);
    process.await_end();
}

#[test]
fn pids_uptimes_counts_and_wanted_states_survive_repeated_crashes() {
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
    let snapshot = || {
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
    let (before, began): (Vec<_>, Vec<_>) = snapshot();
    for _ in 0..3 {
        perpd.crash();
        perpd = Daemon::start(&base);
        let (after, since): (Vec<_>, Vec<_>) = snapshot();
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
fn a_zombie_is_reset_with_its_real_status_whether_it_exited_before_or_after_adoption() {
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
    kill_and_wait(procfs::children(keeper.pid())[0]);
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
fn a_service_that_exited_unsupervised_restarts_logger_first_and_a_running_reset_is_awaited() {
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
    kill_and_wait(main);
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
fn a_service_deactivated_after_the_crash_is_stopped_and_a_renamed_one_keeps_running() {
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
fn after_a_crash_during_shutdown_services_stop_and_return_to_their_wanted_states() {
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
fn a_stop_begun_before_the_crash_still_times_out_and_kills_the_group() {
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
fn a_perpd_restarted_by_perpboot_adopts_the_services() {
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
    kill_and_wait(before.daemon_pid.unwrap());
    assert_eq!(status().main.pid, before.main.pid);
    perpboot.terminate();
    assert_eq!((base.scripts(), web.starts()), (Vec::new(), 1));
}
