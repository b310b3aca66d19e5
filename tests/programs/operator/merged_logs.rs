//! `perpctl logs` with several services, and with `--since`.

use std::fs;

use super::name_with_special_characters;
use crate::support::{Daemon, RunResult, SLEEP, Shell, assert_contains, program, until};

/// Creates a service whose log holds `text`.
fn service_with_log(sh: &Shell, name: &str, text: &str) {
    sh.base.service(name, SLEEP).logger("exec tinylog -t log");
    fs::create_dir(sh.path(name).join("log")).unwrap();
    sh.write(&format!("{name}/log/current"), text);
}

/// Returns a line that tinylog logged in this second of 2020.
fn line_at(second: u32, text: &str) -> String {
    format!("20200101T0000{second:02}.000000: {text}\n")
}

/// Returns the last word of each line, and fails unless the command succeeds.
fn last_words(sh: &Shell, command: &str) -> Vec<String> {
    let output = sh.output(command);
    let words = output.lines().filter_map(|line| line.rsplit(' ').next());
    words.map(str::to_owned).collect()
}

#[test]
fn several_logs_are_merged_by_time_and_labelled() {
    let sh = Shell::new();
    service_with_log(&sh, "db", &(line_at(1, "a") + &line_at(4, "d")));
    service_with_log(&sh, "web", &line_at(2, "b"));
    service_with_log(&sh, "runit", "2020-01-01_00:00:03.00000 c\n");
    service_with_log(&sh, "multilog", "@400000005e0be10f00000000 e\n");
    for operands in ["", "--all", "'*'", "web runit multilog db db"] {
        let command = format!("perpctl logs {operands}");
        assert_eq!(last_words(&sh, &command), ["a", "b", "c", "d", "e"]);
    }
    assert_eq!(
        sh.output("perpctl logs -n 2 db web"),
        format!("web: {}db: {}", line_at(2, "b"), line_at(4, "d"))
    );
    // A pattern labels its lines even if it matches only one service.
    assert_eq!(
        sh.output("perpctl logs 'w*'"),
        format!("web: {}", line_at(2, "b"))
    );
    assert_eq!(sh.output("perpctl logs web"), line_at(2, "b"));
}

#[test]
fn each_log_keeps_its_order_despite_a_clock_that_was_set_back_or_missing_timestamps() {
    let sh = Shell::new();
    service_with_log(&sh, "db", &(line_at(9, "a") + "b\n" + &line_at(1, "c")));
    service_with_log(&sh, "plain", "e\nf\n");
    service_with_log(&sh, "web", &(line_at(2, "d") + &line_at(4, "g")));
    sh.output("touch -d '2020-01-01 00:00:03 UTC' plain/log/current; ln -s web www");
    assert_eq!(
        last_words(&sh, "perpctl logs"),
        ["a", "b", "c", "d", "e", "f", "g"]
    );
}

#[test]
fn a_service_without_a_log_is_an_error_only_if_it_is_named() {
    let sh = Shell::new();
    sh.base.service("quiet", SLEEP);
    sh.run("perpctl logs")
        .assert_failed(1, "none of the services has a log");
    service_with_log(&sh, "web", "hello\n");
    let notice = "perpctl finds no log for quiet; name one to see why\n";
    assert_eq!(
        sh.run("perpctl logs"),
        RunResult::new(0, "web: hello\n", notice)
    );
    assert_eq!(sh.run("perpctl -q logs").stderr, "");
    for (other, code) in [("quiet", 1), ("missing", 111)] {
        let result = sh.run(&format!("perpctl logs {other} web"));
        assert_eq!(result.code, code);
        assert_eq!(result.stdout, "web: hello\n");
        assert_contains(&result.stderr, &format!("error: {other}: "));
    }
}

#[test]
fn a_label_cannot_add_a_line_or_control_the_terminal() {
    let sh = Shell::new();
    service_with_log(&sh, "web", "hello\n");
    fs::rename(sh.path("web"), sh.path(name_with_special_characters())).unwrap();
    let output = sh.output("perpctl logs");
    assert!(output.ends_with(": hello\n"));
    assert_eq!(output.matches(char::is_control).count(), 1);
}

