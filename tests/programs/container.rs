//! perpd as the first process of a container.

use std::fs::File;

use nix::sys::signal::Signal;

use crate::support::{
    Base, Daemon, GATE, Job, ProcessGuard, SLEEP, Shell, assert_contains, procfs, read, until,
    wait_for,
};

#[test]
fn a_base_whose_sticky_bits_were_lost_is_explained_once() {
    let base = Base::new();
    base.directory("a-folder").inactive();
    let web = base.service("my web", SLEEP).inactive();
    let mut perpd = Daemon::start(&base);
    perpd.rescan();
    assert_eq!(perpd.status(&web), None);
    perpd.shut_down();
    assert_contains(&perpd.log(), "\"perpctl A 'my web'\"");

    base.service("db", SLEEP);
    Daemon::start(&base).shut_down();
    assert_eq!(perpd.log().matches("no service is active").count(), 1);
}

/// Starts perpd as pid 1 of a new PID namespace, with no capabilities. Only `.control` and `out`
/// are writable in the base directory.
fn start_as_pid_1(sh: &Shell) -> Job {
    sh.write(".control/.keep", "");
    sh.write("out/.keep", "");
    let mounts =
        "mount --bind . .; cd \"$PWD\"; mount --bind out out; mount --bind .control .control
        mount -o remount,bind,ro .; mount -o remount,bind,ro / || :";
    let line = format!(
        "{mounts}
        exec unshare --pid --fork --kill-child setpriv --securebits +noroot --bounding-set -all --inh-caps -all perpd"
    );
    let log = File::options()
        .append(true)
        .create(true)
        .open(sh.base.scratch.path().join("log"))
        .unwrap();
    Job::start(
        sh.isolated(&line)
            .stdout(log.try_clone().unwrap())
            .stderr(log),
    )
}

fn container_output(sh: &Shell) -> String {
    read(sh.base.scratch.path().join("log"))
}

#[test]
#[ignore = "needs mount and PID namespaces"]
fn perpd_runs_unprivileged_on_a_read_only_root_and_exits_with_its_essential_service() {
    let sh = Shell::new();
    let defaults = sh
        .base
        .directory(".default")
        .conf("stderr = log\nkill = tree");
    defaults.script(
        "rc.log",
        "[ $1 = start ] || exit 0; exec tinylog --stdout --prefix $2",
    );
    sh.base
        .directory("db")
        .script(
            "run",
            &format!("echo parent $PPID; touch file; echo >&3; {SLEEP}"),
        )
        .conf("ready = fd:3");
    sh.base
        .directory("job")
        .script("run", "echo working >&2; exit 7")
        .conf("needs = db\nessential = yes");
    assert_eq!(
        start_as_pid_1(&sh).await_exit().code(),
        Some(7),
        "{}",
        container_output(&sh)
    );
    for line in [
        "\ndb: parent 1\n",
        "Read-only file system\n",
        "\njob: working\n",
    ] {
        assert_contains(&format!("\n{}", container_output(&sh)), line);
    }
}

#[test]
#[ignore = "needs mount and PID namespaces"]
fn as_pid_1_perpd_reaps_orphans_and_at_shutdown_sends_the_rest_term_then_kill() {
    let sh = Shell::new();
    let web = sh.base.directory("web").script(
        "run",
        &format!("cd ../out; (../web/brief &); (../web/polite &); (../web/deaf &); {SLEEP}"),
    );
    let web = web.script("brief", &format!("echo >> up; {GATE}"));
    let web = web.script(
        "polite",
        "trap 'echo polite >> ended; exit' TERM; echo >> up; while :; do sleep 0.02; done",
    );
    web.script("deaf", &format!("trap '' TERM; echo >> up; {SLEEP}"))
        .script("finish", "echo web >> ../out/ended");
    let mut container = start_as_pid_1(&sh);
    sh.await_text("out/up", "\n\n\n");
    let perpd = wait_for(|| procfs::children(container.pid()).pop());
    until(|| procfs::children(perpd).len() == 4);
    sh.write("out/go", "");
    until(|| procfs::children(perpd).len() == 3);

    let perpd = ProcessGuard(perpd);
    perpd.signal(Signal::SIGTERM);
    perpd.await_end();
    assert_eq!(container.await_exit().code(), Some(0));
    assert_eq!(sh.read("out/ended"), "web\npolite\n");
    assert_contains(
        &container_output(&sh),
        "sending SIGKILL to the processes that are left",
    );
}

#[test]
fn perpd_leaves_orphans_running_unless_it_is_pid_1() {
    let base = Base::new();
    let web = base.service("web", &format!("(sleep 600 & echo $! > stray); {SLEEP}"));
    let mut perpd = Daemon::start(&base);
    let orphan = ProcessGuard(web.await_pid("stray"));
    perpd.shut_down();
    assert!(procfs::is_alive(orphan.0));
}
