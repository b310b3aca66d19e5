//! Kernels that lack a system call, and containers that deny it.

use std::process::Command;
use std::thread;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use crate::support::{Base, Daemon, SLEEP, procfs, until};

/// A perpd to which `call` fails.
fn start_without<'a>(
    base: &'a Base,
    command: &mut Command,
    call: libc::c_long,
    when: Vec<SeccompRule>,
    errno: i32,
) -> Daemon<'a> {
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let denied = SeccompAction::Errno(errno as u32);
    let filter = SeccompFilter::new([(call, when)].into(), SeccompAction::Allow, denied, architecture);
    let filter = BpfProgram::try_from(filter.unwrap()).unwrap();
    // A filter lasts as long as its thread, and passes to the processes that the thread starts.
    let start = || {
        seccompiler::apply_filter(&filter).unwrap();
        Daemon::from(base, command)
    };
    thread::scope(|scope| scope.spawn(start).join().unwrap())
}

/// Runs services through their whole lives under such a perpd.
fn supervise_without(call: libc::c_long, when: Vec<SeccompRule>, errno: i32) {
    let base = Base::new();
    let web = base.service("web", "").main("echo hello; exec sleep 600", "echo bye").logged();
    base.service("broken", SLEEP).write("rc.main", "", 0o644);
    let conf = "needs = web\nlisten = unix:a unix:b\nready = fd:6";
    let equipped = base.service("equipped", &format!("echo >&6; {SLEEP}")).conf(conf);
    let mut perpd = start_without(&base, &mut base.perpd_after("exec 7</dev/zero"), call, when, errno);

    perpd.await_log("equipped: up");
    let pid = perpd.await_sleep(&equipped);
    until(|| procfs::descriptors(pid).into_keys().eq([0, 1, 2, 3, 4, 6]));
    let pid = perpd.await_sleep(&web);
    assert_eq!(procfs::status(pid, "Seccomp"), "2");
    procfs::await_only_standard_descriptors(pid);
    assert!(procfs::descriptors(perpd.pid()).contains_key(&7));
    perpd.await_log("broken: rc.main is not executable");
    perpd.shut_down();
    assert_eq!(web.lines("log"), ["hello", "bye"]);
    assert_eq!(web.lines("log-calls"), ["start web", "reset web exit 0"]);
}

#[test]
fn without_close_range() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        supervise_without(libc::SYS_close_range, Vec::new(), errno);
    }
}

#[test]
fn without_a_clone_that_shares_descriptors() {
    let flag = libc::CLONE_FILES as u64;
    let sharing =
        SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::MaskedEq(flag), flag).unwrap();
    supervise_without(libc::SYS_clone, vec![SeccompRule::new(vec![sharing]).unwrap()], libc::EINVAL);
}

/// A kernel that does not say that it is new enough gets children with memory of their own.
#[test]
fn without_shared_memory() {
    supervise_without(libc::SYS_uname, Vec::new(), libc::ENOSYS);
}

#[test]
fn without_statx() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        supervise_without(libc::SYS_statx, Vec::new(), errno);
    }
}

#[test]
fn without_inotify_a_watched_base_is_scanned_at_intervals() {
    let base = Base::new();
    let web = base.service("web", SLEEP).inactive();
    let call = libc::SYS_inotify_init1;
    let perpd = start_without(&base, base.tool("perpd").arg("--watch"), call, Vec::new(), libc::ENOSYS);
    web.set_active(true);
    perpd.await_sleep(&web);
    perpd.await_log("cannot watch the base, so it is scanned at intervals");
}
