//! `perpctl logs`, which finds a service's log directory and prints or follows its lines.

use nix::sys::signal::Signal;

use crate::support::{Daemon, Job, RunResult, SLEEP, Shell, assert_contains, suspend, until};

fn numbers(range: std::ops::RangeInclusive<usize>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

#[test]
fn the_last_lines_come_from_current_and_from_archives_plain_or_compressed() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.run("perpctl logs web")
        .assert_failed(1, "its logger has yet to make web/log");
    sh.output("seq 1 2000 | tinylog -z -s 2000 -k 99 web/log; seq 2001 40000 | tinylog -k 99 web/log; printf torn >> web/log/current");
    assert_eq!(sh.output("perpctl logs web"), numbers(39_981..=40_000));
    for count in [1, 17_000, 38_000, 38_001, 39_999, 40_000] {
        assert_eq!(
            sh.output(&format!("perpctl logs web -n {count}")),
            numbers(40_001 - count..=40_000),
            "{count}"
        );
    }
    assert_eq!(
        sh.output("perpctl logs -n 4294967295 web"),
        numbers(1..=40_000)
    );
    assert_eq!(sh.output("perpctl logs -n0 web"), "");
}

#[test]
fn only_the_end_of_a_huge_log_is_read() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    // Reading the 1 TiB hole would take too long, and reading the invalid archive would fail.
    sh.output("mkdir web/log; cd web/log; echo junk > _20200101T000000.000000.s.Z; truncate -s 1T current; seq 0 30 >> current");
    assert_eq!(sh.output("perpctl logs web"), numbers(11..=30));
}

#[test]
fn the_log_directory_is_inferred_from_the_logger_script() {
    let sh = Shell::new();
    let base = sh.base.path.display();
    let scripts = [
        (
            "a",
            "exec /usr/sbin/tinylog -k 8 -t \"$PERP_BASE/.logs/$2\" 2>/dev/null # here".to_owned(),
        ),
        (
            "b",
            format!(
                "SVNAME=${{2}}; DIR=${{LOGS:-{base}/.logs}}/$SVNAME\nmkdir -p tinylog x\nexec \\\n  runuid tinylog \\\n  tinylog $DIR"
            ),
        ),
        (
            "c",
            "case $1 in start) exec tinylog '../.logs'/c ;; esac".to_owned(),
        ),
    ];
    for (name, script) in scripts {
        sh.base.service(name, SLEEP).script("rc.log", &script);
        sh.write(&format!(".logs/{name}/current"), format!("{name}\n"));
        assert_eq!(
            sh.output(&format!("perpctl logs {name}")),
            format!("{name}\n")
        );
    }
    sh.base
        .directory("runit")
        .script("run", SLEEP)
        .script("log/run", "exec chpst -u log svlogd -tt ./main");
    sh.write("runit/log/main/current", "runit\n");
    assert_eq!(sh.output("perpctl logs runit"), "runit\n");

    sh.base.service("none", SLEEP);
    sh.base
        .service("shared", SLEEP)
        .logger("exec tinylog --stdout");
    sh.run("perpctl logs none")
        .assert_failed(1, "it has no logger");
    sh.run("perpctl logs shared")
        .assert_failed(1, "its logger copies it to perpd's own output");
}

#[test]
fn the_log_directory_is_found_from_a_running_logger_if_its_script_is_unclear() {
    let sh = Shell::new();
    sh.base
        .service("web", &format!("echo hello; {SLEEP}"))
        .logger("exec tinylog $(echo gol | rev)");
    sh.run("perpctl logs web")
        .assert_failed(1, "no log directory can be determined from rc.log");
    let _perpd = Daemon::from(&sh.base, &mut sh.command("exec perpd"));
    until(|| sh.run("perpctl logs web") == RunResult::new(0, "hello\n", ""));
}

