//! A log directory, or its `current`, is deleted or moved while tinylog runs.

use super::{Pipe, contents, numbered_lines, start_tinylog};
use crate::support::{Job, Shell, assert_contains, mode};

/// A command prefix that makes tinylog believe that perpd started it as an `rc.log`.
const SUPERVISED: &str = "env PERP_SVPID=$$";

#[test]
fn current_is_recreated_after_it_or_its_directory_is_deleted_or_moved() {
    for change in [
        "rm -r log",
        "rm log/*",
        "rm log/current",
        "mv log old",
        "mv log old; mkdir -m 750 log",
    ] {
        let sh = Shell::new();
        let (mut pipe, mut logger) = start_tinylog(&sh, "");
        pipe.send("begun");
        pipe.await_empty();
        sh.output(&format!("chmod 750 log; {change}"));
        pipe.send(" and ended\n");
        sh.await_text("log/current", "begun and ended\n");
        sh.run("tinylog log").assert_failed(111, "is in use");
        pipe.finish(&mut logger);
        assert_eq!(contents(&sh), ["begun and ended\n"]);
        assert_eq!(mode(sh.path("log")), 0o750);
        assert_contains(&sh.read("stderr"), "deleted, moved or replaced");
    }
}

#[test]
fn deleted_parent_directories_are_recreated() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let mut logger = pipe.start(
        &sh,
        "sh -c 'mkdir -p var/log; exec tinylog \"$PWD/var/log/web\"'",
    );
    pipe.send("first\n");
    sh.await_text("var/log/web/current", "first\n");
    sh.output("rm -r var");
    pipe.send("second\n");
    pipe.finish(&mut logger);
    assert_eq!(sh.read("var/log/web/current"), "second\n");
}

#[test]
fn a_deleted_directory_is_not_recreated_if_nothing_is_left_to_write() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = start_tinylog(&sh, "");
    sh.output("rm -r log");
    pipe.finish(&mut logger);
    assert!(!sh.path("log").exists());
}

/// Starts an unprivileged tinylog, deletes its directory `top/log`, and removes its permission to
/// create the directory again.
fn locked_out(sh: &Shell, launcher: &str) -> (Pipe, Job) {
    sh.output("mkdir top");
    sh.base.chown_to_unprivileged_user();
    let pipe = Pipe::new();
    let mut command = sh.unprivileged(
        &["tinylog"],
        &format!("exec {launcher} tinylog top/log 2> stderr"),
    );
    let logger = Job::start(command.stdin(pipe.output.try_clone().unwrap()));
    pipe.send("first\n");
    sh.await_text("top/log/current", "first\n");
    sh.output("rm -r top/log; chmod 500 top");
    pipe.send("second\n");
    (pipe, logger)
}

#[test]
fn lines_are_carried_over_once_the_directory_can_be_made() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = locked_out(&sh, "");
    sh.await_text("stderr", "cannot make the directory: Permission denied");
    pipe.await_empty();
    sh.output("chmod 700 top");
    pipe.send("third\n");
    pipe.finish(&mut logger);
    assert_eq!(sh.read("top/log/current"), "second\nthird\n");
}

#[test]
fn lost_bytes_are_reported_at_exit_if_the_directory_cannot_be_recreated() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = locked_out(&sh, "");
    pipe.finish(&mut logger);
    assert_contains(&sh.read("stderr"), "7 bytes are lost");
}

#[test]
fn a_supervised_logger_that_may_not_make_the_directory_leaves_the_lines_to_its_successor() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = locked_out(&sh, SUPERVISED);
    assert_eq!(logger.await_exit().code(), Some(111));
    assert_contains(
        &sh.read("stderr"),
        "so that rc.log can make the directory again",
    );
    pipe.finish(&mut pipe.start(&sh, "cat > left"));
    assert_eq!(sh.read("left"), "second\n");
}

#[test]
fn a_log_inside_a_service_directory_moves_with_it_and_never_recreates_it() {
    for (working_directory, path) in [
        ("web", "log"),
        ("web", "\"$PERP_BASE/link/log\""),
        ("web/log", "."),
    ] {
        let sh = Shell::new();
        let mut pipe = Pipe::new();
        sh.output("mkdir -p web/log; ln -s web link");
        let command =
            format!("sh -c 'cd {working_directory}; exec {SUPERVISED} tinylog -s2000 {path}'");
        let mut logger = pipe.start(&sh, &command);
        pipe.send("first\n");
        sh.await_text("web/log/current", "first\n");
        sh.output("mv web old");
        pipe.send("second\n");
        sh.await_text("old/log/current", "first\nsecond\n");

        sh.output("rm -r old");
        pipe.send(&numbered_lines(0..100));
        pipe.finish(&mut logger);
        assert!(
            !sh.path("web").exists() && !sh.path("old").exists(),
            "{path}"
        );
        assert_contains(
            &sh.read("stderr"),
            "bytes are lost, since the service was deleted",
        );
    }
}
