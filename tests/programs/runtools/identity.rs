//! Changing the user. Only root can, so each test has a side for root and a side for others.

use nix::unistd::geteuid;

use crate::support::{Ran, Shell};

const IDS: &str = "grep -E '^(Uid|Gid|Groups)' /proc/self/status | xargs";

fn ids(uid: u32, gid: u32, groups: &str) -> String {
    format!("Uid: {uid} {uid} {uid} {uid} Gid: {gid} {gid} {gid} {gid} Groups: {groups}\n")
}

#[track_caller]
fn assert_becomes(ran: Ran, expected: &str) {
    if geteuid().is_root() {
        assert_eq!(ran, Ran::new(0, expected, ""));
    } else {
        assert!(
            ran.stdout.trim().is_empty() && ran.stderr.contains("only root can"),
            "{ran:?}"
        );
    }
}

#[test]
fn numbers_need_no_entry() {
    let sh = Shell::new();
    for (command, groups) in [
        ("runuid 5555:6666", "6666"),
        ("runuid -s -g 6666 5555:1", "6666"),
        ("runuid -S 8888:7777:6666 5555:6666", "6666 7777 8888"),
        ("runtool -u 5555:6666", "6666"),
    ] {
        assert_becomes(
            sh.run(&format!("{command} {IDS}")),
            &ids(5555, 6666, groups),
        );
    }
}

#[test]
fn an_unknown_name_keeps_the_program_from_running() {
    let sh = Shell::new();
    for (account, cause) in [
        ("no-such-user", "there is no account 'no-such-user'"),
        ("55555", "give its group, as 55555:GROUP"),
        ("4294967295:1", "there is no account"),
        ("root:4294967295", "there is no group"),
        ("root:", "there is no group ''"),
    ] {
        sh.run(&format!("runenv -U {account} - echo ran"))
            .assert_failed(111, cause);
        sh.run(&format!("runtool -U {account} echo ran"))
            .assert_failed(100, cause);
        let (code, cause) = if geteuid().is_root() {
            (111, cause)
        } else {
            (100, "only root can")
        };
        sh.run(&format!("runuid {account} echo ran"))
            .assert_failed(code, cause);
        sh.run(&format!("runtool -u {account} echo ran"))
            .assert_failed(100, cause);
    }
    sh.run("runuid -s -S 1 root echo")
        .assert_failed(100, "do not go together");
    sh.run("runuid -S 1::2 root echo")
        .assert_failed(100, "an empty name");
}

#[test]
fn an_ordinary_user_is_refused_before_any_effect() {
    let sh = Shell::new();
    sh.base.give_away();
    for command in [
        "runuid root",
        "runtool -P pid -u root",
        "runtool -P pid -C /",
    ] {
        let mut command = sh.unprivileged(&["runuid", "runtool"], &format!("{command} echo ran"));
        Ran::of(&mut command).assert_failed(100, "only root can");
    }
    assert!(!sh.path("pid").exists());
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_change_that_the_kernel_refuses_keeps_the_program_from_running() {
    let sh = Shell::new();
    for command in ["runuid 5555:6666", "runtool -u 5555:6666"] {
        sh.run(&format!("unshare --map-root-user {command} echo ran"))
            .assert_failed(111, "cannot set the supplementary");
        for (right, cause) in [
            ("setuid", "cannot take uid 5555"),
            ("setgid", "cannot set the supplementary"),
        ] {
            let ran = Ran::of(&mut sh.isolated(&format!(
                "setpriv --bounding-set -{right} {command} echo ran"
            )));
            ran.assert_failed(
                111,
                if geteuid().is_root() {
                    cause
                } else {
                    "cannot "
                },
            );
        }
    }
}

#[test]
#[ignore = "needs mount namespaces"]
fn names_come_from_the_databases_and_then_from_a_new_root() {
    let sh = Shell::new();
    sh.write(
        "etc/passwd",
        b"alice:x:4001:4100::/:\n4001:x:9:9::/:\nminus:x:4294967295:1::/:\nb\xe9a:x:7:8::/:\n",
    );
    sh.write(
        "etc/group",
        "staff:x:4100:\nmail:x:4200:alice\nweb:x:4300:\n",
    );
    sh.write("jail/etc/passwd", "alice:x:5001:5100::/:\n");
    sh.write("jail/etc/group", "# a comment\nmail:x:5200:\n");
    let with_accounts = |line: &str| {
        let jail = "for d in bin lib lib64 usr proc; do [ ! -e /$d ] || { mkdir -p jail/$d; mount --rbind /$d jail/$d; }; done";
        Ran::of(&mut sh.isolated(&format!("{jail}; mount --bind etc /etc; {line}")))
    };
    for (account, expected) in [
        ("alice:web", "4001 4300\n"),
        ("4001", "9 9\n"),
        ("7", "7 8\n"),
        (r#""$(printf 'b\351a')""#, "7 8\n"),
    ] {
        assert_eq!(
            with_accounts(&format!("runtool -U {account} sh -c 'echo $UID $GID'")).stdout,
            expected
        );
    }
    for (command, expected) in [
        ("runuid alice", ids(4001, 4100, "4100")),
        ("runuid -sg web alice", ids(4001, 4300, "4200 4300")),
        ("runtool -c jail -C . -u alice", ids(5001, 5100, "5100")),
        ("runtool -c jail -C . -u 4001", ids(9, 9, "9")),
        ("runtool -c jail -C . -u alice:web", ids(5001, 4300, "4300")),
        ("runtool -c jail -C . -u 5001:mail", ids(5001, 5200, "5200")),
        ("runuid minus", "\n".to_owned()),
    ] {
        // In a user namespace no other id exists.
        let expected = if geteuid().is_root() { &expected } else { "\n" };
        assert_eq!(
            with_accounts(&format!("{command} {IDS}")).stdout,
            expected,
            "{command}"
        );
    }
}
