//! How a new perpd adopts the services of one that has crashed.

mod descriptors;
mod readiness;

use std::fs;

use nix::sys::signal::Signal;
use perp::client::Client;
use perp::proto::{Details, Pid, ProcessFlags, State};

use crate::support::{
    Base, Daemon, GATE, Job, ProcessGuard, SLEEP, Service, procfs, program, until, wait_for,
};

fn state(base: &Base, service: &Service) -> State {
    Client::connect(&base.path)
        .unwrap()
        .inspect(service.key())
        .unwrap()
        .state
}

fn kill_and_wait(pid: Pid) {
    let process = ProcessGuard(pid);
    process.signal(Signal::SIGKILL);
    process.await_end();
}

/// Asserts that two perpds report the same about a service.
fn assert_same_service(new: &Details, old: &Details) {
    let name = &old.name;
    assert_eq!(&new.name, name);
    assert_eq!(new.state, old.state, "{name:?}");
    assert_eq!(new.reason, old.reason, "{name:?}");
    assert_eq!(new.restarts, old.restarts, "{name:?}");
    assert_eq!(new.last_end, old.last_end, "{name:?}");
    assert_eq!(new.status.main.pid, old.status.main.pid, "{name:?}");
    assert_eq!(new.status.main.flags, old.status.main.flags, "{name:?}");
    let logger = |details: &Details| details.status.log.map(|log| (log.pid, log.flags));
    assert_eq!(logger(new), logger(old), "{name:?}");
    // Each perpd reads the wall clock for itself, so the start times can differ slightly.
    let difference = new.status.main.since.abs_diff(old.status.main.since);
    assert!(difference.as_millis() < 500, "{name:?}");
}

/// The fate of the orphans that the subreaper above perpd inherits.
enum Orphans {
    Reaped,
    LeftAsZombies,
}

/// Starts perpd as the only child of a subreaper, which is the returned job. The fate of perpd's
/// orphans then does not depend on the machine's init.
fn start_under_subreaper(base: &Base, orphans: Orphans) -> Job {
    let then = match orphans {
        Orphans::Reaped => "1 while wait > 0; sleep",
        Orphans::LeftAsZombies => "sleep",
    };
    let script = format!(
        "syscall {}, {}, 1, 0, 0, 0; fork or exec @ARGV; {then}",
        libc::SYS_prctl,
        libc::PR_SET_CHILD_SUBREAPER
    );
    let mut perl = base.command("perl");
    perl.args(["-e", &script]).arg(program("perpd"));
    Job::start(perl.stderr(base.daemon_log()))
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
        perpd.send_command(service, 'u');
        perpd.await_sleep(service);
        perpd.send_command(service, letter);
    }
    perpd.await_status(&down, |status| {
        status.main.pid.is_none() && status.log.unwrap().pid.is_none()
    });
    until(|| {
        others
            .iter()
            .all(|(service, expected)| state(&base, service) == *expected)
    });
    let list = || Client::connect(&base.path).unwrap().list().unwrap();
    let before = list();
    for _ in 0..3 {
        perpd.crash();
        perpd = Daemon::start(&base);
        let after = list();
        assert_eq!(after.len(), before.len());
        for (new, old) in after.iter().zip(&before) {
            assert_same_service(new, old);
        }
    }
    assert!(!perpd.log().contains("warning"), "{}", perpd.log());
    perpd.shut_down();
    assert_eq!(base.scripts(), []);
    let (done, _) = &others[0];
    for service in [&up, &down, &paused, &once, &flagged, done] {
        assert_eq!(service.lines("calls").len(), 2, "{:?}", service.path);
    }
}

