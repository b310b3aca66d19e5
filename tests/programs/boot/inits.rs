//! perp-setup and perpboot under the real sysvinit and BusyBox init.

use super::scratch_root::{PROGRAMS, ScratchRoot, Users};
use crate::support::{Job, RunResult, assert_contains, read, source, until};

const LOG: &str = "var/log/perpd/current";

const SYSVINIT_TABLE: &str = "id:2:initdefault:
rc:2:wait:/etc/rc.local
ts:2:once:/etc/serve
l0:0:wait:/etc/halt
";

const BUSYBOX_TABLE: &str = "::once:/etc/serve\n::shutdown:/etc/halt\n";

/// Makes a scratch root with one service, which has no logger and writes to perpd's stderr.
fn root_with_service() -> ScratchRoot {
    let root = ScratchRoot::new();
    root.sh.script(
        "etc/perp/talker/rc.main",
        r#"[ "$1" = start ] || exit 0
        trap 'echo talker stops >&2; exit' TERM
        echo talker starts >&2
        while :; do [ -e /speak ] && rm /speak && echo talker speaks >&2; sleep 0.02; done"#,
    );
    root.sh.output("chmod +t etc/perp/talker");
    // `/etc/serve` runs the test's commands inside the PID namespace, where the pids in pid files
    // are valid.
    root.sh.script(
        "etc/serve",
        "while :; do [ -e /order ] && mv /order /taken && . /taken; sleep 0.02; done",
    );
    // `/etc/halt` imitates a distribution's last shutdown script, but has no time limit.
    root.sh.script(
        "etc/halt",
        "kill -TERM -1
        while grep -qs '(\\(perpd\\|perpboot\\|tinylog\\).*) [^Z]' /proc/[0-9]*/stat; do sleep 0.02; done
        touch /halted",
    );
    root
}

fn with_sysvinit() -> ScratchRoot {
    let root = root_with_service();
    root.install("sysvinit", "sbin/init");
    root.sh.write("etc/inittab", SYSVINIT_TABLE);
    root.sh.script("etc/rc.local", "exit 0");
    root
}

fn with_busybox() -> ScratchRoot {
    let root = root_with_service();
    root.install("busybox", "sbin/busybox");
    root.sh.output("ln -s busybox sbin/init");
    root.sh.write("etc/inittab", BUSYBOX_TABLE);
    root
}

fn run(root: &ScratchRoot, line: &str) -> RunResult {
    RunResult::of(&mut root.command(Users::OnlyRoot, line))
}

#[track_caller]
fn set_up(root: &ScratchRoot, line: &str) {
    let ran = run(root, line);
    assert_eq!(ran.code, 0, "{ran:?}");
}

fn run_inside_booted_root(root: &ScratchRoot, line: &str) {
    root.sh.write("draft", line);
    std::fs::rename(root.sh.path("draft"), root.sh.path("order")).unwrap();
    until(|| !root.sh.path("order").exists());
}

/// Boots, crashes perpd twice, and shuts down by the command `halt`. Each stage must reach the log.
fn assert_log_is_kept(root: &ScratchRoot, halt: &str) {
    let sh = &root.sh;
    let _init = Job::start(&mut root.command(Users::OnlyRoot, "exec /sbin/init > /dev/null 2>&1"));
    sh.await_text(LOG, "talker starts");
    for crashes in 1..=2 {
        let old_pid = sh.read("run/perp/perpd.pid");
        run_inside_booted_root(root, &format!("kill -KILL {old_pid}"));
        until(|| ![old_pid.as_str(), ""].contains(&sh.read("run/perp/perpd.pid").as_str()));
        sh.await_text(
            LOG,
            &format!("perpd[{}]", sh.read("run/perp/perpd.pid").trim()),
        );
        sh.write("speak", "");
        until(|| sh.read(LOG).matches("talker speaks").count() == crashes);
    }
    run_inside_booted_root(root, halt);
    until(|| sh.path("halted").exists());
    let log = sh.read(LOG);
    assert_eq!(log.matches("talker starts").count(), 1, "{log}");
    assert_contains(&log, "talker stops");
    assert_contains(&log, "all services have stopped");
}

/// Returns the line of `contrib/init/inittab` that begins with `start`, uncommented and with the
/// scratch root's program directory.
fn shipped_line(start: &str) -> String {
    let text = read(source("contrib/init/inittab")).replace("/usr/sbin", PROGRAMS);
    let line = text
        .lines()
        .map(|line| line.trim_start_matches('#'))
        .find(|line| line.starts_with(start));
    format!("{}\n", line.unwrap())
}

