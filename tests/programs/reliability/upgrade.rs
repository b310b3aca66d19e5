//! Upgrades with `perpctl reexec`, in which perpd executes the program that is now at its path.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::signal::Signal;
use perp::client::{Client, News};
use perp::proto::{Aim, State};

use super::{install, installed_perpd};
use crate::support::{
    Base, Daemon, GATE, Job, NOTIFY, ProcessGuard, RunResult, SLEEP, TEST_TIMEOUT, assert_contains,
    procfs, program, read, until, wire,
};

#[track_caller]
fn upgrade(base: &Base) {
    assert_eq!(base.run("perpctl reexec -q"), RunResult::new(0, "", ""));
}

#[test]
fn the_program_now_at_its_path_takes_over_and_nothing_else_changes() {
    let base = Base::new();
    let web = base.service(
        "web",
        &format!("echo $$; exec {NOTIFY} 'READY=1\nSTATUS=serving' sleep 600"),
    );
    let web = web
        .conf("ready = notify\nlisten = unix:socket\nrestart-delay = 0")
        .logged();
    base.service("crasher", "exit 3").conf("restart-delay = 1h");
    base.service("waiting", SLEEP)
        .conf("needs = crasher absent");
    base.directory("broken").conf("restart = never");
    let late = base.service("late", SLEEP).inactive();
    let path = installed_perpd(&base);
    let command = "ulimit -Sn 200; exec 7</dev/zero; exec ./perpd -a 9999 base";
    let perpd = Daemon::from(&base, base.command("sh").args(["-c", command]));
    let first = perpd.await_sleep(&web);
    let mut client = Client::connect(&base.path).unwrap();
    let is_settled = |state| {
        matches!(
            state,
            State::Up | State::Backoff | State::Waiting | State::Failed
        )
    };
    until(|| {
        client
            .list()
            .unwrap()
            .iter()
            .all(|details| is_settled(details.state))
    });
    late.set_active(true);
    let identity = |path| fs::metadata(path).unwrap().ino();
    let outside = || {
        (
            procfs::file(perpd.pid(), "cmdline"),
            procfs::descriptors(perpd.pid())[&7].clone(),
            identity(web.file("socket")),
        )
    };
    for line in ["web: up", "broken: failed", "crasher: main exited"] {
        perpd.await_log(line);
    }
    let services_before = client.list().unwrap();
    let outside_before = outside();
    let log_lines_before = perpd.log().lines().count();

    installed_perpd(&base);
    let ran = base.run("perpctl reexec");
    assert_eq!(
        (ran.code, ran.stderr.starts_with("perpd: now runs ")),
        (0, true),
        "{ran:?}"
    );
    assert_eq!(
        identity(format!("/proc/{}/exe", perpd.pid()).into()),
        identity(path)
    );
    assert_eq!(client.list().unwrap(), services_before);
    assert_eq!(outside(), outside_before);
    perpd.assert_logged("\n", log_lines_before + 1);
    base.run("perpd")
        .assert_failed(111, &format!("another perpd (pid {})", perpd.pid()));

    perpd.send_command(&web, 'k');
    assert_eq!(web.await_lines("calls", 2)[1], "reset web signal 9 SIGKILL");
    let second = perpd.await_sleep(&web);
    assert_eq!(
        web.await_lines("log", 2),
        [first, second].map(|pid| pid.to_string())
    );
    assert_eq!(procfs::variable(second, "PERP_HANDOVER"), None);
    until(|| procfs::descriptors(second).keys().all(|&fd| fd <= 3));
    assert_contains(
        &procfs::file(second, "limits").replace(' ', ""),
        "Maxopenfiles200",
    );
    UnixStream::connect(web.file("socket")).unwrap();
}

