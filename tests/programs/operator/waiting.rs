//! The commands that wait for a service, `perpctl start`, `stop` and `restart`, and `perpok
//! --ready`.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::{
    Base, Daemon, GATE, Job, RunResult, SLEEP, assert_contains, mode, nix_pid, procfs, read,
    suspend, until, wire,
};

/// Starts perpctl with the arguments in `line`. Its stderr goes to the file `.stderr` in the base.
fn in_background(base: &Base, line: &str) -> Job {
    Job::start(
        base.tool("perpctl")
            .args(line.split(' '))
            .stderr(File::create(base.path.join(".stderr")).unwrap()),
    )
}

#[test]
fn start_restart_and_stop_return_only_when_done_and_perpd_does_not_poll() {
    let base = Base::new();
    let web = base.directory("web").main(
        &format!("{GATE}; echo >&5; {SLEEP}"),
        &format!("{GATE}; echo reset >> ended"),
    );
    let web = web.conf("ready = fd:5").inactive();
    let perpd = Daemon::start(&base);
    for (line, calls, messages) in [
        ("start web", 1, "web: up\n"),
        ("restart web", 2, "web: up\n"),
        ("stop web", 4, "web: down\n"),
    ] {
        let mut perpctl = in_background(&base, line);
        web.await_lines("calls", calls);
        until(|| procfs::waits_without_timeout(perpd.pid()));
        assert!(perpctl.is_running());
        assert_eq!(base.run("perpok --ready web").code, 1);
        web.touch("go");
        assert_eq!(perpctl.await_exit().code(), Some(0));
        assert_eq!(&*read(base.path.join(".stderr")), messages);
        assert_eq!(
            base.run("perpok --ready web").code,
            i32::from(line == "stop web")
        );
        fs::remove_file(web.file("go")).unwrap();
    }
    assert_eq!(web.starts(), 2);
    assert_eq!(web.lines("ended").len(), 2);
}

#[test]
fn start_activates_and_starts_dependencies_and_leaves_running_ones_alone() {
    let base = Base::new();
    let disk = base.service("disk", "true").conf("ready = exit").inactive();
    let db = base
        .service("db", SLEEP)
        .conf("needs = disk")
        .with("flag.down");
    let cache = base.service("cache", SLEEP);
    let web = base.service("web", SLEEP).with("flag.down").inactive();
    let perpd = Daemon::start(&base);
    let untouched = perpd.await_sleep(&cache);
    web.set_conf("needs = db cache");
    let ran = base.run("perpctl start web ./web");
    let mut messages: Vec<_> = ran.stderr.lines().collect();
    messages.sort_unstable();
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_eq!(messages, ["cache: up", "db: up", "disk: done", "web: up"]);

    assert_eq!(
        base.run("perpctl restart -q web"),
        RunResult::new(0, "", "")
    );
    assert_eq!(
        [&disk, &db, &web].map(|service| service.starts()),
        [1, 1, 2]
    );
    assert_eq!(perpd.await_sleep(&cache), untouched);
}

