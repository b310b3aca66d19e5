//! `tinylog --rotate-every`.

use std::io::{self, Write};

use super::archives;
use crate::support::{Job, Shell};

/// Returns the text of each archive, the oldest first, and then that of `current`.
fn files(sh: &Shell) -> Vec<String> {
    let mut names = archives(sh);
    names.push("current".to_owned());
    names
        .iter()
        .map(|name| sh.read(&format!("log/{name}")))
        .collect()
}

#[test]
fn a_log_from_an_earlier_period_is_rotated_at_the_first_line_and_not_before() {
    for period in ["hour", "Daily"] {
        let sh = Shell::new();
        sh.output("echo old | tinylog log; touch -d '25 hours ago' log/current");
        sh.output(&format!("tinylog --rotate-every {period} log < /dev/null"));
        assert_eq!(files(&sh), ["old\n"]);
        sh.output(&format!("echo new | tinylog --rotate-every {period} log"));
        assert_eq!(files(&sh), ["old\n", "new\n"]);
    }
}

#[test]
fn an_invalid_period_is_refused_before_the_directory_is_made() {
    let sh = Shell::new();
    sh.run("tinylog --rotate-every week log")
        .assert_failed(100, "hour or day, not 'week'");
    sh.run("tinylog --rotate-every day --stdout")
        .assert_failed(100, "--rotate-every");
    assert!(!sh.path("log").exists());
}

#[test]
#[ignore = "needs faketime"]
fn a_running_logger_rotates_at_midnight_in_utc_and_not_within_the_day() {
    let sh = Shell::new();
    let set_clock = |time: &str| sh.output(&format!("echo '{time}' > new; mv new clock"));
    set_clock("2030-01-01 00:00:00");
    let library = sh.output("faketime -f +0 printenv LD_PRELOAD");
    let (reader, mut writer) = io::pipe().unwrap();
    let mut tinylog = Job::start(
        sh.command("exec tinylog --rotate-every day log")
            .env("LD_PRELOAD", library.trim())
            .env("FAKETIME_TIMESTAMP_FILE", sh.path("clock"))
            .env("FAKETIME_NO_CACHE", "1")
            .env("DONT_FAKE_MONOTONIC", "1")
            .env("TZ", "UTC")
            .stdin(reader),
    );
    for (time, line) in [
        ("2030-01-01 00:00:00", "first\n"),
        ("2030-01-01 23:59:59", "last\n"),
        ("2030-01-02 00:00:00", "next\n"),
    ] {
        set_clock(time);
        writer.write_all(line.as_bytes()).unwrap();
        sh.await_text("log/current", line);
    }
    tinylog.terminate();
    assert_eq!(files(&sh), ["first\nlast\n", "next\n"]);
}
