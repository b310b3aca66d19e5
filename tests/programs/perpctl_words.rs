//! perpctl's subcommands and their help, and the stricter check of a command word that is typed at
//! a terminal.

use crate::support::{
    Base, Daemon, RunResult, SLEEP, Terminal, assert_contains, program, read, until,
};

/// Each subcommand with the options that it has in addition to the common ones.
const SUBCOMMANDS: [(&str, &[&str]); 10] = [
    ("new", &["--log"]),
    ("lint", &["--all"]),
    ("start", &["--timeout", "--all"]),
    ("stop", &["--timeout", "--all"]),
    ("restart", &["--timeout", "--all"]),
    ("status", &["--json", "--all"]),
    ("list", &["--json", "--all"]),
    ("logs", &["--follow", "--lines", "--since", "--all"]),
    ("events", &["--json", "--all"]),
    ("reexec", &[]),
];

/// A script that survives signals and appends the name of each to the file `signals`.
const RECORD_SIGNALS: &str = r#"for name in HUP INT TERM USR1; do trap "echo $name >> signals" $name; done
    : > signals; until [ -e finish ]; do sleep 0.02; done"#;

/// Types `line` at an interactive shell. Returns what the terminal shows until the exit code is known.
fn type_at_terminal(base: &Base, line: &str) -> String {
    let path = format!(
        "PATH={}:/usr/bin:/bin",
        program("perpctl").parent().unwrap().display()
    );
    let mut terminal = Terminal::start(base, "/usr/bin/env", &[&path, "ENV=", "sh", "-i"]);
    // The quotes keep the terminal's echo of this line from looking like its output.
    terminal.press(&format!("{line}; echo \"exit\" $? \"end\"ed\n"));
    terminal.await_output(" ended");
    terminal.output.replace('\r', "")
}

#[test]
fn each_subcommand_has_help_with_only_its_own_options_and_examples() {
    let base = Base::new();
    let overview = base.run("perpctl --help").stdout;
    for (name, own_options) in SUBCOMMANDS {
        assert_contains(&overview, &format!("\n  {name} "));
        let help = base.run(&format!("perpctl {name} --help")).stdout;
        assert!(
            help.starts_with(&format!("usage: perpctl {name} ")),
            "{help}"
        );
        assert_eq!(
            base.run(&format!("perpctl {name} -h")),
            RunResult::new(0, "", &help)
        );

        let (description, examples) = help.split_once("\nExample").unwrap();
        assert_contains(examples, &format!("perpctl {name}"));
        for option in [
            "--log",
            "--timeout",
            "--follow",
            "--lines",
            "--json",
            "--group",
            "--logger",
        ] {
            let is_listed = description.contains(&format!(" {option} "));
            assert_eq!(is_listed, own_options.contains(&option), "{name} {option}");
        }
    }
}

#[test]
fn a_usage_error_shows_the_usage_of_its_subcommand() {
    let base = Base::new();
    for line in [
        "logs --since yesterday",
        "logs -Z web",
        "logs -n",
        "logs -n many web",
        "logs --all web",
        "-L logs web",
    ] {
        base.run(&format!("perpctl {line}"))
            .assert_failed(100, "\nusage: perpctl logs ");
    }
}

#[test]
fn help_at_a_terminal_prints_the_page_of_a_command() {
    let base = Base::new();
    let overview = base.run("perpctl --help").stdout;
    let logs = base.run("perpctl logs --help").stdout;
    for (line, page) in [
        ("help", &overview),
        ("help logs", &logs),
        ("help term", &overview),
    ] {
        assert_contains(
            &type_at_terminal(&base, &format!("perpctl {line}")),
            &format!("{page}exit 0"),
        );
    }
    assert_contains(&type_at_terminal(&base, "perpctl help logs | cat"), &logs);
    assert_contains(
        &type_at_terminal(&base, "perpctl help lgos"),
        "did you mean 'logs'?",
    );
    assert_contains(
        &type_at_terminal(&base, "perpctl help logs start"),
        "exit 100",
    );
    assert_eq!(base.run("perpctl help"), RunResult::new(0, &overview, ""));
}

#[test]
fn a_typed_word_that_is_no_command_sends_nothing_and_names_the_likely_one() {
    let base = Base::new();
    let web = base.service("web", RECORD_SIGNALS);
    let _perpd = Daemon::start(&base);
    until(|| web.file("signals").exists());
    for (word, meant) in [
        ("info", "status"),
        ("tail", "logs"),
        ("disable", "X"),
        ("trem", "term"),
    ] {
        let shown = type_at_terminal(&base, &format!("perpctl {word} web"));
        assert_contains(
            &shown,
            &format!("unknown command '{word}'; did you mean '{meant}'?"),
        );
        assert_contains(&shown, "exit 100");
    }
    for line in ["help web", "tail web < /dev/null > out 2>&1", "-- tail web"] {
        assert_contains(
            &type_at_terminal(&base, &format!("perpctl {line}")),
            "exit 100",
        );
    }
    // Any signal from the lines above would have arrived before this one.
    assert_contains(&type_at_terminal(&base, "perpctl 1 web"), "exit 0");
    until(|| read(web.file("signals")).contains("USR1"));
    assert_eq!(read(web.file("signals")), "USR1\n");
    web.write("finish", "", 0o644);
}

#[test]
fn typed_forms_of_a_command_and_any_word_in_a_script_send_their_signal() {
    let base = Base::new();
    let web = base.service("web", RECORD_SIGNALS);
    let _perpd = Daemon::start(&base);
    until(|| web.file("signals").exists());
    let mut expected = String::new();
    for (line, signal) in [
        ("perpctl terminate web", "TERM"),
        ("perpctl int web", "INT"),
        ("perpctl h web", "HUP"),
        ("sh -c 'perpctl tail web; exit $?'", "TERM"),
        ("sh -c 'perpctl help web; exit $?'", "HUP"),
    ] {
        assert_contains(&type_at_terminal(&base, line), "web: ok\nexit 0");
        expected += &format!("{signal}\n");
        until(|| read(web.file("signals")) == expected);
    }
    web.write("finish", "", 0o644);
}

#[test]
fn only_a_close_command_is_suggested_and_otherwise_all_are_listed() {
    let base = Base::new();
    for word in ["s", "l", "zap"] {
        base.run(&format!("perpctl {word} web"))
            .assert_failed(100, "; the commands are new, lint, start, ");
    }
    for (word, meant) in [("reload", "hup"), ("stpo", "stop"), ("enable", "A")] {
        base.run(&format!("perpctl {word} web"))
            .assert_failed(100, &format!("; did you mean '{meant}'?"));
    }
}

#[test]
fn a_subcommand_may_follow_two_dashes_or_its_own_options() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    assert_eq!(
        base.run("perpctl -- start web"),
        RunResult::new(0, "", "web: up\n")
    );
    for line in [
        "-q -- start web",
        "-- start web -q",
        "--timeout 1m start -q web",
        "-b nowhere start -qb base web",
    ] {
        assert_eq!(
            base.run(&format!("perpctl {line}")),
            RunResult::new(0, "", ""),
            "{line}"
        );
    }
}

#[test]
fn a_service_may_have_the_name_of_a_subcommand() {
    let base = Base::new();
    base.service("status", SLEEP);
    let _perpd = Daemon::start(&base);
    assert_eq!(
        base.run("perpctl up status"),
        RunResult::new(0, "", "status: ok\n")
    );
    assert_eq!(
        base.run("perpctl stop status"),
        RunResult::new(0, "", "status: down\n")
    );
}
