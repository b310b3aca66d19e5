//! Changing the user with runuid and runtool, and looking up accounts.
//!
//! Only root can change its user, so the tests of a successful change are ignored by default. The
//! tests of the refusals drop root themselves, and check the same thing whoever runs them.

use crate::support::{RunResult, Shell};

/// A command that prints its own uids, gids and supplementary groups on one line.
const IDS: &str = "grep -E '^(Uid|Gid|Groups)' /proc/self/status | xargs";

/// Returns what [`IDS`] prints for a process with these ids.
fn ids(uid: u32, gid: u32, groups: &str) -> String {
    format!("Uid: {uid} {uid} {uid} {uid} Gid: {gid} {gid} {gid} {gid} Groups: {groups}\n")
}

/// Commands that change to uid 5555 and gid 6666, each with the supplementary groups that it sets.
const NUMERIC_CHANGES: [(&str, &str); 4] = [
    ("runuid 5555:6666", "6666"),
    ("runuid -s -g 6666 5555:1", "6666"),
    ("runuid -S 8888:7777:6666 5555:6666", "6666 7777 8888"),
    ("runtool -u 5555:6666", "6666"),
];

/// Accounts that cannot be resolved, each with its error message.
const UNKNOWN_ACCOUNTS: [(&str, &str); 5] = [
    ("no-such-user", "there is no account 'no-such-user'"),
    ("55555", "give its group, as 55555:GROUP"),
    ("4294967295:1", "there is no account"),
    ("root:4294967295", "there is no group"),
    ("root:", "there is no group ''"),
];

#[test]
#[ignore = "needs root"]
fn as_root_numeric_ids_need_no_entry_in_the_account_databases() {
    let sh = Shell::new();
    for (command, groups) in NUMERIC_CHANGES {
        assert_eq!(
            sh.output(&format!("{command} {IDS}")),
            ids(5555, 6666, groups)
        );
    }
}

#[test]
fn an_unknown_account_for_the_environment_keeps_the_program_from_running() {
    let sh = Shell::new();
    for (account, cause) in UNKNOWN_ACCOUNTS {
        sh.run(&format!("runenv -U {account} - echo ran"))
            .assert_failed(111, cause);
        sh.run(&format!("runtool -U {account} echo ran"))
            .assert_failed(100, cause);
    }
}

#[test]
#[ignore = "needs root"]
fn as_root_a_change_to_an_unknown_account_keeps_the_program_from_running() {
    let sh = Shell::new();
    for (account, cause) in UNKNOWN_ACCOUNTS {
        sh.run(&format!("runuid {account} echo ran"))
            .assert_failed(111, cause);
        sh.run(&format!("runtool -u {account} echo ran"))
            .assert_failed(100, cause);
    }
}

#[test]
fn runuid_refuses_conflicting_options_and_an_empty_group_name() {
    let sh = Shell::new();
    sh.run("runuid -s -S 1 root echo")
        .assert_failed(100, "do not go together");
    sh.run("runuid -S 1::2 root echo")
        .assert_failed(100, "an empty name");
}

#[test]
fn an_ordinary_user_is_refused_before_any_effect() {
    let sh = Shell::new();
    sh.base.chown_to_unprivileged_user();
    let assert_refused = |command: &str| {
        let mut command = sh.unprivileged(&["runuid", "runtool"], &format!("{command} echo ran"));
        RunResult::of(&mut command).assert_failed(100, "only root can");
    };
    for command in [
        "runuid root",
        "runtool -P pid -u root",
        "runtool -P pid -C /",
    ] {
        assert_refused(command);
    }
    for (command, _) in NUMERIC_CHANGES {
        assert_refused(command);
    }
    for (account, _) in UNKNOWN_ACCOUNTS {
        assert_refused(&format!("runuid {account}"));
        assert_refused(&format!("runtool -u {account}"));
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
        for capability in ["setuid", "setgid"] {
            let line = format!("setpriv --bounding-set -{capability} {command} echo ran");
            sh.run(&format!("unshare --map-root-user {line}"))
                .assert_failed(111, "cannot set the supplementary");
        }
    }
}

#[test]
#[ignore = "needs root and mount namespaces"]
fn as_root_a_missing_capability_keeps_the_program_from_running() {
    let sh = Shell::new();
    for command in ["runuid 5555:6666", "runtool -u 5555:6666"] {
        for (capability, cause) in [
            ("setuid", "cannot take uid 5555"),
            ("setgid", "cannot set the supplementary"),
        ] {
            let line = format!("setpriv --bounding-set -{capability} {command} echo ran");
            RunResult::of(&mut sh.isolated(&line)).assert_failed(111, cause);
        }
    }
}

/// Makes scratch account databases in `etc`, and different ones in `jail/etc` for `runtool -C`.
fn shell_with_accounts() -> Shell {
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
    sh
}

/// Runs `line` in a mount namespace in which the scratch `etc` is `/etc` and `jail` is a usable root.
fn run_with_accounts(sh: &Shell, line: &str) -> RunResult {
    let bind_system_directories = "for d in bin lib lib64 usr proc; do
        [ ! -e /$d ] || { mkdir -p jail/$d; mount --rbind /$d jail/$d; }
    done";
    let script = format!("{bind_system_directories}; mount --bind etc /etc; {line}");
    RunResult::of(&mut sh.isolated(&script))
}

#[test]
#[ignore = "needs mount namespaces"]
fn an_account_is_looked_up_by_name_first_and_then_by_number() {
    let sh = shell_with_accounts();
    for (account, expected) in [
        ("alice:web", "4001 4300\n"),
        ("4001", "9 9\n"),
        ("7", "7 8\n"),
        (r#""$(printf 'b\351a')""#, "7 8\n"),
    ] {
        assert_eq!(
            run_with_accounts(&sh, &format!("runtool -U {account} sh -c 'echo $UID $GID'")).stdout,
            expected
        );
    }
}

/// Commands that name the scratch accounts, each with what [`IDS`] prints after it.
/// The last must fail and print no ids, because uid 4294967295 means "unchanged" to the kernel.
fn named_changes() -> [(&'static str, String); 7] {
    [
        ("runuid alice", ids(4001, 4100, "4100")),
        ("runuid -sg web alice", ids(4001, 4300, "4200 4300")),
        ("runtool -c jail -C . -u alice", ids(5001, 5100, "5100")),
        ("runtool -c jail -C . -u 4001", ids(9, 9, "9")),
        ("runtool -c jail -C . -u alice:web", ids(5001, 4300, "4300")),
        ("runtool -c jail -C . -u 5001:mail", ids(5001, 5200, "5200")),
        ("runuid minus", "\n".to_owned()),
    ]
}

#[test]
#[ignore = "needs root and mount namespaces"]
fn as_root_names_are_looked_up_in_the_new_root_before_the_system_databases() {
    let sh = shell_with_accounts();
    for (command, expected) in named_changes() {
        let ran = run_with_accounts(&sh, &format!("{command} {IDS}"));
        assert_eq!(ran.stdout, expected, "{command}");
    }
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_change_to_an_id_outside_the_user_namespace_keeps_the_program_from_running() {
    let sh = shell_with_accounts();
    for (command, _) in named_changes() {
        let ran = run_with_accounts(&sh, &format!("unshare --map-root-user {command} {IDS}"));
        assert_eq!(ran.stdout, "\n", "{command}");
    }
}
