//! The command line: groups, variables, a program's initial state, and usage errors.

use std::path::PathBuf;

use nix::unistd::{Uid, User};
use serde_json::{Value, json};

use super::{LINKS, error, open_shell, report};
use crate::support::{RunResult, assert_contains};

#[test]
fn a_first_group_without_a_program_gives_defaults() {
    let words = "-tl=2 -ml 64 -c --separator=// --// -tl:500ms true -d=1 --/ --// -- true --// -ml=512kB true";
    let report = report(&open_shell(), words);
    let limits: Vec<_> = report
        .iter()
        .map(|record| json!([record["Limit"]["Time"], record["Limit"]["Memory"]]))
        .collect();
    assert_eq!(
        limits,
        [
            json!([0.5, 64 << 20]),
            json!([2, 64 << 20]),
            json!([2, 512 << 10])
        ]
    );
    assert_eq!(report[0]["Arguments"], json!(["-d=1", "--/"]));
}

#[test]
fn a_first_group_with_a_program_gives_no_defaults() {
    let report = report(&open_shell(), "--separator=/ -tl=2 /bin/true --/ /bin/true");
    assert_eq!(
        [&report[0]["Limit"]["Time"], &report[1]["Limit"]["Time"]],
        [&json!(2), &Value::Null]
    );
}

#[test]
fn every_variable_is_a_default_that_an_option_overrides() {
    let shell = open_shell();
    shell.write("dir/mark", "");
    shell.write("in", "given\n");
    let variables = "SP_TIME_LIMIT=11 SP_DEADLINE=60 SP_IDLE_TIME_LIMIT=61 SP_LOAD_RATIO=7% SP_MEMORY_LIMIT=64 \
        SP_WRITE_LIMIT=1kB SP_INPUT_FILE=in SP_OUTPUT_FILE=out SP_ERROR_FILE=err SP_JSON=1 SP_REPORT_FILE=report \
        SP_HIDE_REPORT=1 SP_DIRECTORY=dir SP_SYSTEM_PATH=1 SP_ENVIRONMENT=clear";
    let program = "sh -c 'cat; ls; echo \"<$SP_JSON>\" >&2'";
    assert_eq!(
        shell.output(&format!("{variables} runagents {program}")),
        ""
    );
    assert_eq!(
        [shell.read("out"), shell.read("err")],
        ["given\nmark\n", "<>\n"]
    );
    let limits = json!({"Time": 11, "WallClockTime": 60, "IdlenessTime": 61, "IdlenessProcessorLoad": 7,
        "Memory": 64 << 20, "IOBytes": 1024});
    assert_eq!(
        serde_json::from_str::<Value>(&shell.read("report")).unwrap()[0]["Limit"],
        limits
    );

    let printed = shell.output(&format!(
        "{variables} runagents -hr=0 -tl=12 -so=other true"
    ));
    let record = &serde_json::from_str::<Value>(&printed).unwrap()[0];
    assert_eq!(
        (&record["Limit"]["Time"], &record["StdOut"]),
        (&json!(12), &json!(["other"]))
    );
    shell
        .run("SP_DEADLINE=soon runagents true")
        .assert_failed(100, "SP_DEADLINE must be a time");
}

#[test]
fn the_environment_has_a_base_and_additions() {
    let shell = open_shell();
    let listed = |options| {
        shell.output(&format!(
            "OURS=1 runagents -hr=1 '-so=*std' {options} /usr/bin/env"
        ))
    };
    assert_contains(&listed(""), "OURS=1\n");
    assert_contains(&listed("-env=inherit -D=OURS=2"), "OURS=2\n");
    assert_eq!(listed("-env=clear -D=A=b=c -D:E="), "A=b=c\nE=\n");
    let fresh = listed("-env=user-default");
    assert!(fresh.starts_with("PATH=") && !fresh.contains("OURS"));
    let home = fresh.lines().find_map(|line| line.strip_prefix("HOME="));
    let user = User::from_uid(Uid::current()).unwrap();
    assert_eq!(home.map(PathBuf::from), user.map(|user| user.dir));
}

