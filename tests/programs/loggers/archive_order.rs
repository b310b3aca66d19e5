//! The order of archives when some are dated in the future, as after the clock is set back. tinylog
//! then records the true order in the file `.order`.

use super::{archives, log, numbered_lines};
use crate::support::{SLEEP, Shell};

/// Makes a base whose service logs to `log`, which holds five one-line archives dated 2099.
fn shell() -> Shell {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog ../log");
    for day in 1..=5 {
        sh.write(
            &format!("log/_2099010{day}T000000.000000.s"),
            format!("old {day}\n"),
        );
    }
    sh
}

#[test]
fn future_archives_are_pruned_and_shown_first_across_restarts() {
    for options in ["-k5 -s2000", "-k5 -s2000 -z"] {
        let sh = shell();
        log(&sh, options, numbered_lines(0..40));
        assert_eq!(
            sh.output("perpctl logs -n 999 web"),
            format!("old 3\nold 4\nold 5\n{}", numbered_lines(0..40))
        );
        log(&sh, options, numbered_lines(40..80));
        assert_eq!(
            sh.output("perpctl logs -n 999 web"),
            format!("old 5\n{}", numbered_lines(0..80))
        );
        assert!(sh.path("log/.order").exists());

        log(&sh, options, numbered_lines(80..120));
        assert_eq!(
            sh.output("perpctl logs -n 999 web"),
            numbered_lines(19..120)
        );
        assert!(!sh.path("log/.order").exists());
    }
}

#[test]
fn logs_follow_shows_new_lines_despite_archives_dated_in_the_future() {
    let sh = shell();
    let _perpctl = sh.start("perpctl logs -f -n 1 web > .out");
    sh.await_text(".out", "old 5\n");
    log(&sh, "-k99 -s2000", numbered_lines(0..100));
    sh.await_text(".out", &numbered_lines(99..100));
    assert_eq!(
        sh.read(".out"),
        format!("old 5\n{}", numbered_lines(0..100))
    );
}

#[test]
fn archives_missing_from_the_order_file_sort_after_those_listed_in_it() {
    let sh = shell();
    log(&sh, "-k99 -s2000", numbered_lines(0..20));
    sh.output("cd log; mv current _20200101T000000.000000.s; echo last > current");
    let expected = format!("old 5\n{}last\n", numbered_lines(0..20));
    assert_eq!(sh.output("perpctl logs -n 22 web"), expected);
    log(&sh, "-k99", "");
    assert_eq!(sh.output("perpctl logs -n 22 web"), expected);
}

#[test]
fn a_damaged_order_file_loses_no_archive() {
    for damage in [
        "head -c 999 /bin/sh > log/.order",
        "mkfifo log/.order",
        "mkdir log/.order",
    ] {
        let sh = shell();
        sh.output(damage);
        sh.write("input", numbered_lines(0..20));
        assert_eq!(sh.run("tinylog -k99 -s2000 log < input").code, 0);
        assert_eq!(archives(&sh).len(), 6);
        assert_eq!(sh.output("perpctl logs -n 999 web").lines().count(), 25);
    }
}