#[test]
fn each_mistake_of_a_newcomer_gets_one_message_that_says_what_to_do() {
    let base = Base::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let script = |name, text: &str, mode| base.directory(name).write("rc.main", text, mode);
    let conf = |name, text: &str| base.service(name, SLEEP).conf(text);
    let cases = [
        (
            script("mode", "#!/bin/sh\n", 0o644),
            "rc.main is not executable; use 'chmod +x' on it",
        ),
        (
            script("bare", "sleep 9\n", 0o755),
            "make its first line '#!/bin/sh'",
        ),
        (
            script("crlf", "#!/bin/sh\r\n", 0o755),
            "carriage return in its #! line; save it with LF line endings",
        ),
        (
            script("shell", "#!/bin/none\n", 0o755),
            "/bin/none, which is missing; install that",
        ),
        (
            base.service("program", "exec ./no-such-program"),
            "exited 127, as a shell does when a program is not found; install",
        ),
        (
            base.service("forks", "true &"),
            "main exited 0; a daemon must stay in the foreground",
        ),
        (
            conf("key", "restrat = never"),
            "line 1: there is no key 'restrat'; the nearest is 'restart'",
        ),
        (
            conf("cycle", "needs = cycle"),
            "cycle -> cycle; take one of these out of 'needs'",
        ),
        (
            conf("lonely", "needs = absent"),
            "it needs absent, which is not an active service; correct 'needs'",
        ),
        (
            conf(
                "port",
                &format!("listen = tcp:{}", taken.local_addr().unwrap()),
            ),
            "(EADDRINUSE); stop what listens there",
        ),
        (
            conf("late", "ready = notify\nready-timeout = 50ms"),
            "main was not ready within ready-timeout",
        ),
    ];
    for (service, _) in &cases {
        service.set_active(false);
    }
    let _perpd = Daemon::start(&base);
    // Each case runs twice: the first start activates the service, and the second finds it failing.
    for (service, message) in cases.iter().chain(&cases) {
        let ran = base.run(&format!(
            "perpctl start --timeout 1h {}",
            service.path.file_name().unwrap().display()
        ));
        ran.assert_failed(1, message);
        assert_eq!(ran.stderr.lines().count(), 1, "{ran:?}");
    }
}

#[test]
fn a_failure_ends_the_wait_for_all_and_shows_the_end_of_the_log() {
    let base = Base::new();
    let logger = format!("exec {} log", crate::support::program("tinylog").display());
    let db = base.service(
        "db",
        "seq 1 30; echo 'no such table'; until grep -q table log/current; do sleep 0.02; done; exit 3",
    );
    db.conf("ready = notify").logger(&logger).inactive();
    base.service("web", SLEEP).conf("needs = db").inactive();
    base.service("slow", SLEEP).conf("ready = notify");
    let _perpd = Daemon::start(&base);
    let tail: String = (22..=30).map(|number| format!("  | {number}\n")).collect();
    let expected = format!("error: db: main exited 3; its log ends:\n{tail}  | no such table\n");
    assert_eq!(
        base.run("perpctl start slow web --timeout 1h"),
        RunResult::new(1, "", &expected)
    );
}

#[test]
fn a_job_that_start_activates_runs_once_however_soon_it_ends() {
    let base = Base::new();
    let job = base
        .service("job", "exit 3")
        .conf("restart = never")
        .inactive();
    let perpd = Daemon::start(&base);
    base.run("perpctl start job")
        .assert_failed(1, "main exited 3");
    perpd.await_down(&job);
    assert_eq!(job.starts(), 1);
}

#[test]
fn a_timeout_reports_the_state_of_each_service_and_undoes_nothing() {
    let base = Base::new();
    let db = base
        .service("db", &format!("trap '' TERM; {SLEEP}"))
        .conf("ready = fd:5")
        .with("flag.down");
    base.service("web", SLEEP).conf("needs = db");
    let perpd = Daemon::start(&base);
    let expected = "error: db: after 200ms it is still starting (main has yet to write a newline to descriptor 5)\n\
                    error: web: after 200ms it is still waiting (it needs db to be ready)\n";
    assert_eq!(
        base.run("perpctl start web --timeout=0.2"),
        RunResult::new(1, "", expected)
    );
    perpd.await_sleep(&db);
    base.run("perpctl --timeout 50ms stop db").assert_failed(
        1,
        "it is still stopping (it was stopped by a command); 'perpctl kill'",
    );
}

