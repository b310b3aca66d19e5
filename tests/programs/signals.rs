//! The signals that stop perpd and perpboot, and the signals that perpd ignores.

use nix::sys::signal::Signal;

use crate::support::{
    Base, Daemon, Job, ProcessGuard, RunResult, SLEEP, Shell, procfs, program, wait_for,
};

fn send(base: &Base, number: i32, pid: perp::proto::Pid) {
    let kill = format!("kill -{number} {pid}");
    assert_eq!(
        RunResult::of(base.command("sh").arg("-c").arg(kill)).code,
        0
    );
}

/// The signals with which container engines stop a container. They send 37 for `RTMIN+3`.
const STOP_SIGNALS: [i32; 3] = [libc::SIGQUIT, libc::SIGPWR, 37];

#[test]
fn the_stop_signals_of_container_engines_shut_perpd_down() {
    for number in STOP_SIGNALS {
        let base = Base::new();
        let web = base.service("web", SLEEP);
        let mut perpd = Daemon::start(&base);
        let main = perpd.await_sleep(&web);
        send(&base, number, perpd.pid());
        perpd.await_exit();
        assert!(!procfs::is_alive(main));
    }
}

#[test]
#[ignore = "needs mount and PID namespaces"]
fn the_stop_signals_shut_perpd_down_when_it_is_pid_1() {
    for number in STOP_SIGNALS {
        let sh = Shell::new();
        let web = sh.base.service("web", SLEEP);
        let mut namespace =
            Job::start(&mut sh.isolated("exec unshare --pid --fork --kill-child perpd 2> .log"));
        web.await_lines("calls", 1);
        send(
            &sh.base,
            number,
            wait_for(|| procfs::children(namespace.pid()).pop()),
        );
        assert!(namespace.await_exit().success());
        assert_eq!(web.lines("calls").len(), 2);
    }
}

fn write_boot_scripts(base: &Base) {
    base.directory(".boot")
        .script("rc.log", "exec cat > /dev/null")
        .script("rc.perp", &format!("exec {}", program("perpd").display()));
}

#[test]
fn sigpwr_and_the_halt_signal_end_perpboot_and_its_perpd() {
    for number in [libc::SIGPWR, 37] {
        let base = Base::new();
        write_boot_scripts(&base);
        let web = base.service("web", SLEEP);
        let mut perpboot = Job::start(&mut base.tool("perpboot"));
        web.await_lines("calls", 1);
        send(&base, number, perpboot.pid());
        assert!(perpboot.await_exit().success());
        assert_eq!(web.lines("calls").len(), 2);
    }
}

#[test]
#[ignore = "needs user and PID namespaces"]
fn sigquit_ends_a_perpboot_that_is_process_1() {
    let sh = Shell::new();
    write_boot_scripts(&sh.base);
    let web = sh.base.service("web", SLEEP);
    let mut unshare = sh.start("unshare -Urpf --mount-proc --kill-child perpboot");
    web.await_lines("calls", 1);
    sh.signal(procfs::children(unshare.pid())[0], Signal::SIGQUIT);
    assert!(unshare.await_exit().success());
    assert_eq!(web.lines("calls").len(), 2);
}

#[test]
fn other_signals_leave_perpd_supervising_before_and_after_an_upgrade() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let mut perpd = Daemon::start(&base);
    let usual = [
        libc::SIGUSR1,
        libc::SIGUSR2,
        libc::SIGALRM,
        libc::SIGPIPE,
        libc::SIGIO,
        libc::SIGXCPU,
    ];
    let rare = [
        libc::SIGVTALRM,
        libc::SIGPROF,
        libc::SIGRTMIN(),
        libc::SIGRTMAX(),
    ];
    for _ in 0..2 {
        for number in usual.into_iter().chain(rare) {
            send(&base, number, perpd.pid());
        }
        assert_eq!(base.run("perpctl reexec").code, 0);
    }
    perpd.assert_logged("ignoring SIGUSR1", 2);
    assert_eq!(base.run("perpctl restart web").code, 0);
    assert_eq!(
        procfs::status(perpd.await_sleep(&web), "SigBlk").trim_start_matches('0'),
        ""
    );
    perpd.shut_down();
}

#[test]
fn a_second_sigint_lists_the_running_services_and_a_third_kills_them() {
    let base = Base::new();
    let stubborn = format!("trap '' TERM; {SLEEP}");
    let db = base.service("db", &stubborn);
    let web = base
        .directory("web")
        .main(&stubborn, &stubborn)
        .logger(&stubborn)
        .conf("needs = db");
    let mut perpd = Daemon::start(&base);
    let [db, web] = [db, web].map(|service| ProcessGuard(perpd.await_sleep(&service)));
    perpd.signal(Signal::SIGINT);
    perpd.await_log("web: deactivating");
    perpd.signal(Signal::SIGINT);
    perpd.await_log(&format!(
        "still waiting for db (pid {}), web (pid {}); one more SIGINT",
        db.0, web.0
    ));
    assert!(procfs::is_alive(web.0));
    perpd.signal(Signal::SIGINT);
    perpd.await_exit();
    db.await_end();
    web.await_end();
}
