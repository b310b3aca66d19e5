//! The log directory: its files, rotation, pruning, compression, and what earlier loggers left.

use std::fs;

use nix::sys::signal::Signal;

use super::{archives, contents, log, numbered_lines, start_tinylog, suffixes};
use crate::support::{Shell, assert_contains, mode};

const OLD: [&str; 3] = [
    "_20010101T000000.000000.u",
    "_20020101T000000.000000.s.Z",
    "_20030101T000000.000000.s",
];

#[test]
fn file_modes_ignore_the_umask_and_mark_a_cleanly_closed_file() {
    let sh = Shell::new();
    let (mut pipe, mut logger) = start_tinylog(&sh, "");
    assert_eq!(
        ["log", "log/current", "log/tinylog.pid"].map(|name| mode(sh.path(name))),
        [0o700, 0o644, 0o644]
    );
    assert_eq!(sh.await_pid("log/tinylog.pid", 1), logger.pid());
    pipe.finish(&mut logger);
    assert_eq!(mode(sh.path("log/current")), 0o744);
    let modes = sh.output("umask 77; seq 900 | tinylog -zs1 other; stat -c %a other/*");
    assert_eq!(modes, "644\n744\n644\n");
}

#[test]
fn a_second_logger_on_the_same_directory_is_refused_and_changes_nothing() {
    let sh = Shell::new();
    let (_pipe, logger) = start_tinylog(&sh, "");
    sh.run("echo second | tinylog -r log")
        .assert_failed(111, &format!("log is in use by pid {}", logger.pid()));
    assert_eq!(contents(&sh), ["first\n"]);
    assert_eq!(sh.await_pid("log/tinylog.pid", 1), logger.pid());
}

#[test]
fn a_directory_that_cannot_be_used_is_named() {
    let sh = Shell::new();
    sh.run("tinylog no/parent")
        .assert_failed(111, "no/parent: cannot make the directory");
    sh.run(": > file; tinylog file")
        .assert_failed(111, "file: cannot enter the directory: Not a directory");
    sh.run("mkdir -p log/current; tinylog log")
        .assert_failed(111, "log: cannot use current");
}

#[test]
fn a_file_stays_below_the_limit_and_a_closed_one_is_resumed() {
    let sh = Shell::new();
    log(&sh, "-s 1", numbered_lines(0..15));
    log(&sh, "-s 2000", numbered_lines(15..25));
    log(&sh, "-s 2001", numbered_lines(25..40));
    assert_eq!(
        contents(&sh),
        [
            numbered_lines(0..19),
            numbered_lines(19..39),
            numbered_lines(39..40)
        ]
    );
    log(&sh, "-r", "fresh\n");
    assert_eq!(suffixes(&sh), [".s"; 3]);
    assert_eq!(
        contents(&sh)[2..],
        [numbered_lines(39..40), "fresh\n".into()]
    );
}

#[test]
fn by_default_five_archives_of_100000_bytes_are_kept() {
    let sh = Shell::new();
    log(&sh, "", numbered_lines(0..7 * 999 + 1));
    assert_eq!(contents(&sh).len(), 6);
    assert!(contents(&sh).concat() == numbered_lines(2 * 999..7 * 999 + 1));
}

#[test]
fn what_a_killed_logger_left_is_archived_as_unsafe() {
    let sh = Shell::new();
    let (_pipe, mut logger) = start_tinylog(&sh, "");
    logger.signal(Signal::SIGKILL);
    logger.await_exit();
    log(&sh, "", "second\n");
    assert_eq!(suffixes(&sh), [".u"]);
    assert_eq!(contents(&sh), ["first\n", "second\n"]);
}

#[test]
fn an_empty_file_is_never_archived() {
    let sh = Shell::new();
    for mode in [0o644, 0o744] {
        sh.write_with_mode("log/current", "", mode);
        sh.write("log/previous", "");
        log(&sh, "-r", "");
        assert_eq!(sh.output("ls log"), "current\ntinylog.pid\n");
    }
}