#[test]
fn restart_rereads_the_settings_and_stops_nothing_if_they_are_invalid() {
    let base = Base::new();
    let web = base
        .service("web", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5");
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    web.set_conf("ready = fd:5\nstop-signal = USR9");
    base.run("perpctl restart web")
        .assert_failed(1, "line 2: stop-signal must be");
    assert_eq!(base.run("perpctl start web").code, 0);
    assert_eq!(perpd.await_sleep(&web), first);
    web.set_conf("ready = fd:5\nstop-signal = USR1");
    assert_eq!(base.run("perpctl restart web").code, 0);
    assert_contains(&web.lines("calls")[1], "SIGUSR1");
}

#[test]
fn start_waits_for_a_deactivation_that_is_under_way() {
    let base = Base::new();
    let web = base.directory("web").main(SLEEP, GATE);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    assert_eq!(base.run("perpctl X web").code, 0);
    web.await_lines("calls", 2);
    let mut perpctl = in_background(&base, "start web");
    until(|| mode(&web.path) == 0o1755);
    web.touch("go");
    assert_eq!(perpctl.await_exit().code(), Some(0));
    assert_eq!(web.starts(), 2);
}

#[test]
fn start_exits_1_if_another_command_stops_the_service_or_perpd_shuts_down() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .conf("ready = notify")
        .with("flag.down");
    let perpd = Daemon::start(&base);
    for (starts, reason) in [
        (1, "it was stopped by a command"),
        (2, "it was deactivated"),
    ] {
        let mut perpctl = in_background(&base, "start web");
        until(|| web.starts() == starts);
        if starts == 1 {
            perpd.send_command(&web, 'd')
        } else {
            perpd.signal(Signal::SIGTERM)
        }
        assert_eq!(perpctl.await_exit().code(), Some(1));
        assert_contains(&read(base.path.join(".stderr")), reason);
    }
}

#[test]
fn hundreds_of_services_are_started_and_stopped_at_once() {
    let base = Base::new();
    let copies = base.copies(&base.service("model", SLEEP).inactive(), 300);
    for copy in &copies {
        copy.set_active(false);
    }
    let _perpd = Daemon::start(&base);
    let names: String = (0..300).map(|number| format!(" copy{number:04}")).collect();
    for (word, state) in [("start", ": up\n"), ("stop", ": down\n")] {
        let ran = base.run(&format!("perpctl {word} --timeout 1m{names}"));
        assert_eq!(ran.code, 0, "{ran:?}");
        assert_eq!(ran.stderr.matches(state).count(), 300);
    }
    assert!(copies.iter().all(|copy| copy.lines("calls").len() == 2));
}

#[test]
fn a_mistyped_command_or_service_gets_a_suggestion_and_changes_nothing() {
    let base = Base::new();
    let web = base.service("web", SLEEP).inactive();
    let empty = base.directory("empty").inactive();
    base.run("perpctl start web").assert_failed(
        111,
        "(start 'perpd' there, or choose another base with -b or PERP_BASE)",
    );
    let _perpd = Daemon::start(&base);
    base.run("perpctl strat web")
        .assert_failed(100, "unknown command 'strat'; did you mean 'start'?");
    base.run("perpctl sta web")
        .assert_failed(100, "unknown command 'sta'");
    base.run("perpctl start web Wbe")
        .assert_failed(111, "Wbe: there is no such service; the nearest is 'web'");
    base.run("perpctl start empty")
        .assert_failed(111, "it has no rc.main, and no executable run");
    for line in [
        "start",
        "start -L web",
        "start --timeout soon web",
        "stop --json web",
        "--timeout 1 up web",
    ] {
        assert_eq!(base.run(&format!("perpctl {line}")).code, 100, "{line}");
    }
    assert_eq!(
        [&web, &empty].map(|service| mode(&service.path)),
        [0o755; 2]
    );
    assert_eq!(
        base.run("perpctl stop web"),
        RunResult::new(0, "", "web: inactive\n")
    );
    assert_contains(&base.run("perpctl start --help").stdout, "usage: perpctl");
}