#[test]
fn following_gives_each_line_once_across_rotations_compression_and_restarts() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.output("seq 1 5 | tinylog web/log");
    let perpctl = Job::start(&mut sh.command("exec perpctl logs -f -n 2 web > .out"));
    sh.await_text(".out", "5\n");
    sh.output(
        "seq 6 9000 | tinylog -s 2000 -k 999 web/log; seq 9001 12000 | tinylog -r -z -s 2000 -k 999 web/log",
    );
    sh.await_text(".out", "12000\n");
    // Stopping perpctl makes many rotations happen between two of its polls.
    perpctl.signal(Signal::SIGSTOP);
    sh.output("seq 12001 15000 | tinylog -z -s 2000 -k 999 web/log");
    perpctl.signal(Signal::SIGCONT);
    sh.await_text(".out", "15000\n");
    sh.output("rm -r web/log; seq 15001 15003 | tinylog web/log");
    sh.await_text(".out", "15003\n");
    assert!(sh.read(".out") == numbers(4..=15_003));
}

#[test]
fn control_characters_are_escaped_on_a_terminal() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec svlogd log");
    sh.write("web/log/current", b"a\tb\x1b[2J\xc2\x9b\x9b\n");
    assert_eq!(
        sh.output("script -qc 'perpctl logs web' .typescript"),
        "a\tb\\x1b[2J\\xc2\\x9b\\x9b\r\n"
    );
}

#[test]
fn other_loggers_archives_and_a_file_in_mid_rotation_are_read() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec s6-log log");
    sh.output(
        "mkdir web/log; cd web/log; seq 1 3 | gzip > @400000006b28f2a000000001.s; seq 4 6 > @400000006b28f2a000000002.u
         seq 7 8 > previous; echo 9 > current; echo no > @400000006b28f2a000000003.t; echo no > state",
    );
    assert_eq!(sh.output("perpctl logs web"), numbers(1..=9));
}

#[test]
fn following_repeats_nothing_at_any_step_of_an_older_rotation() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.write("web/log/current", "0\n");
    let _perpctl = Job::start(&mut sh.command("exec perpctl logs -f web > .out"));
    let archive = "_20200101T000000.000000.s";
    let steps = [
        ":",
        "mv current previous",
        &format!("ln previous {archive}"),
        "rm previous",
        &format!("gzip -S .Z {archive}"),
    ];
    for (number, step) in (1..).zip(steps) {
        sh.output(&format!("cd web/log; {step}; echo {number} >> current"));
        sh.await_text(".out", &format!("{number}\n"));
    }
    // These steps imitate the rotation of another logger that runs a processor on each archive.
    sh.output("cd web/log; cp current .copy; mv current previous; mv .copy @400000006b28f2a000000001.s; rm previous; echo 6 > current");
    sh.await_text(".out", "6\n");
    assert_eq!(sh.read(".out"), numbers(0..=6));
}

#[test]
fn unreadable_or_pruned_archives_are_reported_and_other_lines_are_still_shown() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.write("web/log/_20200101T000000.000000.s.Z", "junk");
    sh.write("web/log/current", "0\n");
    let ran = sh.run("perpctl logs web");
    assert_eq!(ran.code, 111, "{ran:?}");
    assert_eq!(ran.stdout, "0\n");
    assert_contains(&ran.stderr, "earlier lines are left out: cannot expand");

    let perpctl = sh.start("perpctl logs -f -n 1 web > .out");
    sh.await_text(".out", "0\n");
    suspend(perpctl.pid());
    sh.output("seq 1 5000 | tinylog -z -s 2000 -k 2 web/log");
    let kept = sh.output("cd web/log; cat _* | gzip -d; cat current");
    perpctl.signal(Signal::SIGCONT);
    sh.await_text(".out", &kept);
    sh.await_text("stderr", "lines may be missing here");
}

#[test]
fn stored_colours_are_shown_on_a_terminal_and_left_as_they_are_in_a_pipe() {
    let sh = Shell::new();
    sh.base.service("web", SLEEP).logger("exec tinylog log");
    sh.output(r"printf '\033[31mred \033[2J why?\n' | tinylog web/log");
    assert_eq!(sh.output("perpctl logs web"), "?[31mred ?[2J why?\n");
    assert_eq!(
        sh.output("script -qc 'perpctl logs web' .typescript"),
        "\x1b[31mred ?[2J why?\x1b[0m\r\n"
    );
}