#[test]
fn since_prints_all_recent_lines_across_archives_and_reads_no_further() {
    let sh = Shell::new();
    service_with_log(&sh, "web", "");
    // Reading the 1 TiB hole would take too long, and reading the invalid archive would fail.
    sh.write("web/log/_20190101T000000.000000.s.Z", "junk");
    sh.output(
        "cd web/log; old=_20200101T000000.000000.s; truncate -s 1T $old
        seq 9000 | sed 's/^/20200101T000000.000000: old/' >> $old
        seq 5000 | tinylog -t -k 99 .",
    );
    let recent: Vec<_> = (1..=5000).map(|number| number.to_string()).collect();
    assert_eq!(last_words(&sh, "perpctl logs --since 1h web"), recent);
    assert_eq!(
        last_words(&sh, "perpctl logs --since 1d -n 2"),
        recent[4998..]
    );
    assert_eq!(sh.output("perpctl logs --since 0 web"), "");
}

#[test]
fn since_reports_a_log_without_timestamps() {
    let sh = Shell::new();
    service_with_log(&sh, "web", "hello\n");
    sh.run("perpctl logs --since 1h web")
        .assert_failed(111, "web: lines without a known kind of timestamp");
    sh.output("touch -d '2 hours ago' web/log/current");
    assert_eq!(
        sh.run("perpctl logs --since 1h web"),
        RunResult::new(0, "", "")
    );
}

#[test]
fn more_logs_than_descriptors_can_be_read_and_followed() {
    let sh = Shell::new();
    for number in 0..40 {
        service_with_log(&sh, &format!("s{number}"), "hello\n");
    }
    assert_eq!(
        last_words(&sh, "ulimit -n 20; perpctl logs -n 99").len(),
        40
    );
    let _follower = sh.start("sh -c 'ulimit -Sn 20; exec perpctl logs -f -n 99' > out");
    until(|| sh.read("out").lines().count() == 40);
}

#[test]
fn following_several_logs_prints_each_line_once_across_rotations() {
    let sh = Shell::new();
    let count_on_request = "until [ -e ../go ]; do sleep 0.02; done; seq 3000; exec sleep 600";
    for name in ["db", "web"] {
        sh.base
            .service(name, &format!("echo ready; {count_on_request}"))
            .logger(&format!(
                "exec {} -t -s 9000 -k 99 log",
                program("tinylog").display()
            ));
    }
    // The logs do not exist yet when the follower starts.
    let _follower = sh.start("perpctl logs -f > out");
    let _perpd = Daemon::start(&sh.base);
    until(|| sh.read("out").matches("ready").count() == 2);
    sh.write("go", "");
    until(|| sh.read("out").matches(": 3000\n").count() == 2);
    let output = sh.read("out");
    for label in ["db: ", "web: "] {
        let mut numbers = Vec::new();
        for line in output
            .lines()
            .filter(|line| line.starts_with(label))
            .skip(1)
        {
            numbers.push(line.rsplit(' ').next().unwrap().parse::<u32>().unwrap());
        }
        assert!(numbers.into_iter().eq(1..=3000), "{label}");
    }
}

#[test]
fn a_line_from_before_the_clock_was_set_stays_with_its_neighbours() {
    let sh = Shell::new();
    service_with_log(&sh, "db", &line_at(1, "a"));
    service_with_log(&sh, "web", &line_at(2, "b"));
    sh.output(
        "cd web/log; chmod u+x current; echo c | tinylog -t .
        echo '19700101T000005.000000: d' >> current; echo e | tinylog -t .",
    );
    assert_eq!(last_words(&sh, "perpctl logs"), ["a", "b", "c", "d", "e"]);
    assert_eq!(last_words(&sh, "perpctl logs --since 1h"), ["c", "d", "e"]);
}

#[test]
fn following_goes_on_if_one_log_becomes_unreadable_and_reads_an_alias_once() {
    let sh = Shell::new();
    service_with_log(&sh, "db", "ready\n");
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.output("ln -s web www");
    let _follower = sh.start("perpctl logs -f > out");
    sh.await_text("out", "db: ready\n");
    sh.output("mv db/log db/moved; ln -s log db/log");
    sh.await_text("stderr", "db: cannot read db/log");
    for word in ["one", "two"] {
        sh.output(&format!("echo {word} | tinylog web/log"));
        sh.await_text("out", &format!("web: {word}\n"));
    }
    assert_eq!(sh.read("out"), "db: ready\nweb: one\nweb: two\n");
    assert_eq!(sh.read("stderr").lines().count(), 1);
}

#[test]
fn a_pattern_finds_the_log_of_a_running_service_whose_directory_is_gone() {
    let sh = Shell::new();
    sh.base
        .service("web", &format!("echo hello; {SLEEP}"))
        .logger(&format!("exec {} log", program("tinylog").display()));
    let _perpd = Daemon::start(&sh.base);
    sh.await_text("web/log/current", "hello\n");
    sh.output("mv web .web");
    assert_eq!(sh.output("perpctl logs 'w*'"), "web: hello\n");
}
