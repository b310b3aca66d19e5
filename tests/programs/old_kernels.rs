//! Fallbacks for kernels that lack a system call and containers that deny it. A seccomp filter
//! makes the call fail.

use std::process::Command;

use seccompiler::{SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompRule};

use crate::support::seccomp::{NEWER_CALLS, denying};
use crate::support::{Base, Daemon, SLEEP, procfs, until};

/// Starts a perpd in which `call` fails with `errno` if a rule in `when` matches, or always if
/// `when` is empty.
fn start_without<'a>(
    base: &'a Base,
    command: &mut Command,
    call: libc::c_long,
    when: Vec<SeccompRule>,
    errno: i32,
) -> Daemon<'a> {
    denying(&[call], &when, errno, || Daemon::from(base, command))
}

/// Checks start, readiness, logging, upgrade and shutdown under a perpd in which `call` fails.
fn supervise_without(call: libc::c_long, when: Vec<SeccompRule>, errno: i32) {
    let base = Base::new();
    let web = base
        .service("web", "")
        .main("echo hello; exec sleep 600", "echo bye")
        .logged();
    base.service("broken", SLEEP).write("rc.main", "", 0o644);
    let conf = "needs = web\nlisten = unix:a unix:b\nready = fd:6";
    let equipped = base
        .service("equipped", &format!("echo >&6; {SLEEP}"))
        .conf(conf);
    let mut perpd = start_without(
        &base,
        &mut base.perpd_after("exec 7</dev/zero"),
        call,
        when,
        errno,
    );

    perpd.await_log("equipped: up");
    let pid = perpd.await_sleep(&equipped);
    until(|| procfs::descriptors(pid).into_keys().eq([0, 1, 2, 3, 4, 6]));
    let pid = perpd.await_sleep(&web);
    assert_eq!(procfs::status(pid, "Seccomp"), "2");
    procfs::await_only_standard_descriptors(pid);
    assert_eq!(base.run("perpctl reexec").code, 0);
    assert_eq!(
        procfs::descriptors(perpd.pid())[&7],
        std::path::Path::new("/dev/zero")
    );
    perpd.await_log("broken: rc.main is not executable");
    perpd.shut_down();
    assert_eq!(web.lines("log"), ["hello", "bye"]);
    assert_eq!(web.lines("log-calls"), ["start web", "reset web exit 0"]);
}

#[test]
fn supervision_works_without_close_range() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        supervise_without(libc::SYS_close_range, Vec::new(), errno);
    }
}

#[test]
fn supervision_works_without_a_clone_that_shares_descriptors() {
    let flag = libc::CLONE_FILES as u64;
    let sharing = SeccompCondition::new(
        0,
        SeccompCmpArgLen::Dword,
        SeccompCmpOp::MaskedEq(flag),
        flag,
    )
    .unwrap();
    supervise_without(
        libc::SYS_clone,
        vec![SeccompRule::new(vec![sharing]).unwrap()],
        libc::EINVAL,
    );
}

/// If `uname` fails, perpd cannot confirm that the kernel is new enough, and so spawns children
/// that do not share its memory.
#[test]
fn supervision_works_when_the_kernel_version_is_unknown() {
    supervise_without(libc::SYS_uname, Vec::new(), libc::ENOSYS);
}

#[test]
fn supervision_works_without_statx() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        supervise_without(libc::SYS_statx, Vec::new(), errno);
    }
}

#[test]
fn without_inotify_a_watched_base_is_scanned_at_intervals() {
    let base = Base::new();
    let web = base.service("web", SLEEP).inactive();
    let call = libc::SYS_inotify_init1;
    let perpd = start_without(
        &base,
        base.tool("perpd").arg("--watch"),
        call,
        Vec::new(),
        libc::ENOSYS,
    );
    web.set_active(true);
    perpd.await_sleep(&web);
    perpd.await_log("cannot watch the base, so it is scanned at intervals");
}

#[test]
fn supervision_works_without_memfd_create_or_futex() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        supervise_without(libc::SYS_memfd_create, Vec::new(), errno);
    }
    for operation in [libc::FUTEX_WAIT, libc::FUTEX_WAKE] {
        let shared = SeccompCondition::new(
            1,
            SeccompCmpArgLen::Dword,
            SeccompCmpOp::Eq,
            operation as u64,
        )
        .unwrap();
        supervise_without(
            libc::SYS_futex,
            vec![SeccompRule::new(vec![shared]).unwrap()],
            libc::ENOSYS,
        );
    }
}

#[test]
fn adoption_works_without_pidfd_operations_and_without_all_newer_calls() {
    let denials = [
        &[libc::SYS_pidfd_getfd, libc::SYS_pidfd_send_signal][..],
        &NEWER_CALLS,
    ];
    for calls in denials {
        for errno in [libc::ENOSYS, libc::EPERM] {
            let base = Base::new();
            let web = base
                .service("web", &format!("echo $$; {SLEEP}"))
                .conf("listen = unix:socket")
                .logged();
            let start = || denying(calls, &[], errno, || Daemon::start(&base));
            let perpd = start();
            let first = perpd.await_sleep(&web);
            perpd.crash();
            let mut perpd = start();
            assert_eq!(base.run("perpctl reexec").code, 0);
            assert_eq!(perpd.await_sleep(&web), first);
            perpd.send_command(&web, 'k');
            assert_eq!(
                web.await_lines("log", 2),
                [first, perpd.await_sleep(&web)].map(|pid| pid.to_string())
            );
            std::os::unix::net::UnixStream::connect(web.file("socket")).unwrap();
            assert!(!perpd.log().contains("error"), "{}", perpd.log());
            perpd.shut_down();
        }
    }
}

#[test]
fn a_system_call_that_fails_in_every_child_is_logged_and_perpd_keeps_running() {
    for (call, message) in [
        (libc::SYS_setsid, "cannot be given a session"),
        (libc::SYS_fchdir, "cannot be run in its directory"),
    ] {
        let base = Base::new();
        base.service("web", SLEEP);
        let mut perpd = denying(&[call], &[], libc::EPERM, || Daemon::start(&base));
        perpd.await_log(message);
        assert_eq!(base.run("perpctl reexec").code, 1);
        perpd.shut_down();
    }
}