#[test]
fn an_upgrade_resolves_a_symlink_again_and_leaks_no_descriptor() {
    let base = Base::new();
    base.service("web", SLEEP)
        .conf("ready = notify\nlisten = unix:socket")
        .logged();
    let link = base.scratch.path().join("current/perpd");
    fs::create_dir(link.parent().unwrap()).unwrap();
    symlink(program("perpd"), &link).unwrap();
    let perpd = Daemon::from(&base, base.command(&link).arg("--watch"));
    let settled = || {
        until(|| procfs::waits_without_timeout(perpd.pid()));
        procfs::descriptors(perpd.pid()).len()
    };
    let before = settled();
    fs::remove_file(&link).unwrap();
    symlink(installed_perpd(&base), &link).unwrap();
    for _ in 0..5 {
        upgrade(&base);
    }
    assert_eq!(
        fs::read_link(format!("/proc/{}/exe", perpd.pid())).unwrap(),
        link.canonicalize().unwrap()
    );
    assert_eq!(settled(), before);
    perpd.await_sleep(&base.service("late", SLEEP));
}

#[test]
fn waits_subscriptions_half_sent_requests_and_channels_carry_over() {
    let base = Base::new();
    let by_pipe = base
        .service("pipe", &format!("{GATE}; echo >&5; {SLEEP}"))
        .conf("ready = fd:5");
    let by_socket = base
        .service(
            "socket",
            &format!("{GATE}; exec {NOTIFY} READY=1 sleep 600"),
        )
        .conf("ready = notify\nneeds = pipe");
    let perpd = Daemon::start(&base);
    let mut client = Client::connect(&base.path).unwrap();
    let mut waiter = client.feed().unwrap();
    let mut subscriber = client.feed().unwrap();
    waiter.wait(&[(by_socket.key(), Aim::Start)]).unwrap();
    subscriber.subscribe().unwrap();
    let mut stream = perpd.connect();
    let query = wire::query(&by_pipe);
    stream.write_all(&query[..9]).unwrap();

    upgrade(&base);
    assert_eq!(wire::ask(&stream, &query[9..])[1], b'S');
    assert_eq!(subscriber.next(Some(Duration::ZERO)).unwrap(), None);
    by_pipe.touch("go");
    until(|| by_socket.starts() == 1);
    upgrade(&base);
    by_socket.touch("go");
    assert!(
        matches!(waiter.next(Some(TEST_TIMEOUT)), Ok(Some(News::Outcome(outcome))) if outcome.reached)
    );
    assert!(
        matches!(subscriber.next(Some(TEST_TIMEOUT)), Ok(Some(News::Event(event))) if event.state == State::Up)
    );
}

#[test]
fn an_upgrade_during_shutdown_keeps_the_stop_order_and_the_exit_code() {
    let base = Base::new();
    let db = base.service("db", SLEEP);
    let web = base.directory("web").main(SLEEP, GATE).conf("needs = db");
    let job = base
        .service("job", &format!("{GATE}; exit 7"))
        .conf("essential = yes");
    let mut perpd = Daemon::start(&base);
    let held = perpd.await_sleep(&db);
    perpd.await_sleep(&web);
    job.touch("go");
    web.await_lines("calls", 2);
    upgrade(&base);
    assert_eq!(perpd.await_sleep(&db), held);
    web.touch("go");
    assert_eq!((perpd.await_exit_code(), db.lines("calls").len()), (7, 2));
}