#[test]
fn path_is_searched_only_with_systempath() {
    let shell = open_shell();
    shell.script("dir/true", "exit 5");
    assert_contains(
        error(&report(&shell, "true")[0]),
        "cannot execute ./true: No such file",
    );
    assert_eq!(report(&shell, "-wd=dir true")[0]["ExitCode"], 5);
    let sought = &report(&shell, "-wd=dir --systempath -s=0 true")[0];
    assert_eq!((&sought["ExitCode"], error(sought)), (&json!(0), "<none>"));
    assert_contains(
        error(&report(&shell, "-wd=absent /bin/true")[0]),
        "cannot enter absent",
    );
}

#[test]
fn a_program_inherits_no_other_descriptor_and_no_blocked_signal() {
    let shell = open_shell();
    let output = |words| {
        shell.output(&format!(
            "runagents -hr=1 '-so=*std' -c {words} 7</dev/null"
        ))
    };
    assert_eq!(output("ls /proc/self/fd"), "0\n1\n2\n3\n");
    assert_eq!(
        output("grep SigBlk /proc/self/status"),
        "SigBlk:\t0000000000000000\n"
    );
}

const AS_ANOTHER_USER: &str =
    "runagents -j -hr=1 -sr=report '-so=*std' -u=65533:65532 -c sh -c 'id -u; id -G > /dev/stdout'";

#[test]
fn changing_the_user_needs_root_and_an_existing_account() {
    let shell = open_shell();
    RunResult::of(&mut shell.unprivileged(&["runagents"], AS_ANOTHER_USER))
        .assert_failed(100, "only root can run a program as");
    shell
        .run("runagents -u=no-such-account true")
        .assert_failed(111, "there is no account 'no-such-account'");
}

#[test]
#[ignore = "needs root"]
fn as_root_a_program_runs_as_the_given_user_and_group() {
    let shell = open_shell();
    assert_eq!(shell.output(AS_ANOTHER_USER), "65533\n65532\n");
    assert_contains(&shell.read("report"), r#""UserName": "65533:65532""#);
}

#[test]
fn invalid_and_unenforced_options_are_refused_before_anything_runs() {
    let shell = open_shell();
    let unenforced = "-p=x -ho=1 -sw=1 -ff=1 --debug=1 -runas=1 --shared-memory=x -active-connection-count=1 -s=1";
    let agent = |links| format!("--separator=/ --controller true --/ {links}");
    let wrong = [
        (
            "--controller --out=*0.stdin true",
            "may not be linked to its own stdin",
        ),
        (
            "-tl=1min",
            "-tl must be a time, such as 1.5 or 500ms, not '1min'",
        ),
        ("-ml=-1", "-ml must be a size"),
        ("-lr=200", "a percentage"),
        ("-mi=0", "a time above 0"),
        ("-process-count=0", "above 0"),
        ("-active-process-count=1025", "from 1 to 1024"),
        ("-hr=yes", "0 or 1"),
        ("-env=other", "inherit, clear or user-default"),
        ("-D=NAME", "NAME=VALUE"),
        ("--separator=", "a name"),
        ("--tl=1", "unknown option --tl"),
        ("'--out=*0.stdout'", "a program's input"),
        ("'--in=*0.stdin'", "a program's output"),
        ("'--in=*1.stdout'", "'*1.stdout' names no program"),
        ("'--in=*console'", "*std"),
        ("'--out=*x:file'", "flags"),
        ("'--out=*e:std'", "a file, since"),
        ("--separator=/ true --/ --/", "group 2 names no program"),
        (
            &agent(format!("{LINKS} --controller")),
            "programs 0 and 1 are both the controller",
        ),
        (
            &agent("'--in=*0.stdout'".into()),
            "agent 1 needs --out=*0.stdin",
        ),
        (
            &agent("'--out=*0.stdin'".into()),
            "agent 1 needs --in=*0.stdout",
        ),
        (
            &format!("--separator=/ {}", "true --/ ".repeat(128)),
            "there may be 128 programs, not 129",
        ),
    ];
    for (words, cause) in wrong
        .into_iter()
        .chain(unenforced.split(' ').map(|option| (option, "enforced")))
    {
        shell
            .run(&format!("runagents {words} /bin/touch ran"))
            .assert_failed(100, cause);
    }
    assert!(!shell.path("ran").exists());
    shell
        .run("runagents -j")
        .assert_failed(100, "no program was named");
    shell
        .run("runagents -tl")
        .assert_failed(100, "missing value after -tl");
}
