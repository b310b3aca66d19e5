//! How tinylog handles errors on stdin, on stderr and on the disk.

use std::io::{self, Write};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::Signal;

use super::{Pipe, contents, numbered_lines, start_tinylog, suffixes};
use crate::support::{Job, RunResult, Shell, mode, procfs, until};

#[test]
fn tinylog_waits_for_input_on_a_nonblocking_stdin() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    fcntl(&pipe.output, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    let mut logger = pipe.start(&sh, "tinylog log");
    until(|| {
        sh.path("log/current").exists() && procfs::status(logger.pid(), "State").starts_with('S')
    });
    pipe.send("late\n");
    pipe.finish(&mut logger);
    assert_eq!(contents(&sh), ["late\n"]);
}

#[test]
fn a_broken_full_or_closed_stderr_loses_no_log_line() {
    let sh = Shell::new();
    let (_unread, mut full) = io::pipe().unwrap();
    fcntl(&full, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    while full.write(&[0; 4096]).is_ok() {}
    fcntl(&full, FcntlArg::F_SETFL(OFlag::empty())).unwrap();
    for (stderr, range) in [(io::pipe().unwrap().1, 0..25), (full, 25..50)] {
        sh.write("input", numbered_lines(range));
        let mut command = sh.command("TINYLOG_ZIP=/bin/false exec tinylog -zs2000 log < input");
        assert_eq!(
            Job::start(command.stderr(stderr)).await_exit().code(),
            Some(0)
        );
    }
    sh.write("input", numbered_lines(50..75));
    sh.output("TINYLOG_ZIP=/bin/false tinylog -zs2000 log < input >&- 2>&-");
    assert_eq!(contents(&sh).concat(), numbered_lines(0..75));
    assert_eq!(sh.read("log/tinylog.pid").lines().count(), 1);
}

#[test]
fn a_read_error_leaves_current_unclosed() {
    let sh = Shell::new();
    for (stdin, cause) in [("< .", "(EISDIR)"), ("<&-", "(EBADF)"), ("0>&1", "(EBADF)")] {
        sh.run(&format!("tinylog log {stdin}"))
            .assert_failed(111, cause);
        assert_eq!(mode(sh.path("log/current")), 0o644);
    }
}

#[test]
fn writes_that_fail_are_retried_through_a_term_with_no_byte_lost() {
    let sh = Shell::new();
    let pipe = Pipe::new();
    pipe.send(&numbered_lines(0..400));
    let mut logger = pipe.start(
        &sh,
        "env --ignore-signal=XFSZ prlimit --fsize=12345: tinylog log",
    );
    sh.await_text(
        "stderr",
        "will try again: log: cannot write to current: File too large (EFBIG)",
    );
    logger.signal(Signal::SIGTERM);
    until(|| sh.read("stderr").lines().count() > 2);
    sh.output(&format!("prlimit --pid {} --fsize=9999999:", logger.pid()));
    assert_eq!(logger.await_exit().code(), Some(0));
    assert!(contents(&sh) == [numbered_lines(0..400)]);
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_full_disk_is_retried_while_logging_but_is_fatal_at_startup() {
    let sh = Shell::new();
    sh.write("input", numbered_lines(0..400));
    let ran = RunResult::of(&mut sh.isolated(
        "mkdir disk; mount -t tmpfs -o size=128k tmpfs disk; head -c 104k /dev/zero > disk/ballast
        tinylog -k99 -s10000 disk/log < input 2> stderr &
        until grep -qs ENOSPC stderr; do sleep 0.02; done
        tinylog disk/other || echo $?
        rm disk/ballast; wait $!; cp -R disk/log .",
    ));
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_eq!(ran.stdout, "111\n", "{ran:?}");
    assert!(contents(&sh).concat() == numbered_lines(0..400));
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_rotation_uses_the_room_that_its_own_pruning_makes() {
    let sh = Shell::new();
    sh.write("input", numbered_lines(0..100));
    let ran = RunResult::of(&mut sh.isolated(
        "mkdir disk; mount -t tmpfs -o nr_inodes=6 tmpfs disk
        timeout -s KILL 60 tinylog -k2 -s2000 disk/log < input; cp -R disk/log .",
    ));
    assert_eq!(ran, RunResult::new(0, "", ""));
    assert_eq!(contents(&sh).concat(), numbered_lines(57..100));
}

#[test]
fn a_rename_that_fails_is_retried() {
    let sh = Shell::new();
    sh.base.chown_to_unprivileged_user();
    let mut pipe = Pipe::new();
    let mut command = sh.unprivileged(&["tinylog"], "exec tinylog -s2000 log 2> stderr");
    let mut logger = Job::start(command.stdin(pipe.output.try_clone().unwrap()));
    pipe.send(&numbered_lines(0..1));
    sh.await_text("log/current", "\n");
    sh.output("chmod 500 log");
    pipe.send(&numbered_lines(1..25));
    sh.await_text("stderr", "cannot archive current: Permission denied");
    sh.output("chmod 700 log");
    pipe.finish(&mut logger);
    assert_eq!(
        contents(&sh),
        [numbered_lines(0..19), numbered_lines(19..25)]
    );
}

#[test]
fn logging_goes_on_when_current_is_taken_away_or_an_archive_cannot_be_removed() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = start_tinylog(&sh, "-k1 -s2000");
    sh.output("mv log/current taken; mkdir log/_20010101T000000.000000.x");
    pipe.send(&numbered_lines(0..30));
    pipe.finish(&mut logger);
    assert_eq!(suffixes(&sh), [".x", ".s"]);
    assert_eq!(
        [sh.read("taken"), contents(&sh).concat()],
        ["first\n".to_owned(), numbered_lines(0..30)]
    );
    assert_eq!(sh.read("stderr").lines().count(), 2);
}

#[test]
#[ignore = "needs strace"]
fn a_file_is_synced_before_it_is_marked_complete_and_lines_are_written_in_batches() {
    let sh = Shell::new();
    sh.write("input", numbered_lines(0..25));
    sh.output("TINYLOG_ZIP=/bin/cat strace -qq -e signal=none -e 'write,fsync,fchmod,/^rename,/^unlink' -o trace tinylog -zs2000 log < input");
    let trace = sh.read("trace");
    // Only the first five letters of a call are compared, so that `rename` and `renameat` match alike.
    let calls = trace
        .lines()
        .filter(|line| !line.contains("ENOENT"))
        .map(|line| &line[..5]);
    let rotating = "write fsync renam";
    let compressing = "fsync fchmo renam unlin";
    let closing = "write fsync fchmo";
    assert!(
        calls
            .collect::<Vec<_>>()
            .join(" ")
            .ends_with(&[rotating, compressing, closing].join(" ")),
        "{trace}"
    );
}
