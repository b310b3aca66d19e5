//! The script `contrib/tinylog_run`, tested as a copy that reads a scratch configuration file.

use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::{Uid, User, geteuid};

use crate::support::{Shell, mode, read, source};

fn shell() -> Shell {
    let sh = Shell::new();
    let script = read(source("contrib/tinylog_run")).replace("/etc/tinylog.conf", "./tinylog.conf");
    sh.write_with_mode("tinylog_run", script, 0o755);
    sh
}

#[test]
fn tinylog_conf_overrides_the_environment_and_an_unknown_user_falls_back_to_the_caller() {
    let sh = shell();
    let sample = read(source("contrib/tinylog.conf"));
    sh.write(
        "tinylog.conf",
        format!("{sample}TINYLOG_BASE='my logs'\nTINYLOG_USER=no-such-user\n"),
    );
    sh.output("echo hello | TINYLOG_BASE=other TINYLOG_OPTS=-Z ./tinylog_run 'my web'");
    assert_eq!(&sh.read("my logs/my web/current")[22..], ": hello\n");
    assert_eq!(mode(sh.path("my logs/my web")), 0o755);
}

/// Runs tinylog_run for the user `name`. Checks that `uid` then owns the log directory and its
/// files, but not the target of a symbolic link in it.
fn assert_directory_is_given_to(name: &str, uid: Uid) {
    let sh = shell();
    sh.write("outside", "");
    sh.write("web/old", "");
    for tool in ["tinylog", "runtool"] {
        // Only the side effect is wanted: a copy of the tool that any user can run.
        sh.base.unprivileged_tool(tool);
    }
    let run =
        format!("echo hello | env -i TINYLOG_USER={name} TINYLOG_BASE=$base ../tinylog_run web");
    sh.output(&format!(
        "cp tinylog_run ..; ln -s ../outside web/link; umask 77; for base in . new/deep; do {run}; done"
    ));
    assert_eq!(sh.read("new/deep/web/current"), "hello\n");
    let owners = ["web", "web/old", "web/current", "outside"]
        .map(|file| fs::metadata(sh.path(file)).unwrap().uid());
    assert_eq!(owners, [uid, uid, uid, geteuid()].map(|uid| uid.as_raw()));
}

#[test]
fn the_calling_user_can_log_to_an_existing_or_a_new_directory() {
    // A container may run the tests under a uid that has no name.
    let name = match User::from_uid(geteuid()).unwrap() {
        Some(user) => user.name,
        None => "no-such-user".to_owned(),
    };
    assert_directory_is_given_to(&name, geteuid());
}

#[test]
#[ignore = "needs root"]
fn as_root_the_directory_is_given_to_the_user_and_no_link_is_followed() {
    let nobody = User::from_name("nobody").unwrap().unwrap();
    assert_directory_is_given_to(&nobody.name, nobody.uid);
}

#[test]
fn a_missing_name_or_a_failed_step_exits_1() {
    let sh = shell();
    sh.run("./tinylog_run")
        .assert_failed(1, "no name was given");
    sh.run("TINYLOG_BASE=tinylog_run ./tinylog_run web")
        .assert_failed(1, "cannot make tinylog_run/web");
}

#[test]
fn long_lines_are_kept_whole_unless_the_options_set_a_limit() {
    let sh = shell();
    let run = "printf '%03000d\\n' 0 | TINYLOG_USER=no-such-user TINYLOG_BASE=.";
    sh.output(&format!(
        "{run} ./tinylog_run whole; {run} TINYLOG_OPTS='--max-line 10' ./tinylog_run cut"
    ));
    assert_eq!(
        [sh.read("whole/current").len(), sh.read("cut/current").len()],
        [3001, 11]
    );
}