#[test]
fn a_permission_error_on_the_socket_explains_who_may_connect() {
    let base = Base::new();
    let _perpd = Daemon::start(&base);
    let control = base.path.join(".control");
    let set_mode = |mode| {
        fs::set_permissions(&control, std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap()
    };
    set_mode(0);
    let ran = RunResult::of(base.unprivileged_tool("perpctl").arg("status"));
    set_mode(0o700);
    ran.assert_failed(111, "run this as perpd's user, or start perpd with -g");
}

#[test]
fn a_wait_does_not_report_a_dead_but_unreaped_main_process_as_up() {
    let base = Base::new();
    let others = base.copies(&base.service("model", SLEEP).inactive(), 100);
    let web = base.service("web", SLEEP).inactive();
    let perpd = Daemon::start(&base);
    let others: Vec<_> = others.iter().map(|copy| perpd.await_sleep(copy)).collect();
    web.set_active(true);
    perpd.rescan();
    let main = perpd.await_sleep(&web);
    suspend(perpd.pid());
    // Kill more processes than perpd reaps in one turn of its loop, so that web is still unreaped
    // when the wait request is read.
    for pid in others.into_iter().chain([main]) {
        nix::sys::signal::kill(nix_pid(pid), Signal::SIGKILL).unwrap();
        until(|| !procfs::is_alive(pid));
    }
    let mut stream = perpd.connect();
    let wait = wire::packet(b'W', &[&wire::query(&web)[3..], b"f"].concat());
    stream
        .write_all(&[wire::packet(b'H', b"perp\x01"), wait].concat())
        .unwrap();
    perpd.signal(Signal::SIGCONT);
    // The outcome of the wait is the third reply. Its byte 19 says whether the aim was reached.
    wire::receive(&stream).unwrap();
    wire::receive(&stream).unwrap();
    let outcome = wire::receive(&stream).unwrap();
    assert_eq!(outcome[1], b'O');
    assert_eq!(outcome[19], 0);
}

#[test]
fn a_dependency_that_was_ready_and_then_fails_ends_the_wait() {
    let base = Base::new();
    let db = base
        .service("db", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5\nrestart = never");
    base.service("slow", SLEEP).conf("ready = notify");
    base.service("web", SLEEP).conf("needs = db slow");
    let perpd = Daemon::start(&base);
    let mut perpctl = in_background(&base, "start --timeout 1h web");
    until(|| read(base.path.join(".stderr")) == "db: up\n");
    nix::sys::signal::kill(nix_pid(perpd.await_sleep(&db)), Signal::SIGKILL).unwrap();
    assert_eq!(perpctl.await_exit().code(), Some(1));
    assert_contains(
        &read(base.path.join(".stderr")),
        "error: web: it needs db, which is failed: main ended by signal 9",
    );
}

#[test]
fn restart_does_not_stop_a_service_whose_new_dependencies_cannot_be_met() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    for (needs, message) in [
        ("bd", "not an active service; correct 'needs'"),
        ("web", "web -> web; take one"),
    ] {
        web.set_conf(&format!("needs = {needs}"));
        base.run("perpctl restart web").assert_failed(1, message);
        assert_eq!(perpd.await_sleep(&web), first);
    }
}

#[test]
fn a_dependency_named_with_its_dependent_is_restarted_first() {
    let base = Base::new();
    let db = base
        .service("db", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5");
    base.service("web", SLEEP).conf("needs = db");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&db);
    db.set_conf("ready = notify");
    for names in ["db web", "web db"] {
        let ran = base.run(&format!("perpctl restart --timeout 100ms {names}"));
        assert_eq!(
            ran.stderr
                .lines()
                .map(|line| &line[..10])
                .collect::<Vec<_>>(),
            ["error: db:", "error: web"]
        );
    }
    until(|| db.starts() >= 2);
}

#[test]
fn a_directory_that_perpd_would_never_see_is_not_made_sticky() {
    let base = Base::new();
    let hidden = base.service(".web", SLEEP).inactive();
    let _perpd = Daemon::start(&base);
    base.run("perpctl start .web")
        .assert_failed(111, "perpd does not look there");
    assert_eq!(mode(&hidden.path), 0o755);
    std::os::unix::fs::symlink(".web", base.path.join("site")).unwrap();
    assert_eq!(base.run("perpctl start .web").code, 0);
}

#[test]
fn start_keeps_retrying_for_a_while_if_perpd_dies_as_it_connects() {
    let base = Base::new();
    base.service("web", SLEEP);
    fs::create_dir(base.path.join(".control")).unwrap();
    let dying = UnixListener::bind(base.path.join(".control/perpd.sock")).unwrap();
    let began = Instant::now();
    let mut perpctl = in_background(&base, "start web");
    drop((dying.accept().unwrap(), dying));
    assert_eq!(perpctl.await_exit().code(), Some(111));
    // The check is a lower bound, so a slow machine cannot make it fail.
    assert!(began.elapsed() >= Duration::from_millis(500));
}