/// Each case is a state that perp 2.07 leaves if it dies during a rotation, or that a backup with
/// hard links leaves.
#[test]
fn files_left_by_an_interrupted_rotation_are_kept_exactly_once() {
    for (state, expected) in [
        ("echo old > previous; echo new > current", "old\nnew\n"),
        ("echo old > previous; ln previous current", "old\n"),
        (
            "echo old > previous; ln previous _20010101T000000.000000.s",
            "old\n",
        ),
        (
            "echo old > current; ln current _20010101T000000.000000.u",
            "old\n",
        ),
        (
            "echo old > current; ln current ../backup; echo junk > zipped",
            "old\n",
        ),
    ] {
        for options in ["", "-z"] {
            let sh = Shell::new();
            sh.output(&format!(
                "mkdir log; cd log; {state}; echo next | TINYLOG_ZIP=/bin/cat tinylog {options} ."
            ));
            assert_eq!(
                contents(&sh).concat(),
                format!("{expected}next\n"),
                "{state}"
            );
            assert!(!sh.path("log/previous").exists());
        }
    }
}

#[test]
fn pruning_goes_by_name_and_touches_only_archives() {
    let sh = Shell::new();
    let others = [
        "_0",
        "_00000000-notes-for-the-operator",
        "_20000101T000000.00000",
        "20000101T000000.000000.s",
    ];
    for name in OLD.iter().rev().chain(&others) {
        sh.write(&format!("log/{name}"), "old\n");
    }
    let present = || OLD.map(|name| sh.path("log").join(name).exists());
    for (options, expected) in [
        ("-k1", [true; 3]),
        ("-rk4294967295", [true; 3]),
        ("-rk3", [false, false, true]),
    ] {
        log(&sh, options, "line\n");
        assert_eq!(present(), expected, "{options}");
    }
    log(&sh, "-rk0", "");
    assert_eq!(archives(&sh), others[..3]);
    assert!(sh.path("log").join(others[3]).exists());
}

#[test]
fn the_new_archive_is_not_pruned_when_the_clock_was_set_back() {
    let sh = Shell::new();
    sh.write("log/_29990101T000000.000000.s", "future\n");
    log(&sh, "-k1 -s2000", numbered_lines(0..25));
    assert_eq!(
        contents(&sh),
        [numbered_lines(0..19), numbered_lines(19..25)]
    );
}

#[test]
#[cfg(not(target_feature = "crt-static"))]
#[ignore = "needs faketime"]
fn on_a_clock_that_stands_still_no_archive_replaces_another() {
    let sh = Shell::new();
    for range in [0..60, 60..120] {
        sh.write("input", numbered_lines(range));
        sh.output("DONT_FAKE_MONOTONIC=1 faketime -f '1970-01-02 00:00:00' tinylog -k9 -s2000 log < input");
    }
    assert_eq!(archives(&sh)[5], "_19700102T000000.000005.s");
    assert_eq!(contents(&sh).concat(), numbered_lines(0..120));
}

#[test]
fn the_compressor_gets_the_archive_and_no_arguments() {
    let sh = Shell::new();
    sh.script("packer", r#"echo "$# in ${PWD##*/}"; exec cat"#);
    sh.write("input", numbered_lines(0..25));
    sh.output("env --ignore-signal=CHLD TINYLOG_ZIP=../packer tinylog -zs2000 log < input");
    assert_eq!(suffixes(&sh), [".s.Z"]);
    assert_eq!(
        contents(&sh),
        [
            format!("0 in log\n{}", numbered_lines(0..19)),
            numbered_lines(19..25)
        ]
    );
    assert_eq!(
        sh.output("TINYLOG_ZIP= tinylog -zs2000 other < input; cat other/_* | gzip -d"),
        numbered_lines(0..19)
    );
}

#[test]
fn a_failed_compressor_leaves_the_plain_archive() {
    for (program, cause) in [
        ("../fails", "exited 1"),
        ("../dies", "SIGKILL"),
        ("cat", "cannot execute ./cat"),
    ] {
        let sh = Shell::new();
        sh.script("fails", "echo half; exit 1");
        sh.script("dies", "echo half; kill -9 $$");
        sh.write("input", numbered_lines(0..25));
        let ran = sh.run(&format!(
            "TINYLOG_ZIP={program} tinylog -zs2000 log < input"
        ));
        ran.assert_failed(0, cause);
        assert_contains(&ran.stderr, "stays uncompressed");
        assert_eq!(suffixes(&sh), [".s"]);
        assert_eq!(
            contents(&sh),
            [numbered_lines(0..19), numbered_lines(19..25)]
        );
        assert_eq!(fs::read_dir(sh.path("log")).unwrap().count(), 3);
    }
}