#[test]
fn a_zombie_is_reset_with_its_real_status_whether_it_exited_before_or_after_adoption() {
    let base = Base::new();
    let [early, late] = ["early", "late"]
        .map(|name| base.service(name, &format!("{GATE}; rm go; echo $$ > pid; exit 7")));
    let clean = base
        .service("clean", &format!("{GATE}; echo $$ > pid"))
        .conf("ready = exit");
    let subreaper = start_under_subreaper(&base, Orphans::LeftAsZombies);
    for service in [&early, &late, &clean] {
        until(|| service.starts() == 1);
    }
    kill_and_wait(procfs::children(subreaper.pid())[0]);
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
    let subreaper = start_under_subreaper(&base, Orphans::Reaped);
    slow.await_lines("calls", 2);
    web.await_lines("calls", 1);
    let mut client = Client::connect(&base.path).unwrap();
    let main = client.query(web.key()).unwrap().main.pid.unwrap();
    let reset = client.query(slow.key()).unwrap().main.pid;
    base.expect_orphans();
    kill_and_wait(procfs::children(subreaper.pid())[0]);
    kill_and_wait(main);
    // Once the subreaper has reaped the main process, its exit status is lost and is given as 255.
    until(|| procfs::status(main, "State").is_empty());
    let perpd = Daemon::start(&base);
    assert_ne!(perpd.await_sleep(&web), main);
    assert_eq!(web.lines("calls")[1], "reset web exit 255");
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
    let pids =
        [&off, &moved, &deleted, &replaced, &renamed].map(|service| perpd.await_sleep(service));
    perpd.crash();
    off.set_active(false);
    let [outside, new_name] =
        [base.scratch.path().join("outside"), base.path.join("new")].map(|path| Service { path });
    fs::rename(&moved.path, &outside.path).unwrap();
    fs::rename(&renamed.path, &new_name.path).unwrap();
    fs::remove_dir_all(&deleted.path).unwrap();
    fs::remove_dir_all(&replaced.path).unwrap();
    let replacement = service("replaced");

    let perpd = Daemon::start(&base);
    until(|| pids[..4].iter().all(|&pid| !procfs::is_alive(pid)));
    for name in ["off", "moved", "deleted", "replaced"] {
        perpd.await_log(&format!("{name}: deactivated"));
    }
    assert_eq!(off.lines("calls").len(), 2);
    assert_eq!(outside.lines("calls").len(), 2);
    assert_eq!(perpd.await_sleep(&new_name), pids[4]);
    perpd.await_sleep(&replacement);
}

#[test]
fn after_a_crash_during_shutdown_services_stop_and_return_to_their_wanted_states() {
    let base = Base::new();
    let spent = base.service("spent", "true").with("flag.down");
    let once = base.service("once", SLEEP);
    let off = base.service("off", SLEEP);
    let on = base.service("on", SLEEP).with("flag.down");
    let db = base.service("db", SLEEP);
    let web = base.directory("web").main(SLEEP, GATE).conf("needs = db");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.send_command(&spent, 'o');
    spent.await_lines("calls", 2);
    perpd.send_command(&once, 'o');
    perpd.send_command(&off, 'd');
    perpd.send_command(&on, 'u');
    perpd.signal(Signal::SIGTERM);
    web.await_lines("calls", 2);
    until(|| perpd.status(&off).is_none() && perpd.status(&on).is_none());
    perpd.crash();
    let perpd = Daemon::start(&base);
    web.touch("go");
    perpd.await_sleep(&web);
    assert_eq!(db.await_lines("calls", 3)[2], "start db");
    assert_eq!(web.await_lines("calls", 3)[2], "start web");
    assert_eq!(state(&base, &off), State::Down);
    perpd.await_sleep(&on);
    assert_eq!((state(&base, &spent), spent.starts()), (State::Down, 1));
    perpd.await_status(&once, |status| status.main.flags == ProcessFlags::IS_ONCE);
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
    perpd.send_command(&web, 'd');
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
    ProcessGuard(web.await_pid("worker")).await_end();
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
                .filter(|status| status.main.pid.is_some())
        })
    };
    let before = status();
    base.expect_orphans();
    kill_and_wait(before.daemon_pid.unwrap());
    assert_eq!(status().main.pid, before.main.pid);
    perpboot.terminate();
    assert_eq!((base.scripts(), web.starts()), (Vec::new(), 1));
}
