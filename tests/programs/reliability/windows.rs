//! Crashes in the short windows of time that a random kill would seldom hit.
//!
//! strace kills perpd at each write to the state file in turn, and at each signal that perpd sends.

use std::thread;

use perp::client::{Client, Error};
use perp::proto::{Aim, Command, State, Target};

use crate::support::{Base, Daemon, Service, TEST_TIMEOUT, procfs, program, read, until};

/// Starts, restarts, pauses and continues the service. Returns an error as soon as perpd is killed.
fn restart_pause_and_continue(base: &Base, web: &Service) -> Result<(), Error> {
    let mut client = Client::connect(&base.path)?;
    for aim in [Aim::Start, Aim::Restart] {
        let mut feed = client.feed()?;
        feed.wait(&[(web.key(), aim)])?;
        feed.next(Some(TEST_TIMEOUT))?;
    }
    client.command(web.key(), Command::Pause, Target::MAIN)?;
    client.command(web.key(), Command::Continue, Target::MAIN)
}

/// Kills perpd at one occurrence of a system call, and checks what the next perpd adopts. Returns
/// false if perpd made fewer such calls, and so was not killed.
fn kill_at(call: &str, occurrence: usize) -> bool {
    let base = Base::new();
    // The service is essential, so the next perpd would shut down if it took a requested exit
    // for a failure.
    let start =
        "exec 9> lock; flock -n 9 || echo >> twice; trap '' PIPE; echo >&5; exec sleep 600 5>&-";
    let web = base
        .service("web", start)
        .conf("essential = yes\nready = fd:5");
    let mut strace = base.command("strace");
    strace
        .args([
            "-Dqqo",
            "trace",
            &format!("-einject={call}:signal=KILL:when={occurrence}"),
        ])
        .arg(program("perpd"));
    let mut perpd = Daemon::launch(&base, &mut strace, base.daemon_log());
    until(|| !perpd.is_running() || Client::connect(&base.path).is_ok());
    let was_killed = restart_pause_and_continue(&base, &web).is_err();
    perpd.crash();

    let perpd = Daemon::start(&base);
    let main = perpd.await_sleep(&web);
    until(|| {
        let mut client = Client::connect(&base.path).unwrap();
        let details = client.inspect(web.key()).unwrap();
        // The crash may have come before or after the pause. The state must match the process.
        let is_paused = details.status.main.pid == Some(main) && procfs::is_stopped(main);
        let expected = if is_paused { State::Paused } else { State::Up };
        details.state == expected
    });
    assert_eq!(read(web.file("twice")), "", "at {call} {occurrence}");
    assert!(!perpd.log().contains("essential"), "at {call} {occurrence}");
    was_killed
}

#[test]
#[ignore = "needs strace"]
fn a_crash_at_any_state_write_or_signal_leaves_one_main_process_in_the_reported_state() {
    let sweep = |call| {
        (1..)
            .take_while(|&occurrence| kill_at(call, occurrence))
            .count()
    };
    let (writes, signals) = thread::scope(|scope| {
        let signals = scope.spawn(|| sweep("kill"));
        (sweep("pwrite64"), signals.join().unwrap())
    });
    assert!(
        writes > 20 && signals == 4,
        "{writes} writes and {signals} signals"
    );
}

#[test]
#[ignore = "needs strace"]
fn a_signal_that_a_crash_prevented_is_sent_by_the_next_perpd() {
    let base = Base::new();
    let reset = "[ -e worker ] && exit; sleep 600 & echo $! > worker; wait";
    let web = base
        .directory("web")
        .main("true", reset)
        .conf("reset-timeout = 500ms\nkill = group\nrestart = never");
    // The third `kill` is the one for the reset's timeout. The first signals the main process's
    // group, and the second tests whether any member of that group is left.
    let mut strace = base.command("strace");
    strace
        .args(["-Dqqo", "trace", "-einject=kill:signal=KILL:when=3"])
        .arg(program("perpd"));
    let mut perpd = Daemon::launch(&base, &mut strace, base.daemon_log());
    until(|| !perpd.is_running());
    perpd.crash();
    let worker = web.await_pid("worker");
    assert!(procfs::is_alive(worker));
    Daemon::start(&base).await_down(&web);
    until(|| !procfs::is_alive(worker));
}
