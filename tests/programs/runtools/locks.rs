//! Lock files and pid files, as taken by runlock and by runtool's `-L` and `-P`.

use super::RECORD_PID_AND_SLEEP;
use crate::support::{RunResult, Shell, mode, read, until};

#[test]
fn a_lock_excludes_others_until_its_holder_ends() {
    let sh = Shell::new();
    assert_eq!(
        sh.run("runlock -c lock"),
        RunResult::new(0, "", "runlock: lock is not locked\n")
    );
    assert!(!sh.path("lock").exists());
    let holder = sh.start(&format!(
        "runtool -m 77 runlock lock {RECORD_PID_AND_SLEEP}"
    ));
    let pid = sh.await_pid("pids", 1);
    assert_eq!(mode(sh.path("lock")), 0o644);
    assert_eq!(sh.read("lock"), "");
    assert_eq!(
        sh.run("runlock -c lock surplus"),
        RunResult::new(1, "", &format!("runlock: lock is locked by pid {pid}\n"))
    );
    for tool in ["runlock -p", "runtool -P"] {
        sh.run(&format!("{tool} lock echo ran"))
            .assert_failed(111, &format!("lock is locked by pid {pid}"));
    }
    for (line, code) in [
        ("-x lock echo ran", 0),
        ("-x no/folder echo ran", 0),
        ("-cq lock", 1),
        ("-cq lock/x", 111),
    ] {
        assert_eq!(
            sh.run(&format!("runlock {line}")),
            RunResult::new(code, "", "")
        );
    }
    drop(holder);
    assert_eq!(
        sh.output("runlock lock sh -c 'umask; runlock -cq lock; echo $?'"),
        sh.output("umask; echo 1")
    );
    sh.run("runlock -x lock ./absent")
        .assert_failed(111, "cannot execute");
}

#[test]
fn a_waiter_writes_its_pid_only_once_it_has_the_lock() {
    for tool in ["runlock -bp lock", "runtool -P :lock"] {
        let sh = Shell::new();
        sh.write_with_mode("lock", "an earlier and longer content\n", 0o600);
        let holder = sh.start(&format!("runlock lock {RECORD_PID_AND_SLEEP}"));
        sh.await_pid("pids", 1);
        let waiter = sh.start(&format!("{tool} {RECORD_PID_AND_SLEEP}"));
        let pid = format!(" {} ", waiter.pid());
        until(|| {
            read("/proc/locks")
                .lines()
                .any(|line| line.contains("->") && line.contains(&pid))
        });
        assert_eq!(sh.read("lock"), "an earlier and longer content\n");
        drop(holder);
        assert_eq!(
            [sh.await_pid("pids", 2), sh.await_pid("lock", 1)],
            [waiter.pid(); 2]
        );
        assert_eq!(sh.read("lock").lines().count(), 1);
        assert_eq!(mode(sh.path("lock")), 0o600);
    }
}

#[test]
fn no_redirection_releases_the_lock() {
    let sh = Shell::new();
    let check = "sh -c 'exec 3>a 4>a 5>a 6>a 7>a 8>a 9>a; runlock -cq lock; echo $?'";
    for tool in [
        "runlock lock",
        "runtool -L lock -F '3<%:4<%:5=!'",
        "runtool -L lock -F '0<./lock'",
    ] {
        assert_eq!(sh.output(&format!("{tool} {check}")), "1\n", "{tool}");
    }
    let every_digit = (3..10)
        .map(|digit| format!("{digit}=!:"))
        .collect::<String>();
    sh.run(&format!(
        "runlimit -o 10 runtool -L lock -F '{every_digit}' echo ran"
    ))
    .assert_failed(111, "cannot spare descriptor");
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_holder_in_another_pid_namespace_is_seen() {
    let ran = RunResult::of(
        &mut Shell::new().isolated("runlock lock unshare --pid --fork runlock -c lock"),
    );
    ran.assert_failed(1, "lock is locked by another process");
}