#[test]
fn a_program_that_cannot_take_over_leaves_the_old_one_running() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let path = installed_perpd(&base);
    let perpd = Daemon::from(&base, &mut base.command(&path));
    let first = perpd.await_sleep(&web);
    let real = program("perpd");
    let refused = |message| base.run("perpctl reexec").assert_failed(1, message);
    let script = |body: &str| format!("#!/bin/sh\n{body}\n").into_bytes();
    for (content, message) in [
        (Vec::new(), "is empty"),
        (
            fs::read(&real).unwrap()[..40].to_vec(),
            "is a damaged program",
        ),
        (
            fs::read("/bin/true").unwrap(),
            "it exited 0, and said nothing",
        ),
        (
            script("echo 'no libc\x1b' >&2; exit 127"),
            r"it exited 127, and said: no libc\x1b",
        ),
        (
            script(&format!("{} $1; exit", real.display())),
            "must use 'exec'",
        ),
        (script("kill -9 $$"), "ended by signal 9"),
        (
            script(&format!("head -c 99 | {} $1", real.display())),
            "the state is cut short",
        ),
        (
            script(&format!(
                "printf 'perp-han\\7\\0\\0\\0' | {} $1",
                real.display()
            )),
            "of version 7",
        ),
        (
            script(&format!("echo >> $0; exec {} $1", real.display())),
            "has changed since it was tried",
        ),
    ] {
        install(&base, &content);
        refused(message);
    }
    fs::remove_file(&path).unwrap();
    refused("(ENOENT)");
    assert_eq!(perpd.await_sleep(&web), first);
    installed_perpd(&base);
    upgrade(&base);
    assert_eq!(base.run("perpctl reexec web").code, 100);
}

#[test]
fn a_new_program_that_hangs_is_killed_while_supervision_continues() {
    let base = Base::new();
    let web = base.service("web", SLEEP).conf("restart-delay = 0");
    let perpd = Daemon::from(&base, &mut base.command(installed_perpd(&base)));
    install(&base, b"#!/bin/sh\necho $$ > web/trial; exec yes\n");
    let said = File::create(web.file("said")).unwrap();
    let mut perpctl = Job::start(base.tool("perpctl").arg("reexec").stderr(said));
    let trial = ProcessGuard(web.await_pid("trial"));
    perpd.await_sleep(&web);
    perpd.send_command(&web, 'k');
    until(|| web.starts() == 2);
    assert!(perpctl.is_running());
    assert_eq!(perpctl.await_exit().code(), Some(1));
    assert_contains(
        &read(web.file("said")),
        "has not said within 10s whether it can take over",
    );
    trial.await_end();
}

#[test]
fn an_exit_and_a_signal_during_an_upgrade_are_not_missed() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let late = base.service("late", SLEEP).inactive();
    let perpd = Daemon::from(&base, &mut base.command(installed_perpd(&base)));
    let main = ProcessGuard(perpd.await_sleep(&web));
    // Unlike a shell, perl leaves the signal mask and its parent's children alone.
    let slow = r#"unless (@ARGV) { open F, ">web/paused"; close F; select undef, undef, undef, 0.02 until -e "web/go" }"#;
    install(
        &base,
        format!(
            "#!/usr/bin/env perl\n{slow}\nexec '{}', @ARGV;\n",
            program("perpd").display()
        )
        .as_bytes(),
    );
    let mut perpctl = Job::start(base.tool("perpctl").args(["-q", "reexec"]));
    until(|| web.file("paused").exists());
    main.signal(Signal::SIGUSR1);
    main.await_end();
    late.set_active(true);
    perpd.rescan();
    let queued = perpd.connect();
    web.touch("go");
    assert_eq!(wire::ask(&queued, &wire::query(&late))[1], b'S');
    assert_eq!(perpctl.await_exit().code(), Some(0));
    assert_contains(&web.await_lines("calls", 2)[1], "SIGUSR1");
}

#[test]
fn perpd_refuses_a_handover_variable_outside_an_upgrade() {
    let base = Base::new();
    for number in ["1", "99", "x"] {
        RunResult::of(base.tool("perpd").env("PERP_HANDOVER", number))
            .assert_failed(111, "is for 'perpctl reexec' alone");
    }
}

#[test]
fn the_re_executed_perpd_ignores_its_command_line_and_working_directory() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::from(&base, &mut base.command(installed_perpd(&base)));
    let first = perpd.await_sleep(&web);
    install(
        &base,
        format!(
            "#!/bin/sh\ncd ..; exec {} ${{1:---no-such-option}}\n",
            program("perpd").display()
        )
        .as_bytes(),
    );
    upgrade(&base);
    perpd.rescan();
    assert_eq!(perpd.await_sleep(&web), first);
    assert!(!base.scratch.path().join(".control").exists());
}