#[test]
#[ignore = "needs namespaces, and sysvinit's init on PATH as sysvinit"]
fn sysvinit_keeps_the_log_through_crashes_and_a_shutdown() {
    let root = with_sysvinit();
    set_up(&root, "perp-setup");
    assert_eq!(
        root.sh.read("etc/inittab"),
        SYSVINIT_TABLE.to_owned() + &shipped_line("PB:")
    );
    assert_log_is_kept(&root, "/sbin/init 0");
}

#[test]
#[ignore = "needs namespaces, and sysvinit's init on PATH as sysvinit"]
fn rc_local_keeps_the_log_through_crashes_and_a_shutdown() {
    let root = with_sysvinit();
    set_up(
        &root,
        "mv /etc/inittab /tmp; perp-setup; mv /tmp/inittab /etc",
    );
    assert_log_is_kept(&root, "/sbin/init 0");
}

#[test]
#[ignore = "needs namespaces and busybox"]
fn busybox_keeps_the_log_through_crashes_and_a_shutdown() {
    let root = with_busybox();
    set_up(&root, "perp-setup; perp-setup");
    assert_eq!(
        root.sh.read("etc/inittab"),
        BUSYBOX_TABLE.to_owned() + &shipped_line("::respawn:")
    );
    assert_log_is_kept(&root, "kill -USR2 1");
}

#[test]
#[ignore = "needs namespaces and busybox"]
fn busybox_waits_for_the_services_with_the_shipped_shutdown_line() {
    let root = with_busybox();
    let stop = shipped_line("::shutdown:");
    root.sh
        .write("etc/inittab", format!("{stop}{BUSYBOX_TABLE}"));
    // Unlike the usual script, this one sends no signal.
    root.sh.script(
        "etc/halt",
        "/opt/perp/runlock -c /run/perp/perpd.pid || exit
        until grep -q 'all services have stopped' /var/log/perpd/current; do sleep 0.02; done
        touch /halted",
    );
    set_up(&root, "perp-setup");
    assert_log_is_kept(&root, "kill -USR2 1");
}

#[test]
#[ignore = "needs namespaces and busybox"]
fn a_sysvinit_line_in_the_inittab_of_busybox_is_rewritten() {
    let root = with_busybox();
    root.sh
        .write("etc/inittab", shipped_line("PB:") + BUSYBOX_TABLE);
    assert_contains(
        &run(&root, "perp-setup").stderr,
        "rewrote the line for perpboot",
    );
    assert_eq!(
        root.sh.read("etc/inittab"),
        shipped_line("::respawn:") + BUSYBOX_TABLE
    );
}

#[test]
#[ignore = "needs namespaces"]
fn with_an_unknown_init_the_inittab_format_is_inferred_from_its_entries() {
    for (table, start) in [
        ("# x:1:off:\n::sysinit:/etc/rcS\n", "::respawn:"),
        ("tty1::askfirst:/bin/sh\r\n", "::respawn:"),
        ("si::sysinit:/etc/rcS\nid:2:initdefault:\n", "PB:"),
    ] {
        let root = ScratchRoot::new();
        root.sh.write("etc/inittab", table);
        set_up(&root, "perp-setup");
        assert_eq!(
            root.sh.read("etc/inittab"),
            table.to_owned() + &shipped_line(start)
        );
    }
}

#[test]
#[ignore = "needs namespaces"]
fn perp_setup_refuses_to_add_a_line_that_init_would_not_start() {
    for (line, message) in [
        (
            "mkdir -p /run/systemd/system; perp-setup",
            "this init does not read /etc/inittab",
        ),
        // An image that is being built has no running systemd.
        (
            "touch /sbin/systemd; ln -s systemd /sbin/init; perp-setup",
            "this init does not read /etc/inittab",
        ),
        (
            "echo PB:2:once:/bin/true >> /etc/inittab; perp-setup",
            "has the id PB",
        ),
        ("perp-setup /etc/$(printf %0120d 0)", "use shorter paths"),
        ("perp-setup '/etc/a#b'", "cannot go into /etc/inittab"),
    ] {
        let root = ScratchRoot::new();
        root.sh.write("etc/inittab", SYSVINIT_TABLE);
        run(&root, line).assert_failed(1, message);
        assert!(!root.sh.read("etc/inittab").contains("perpboot"));
    }
}
