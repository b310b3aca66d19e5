//! The report, as JSON and as text.

use serde_json::{Value, json};

use super::{ControlledRun, LINKS, error, open_shell, reasons, report};
use crate::support::assert_contains;

#[test]
fn the_json_report_has_every_key_and_is_an_array_even_for_one_program() {
    let shell = open_shell();
    let printed =
        shell.output("runagents --json -sr=saved -d=60 -so=out /bin/sh -c 'echo 1234; exit 3'");
    assert_eq!(printed, shell.read("saved"));
    let mut report: Value = serde_json::from_str(&printed).unwrap();
    let result = report[0]["Result"].take();
    let expected = json!([{
        "Application": "/bin/sh", "Arguments": ["-c", "echo 1234; exit 3"],
        "Limit": {"WallClockTime": 60, "IdlenessProcessorLoad": 5}, "Options": {"SearchInPath": false},
        "Result": null, "WorkingDirectory": shell.base.path.to_str(),
        "StdIn": [], "StdOut": ["out"], "StdErr": [], "CreateProcessMethod": "CreateProcess", "UserName": "",
        "TerminateReason": "ExitProcess", "ExitCode": 3, "ExitStatus": "3", "SpawnerError": ["<none>"],
    }]);
    assert_eq!(report, expected);
    assert_eq!(result["BytesWritten"], 5);
    assert!(
        ["Time", "KernelTime", "ProcessorLoad"]
            .iter()
            .all(|key| result[key].is_number())
    );
    assert!(
        ["WallClockTime", "Memory"]
            .iter()
            .all(|key| result[key].as_f64().unwrap() > 0.0)
    );
}

#[test]
fn a_signal_is_named_and_has_the_code_0() {
    let record = &report(&open_shell(), "/bin/sh -c 'kill -USR1 $$'")[0];
    assert_eq!(
        (&record["TerminateReason"], &record["ExitCode"]),
        (&json!("AbnormalExitProcess"), &json!(0))
    );
    assert_contains(record["ExitStatus"].as_str().unwrap(), "SIGUSR1");
}

#[test]
fn an_agent_that_cannot_start_has_ended_for_the_controller() {
    let mut run = ControlledRun::start(&[("absent", ""), super::ECHO]);
    run.exchange("1W#\n", "1T#\n");
    let report = run.finish();
    assert_eq!(reasons(&report), ["ExitProcess"; 3]);
    assert_contains(error(&report[1]), "cannot execute ./absent");
}

#[test]
fn a_controller_that_cannot_start_frees_its_agents() {
    let report = report(
        &open_shell(),
        &format!("--separator=/ --controller absent --/ {LINKS} /bin/cat"),
    );
    assert_contains(error(&report[0]), "cannot execute ./absent");
    assert_eq!(
        (reasons(&report)[1], error(&report[1])),
        ("ExitProcess", "<none>")
    );
}

#[test]
fn the_text_report_has_a_line_for_each_value_and_escapes_arguments() {
    let shell = open_shell();
    let words = r#"-ml=64 --separator=/ /bin/true "$(printf 'a"\n\033[2J\377')" --/ /bin/false"#;
    let text = shell.output(&format!("runagents {words}"));
    let lines: Vec<_> = text
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        lines[..3],
        [
            "Application: /bin/true",
            r#"Arguments: a"\x0a\x1b[2J\xff"#,
            "Limit.Memory: 67108864"
        ]
    );
    let (first, second) = lines.split_at(lines.iter().position(String::is_empty).unwrap());
    assert!(
        first.contains(&"TerminateReason: ExitProcess".into())
            && second.contains(&"ExitCode: 1".into())
    );
    assert_eq!(
        report(&shell, words)[0]["Arguments"][0],
        "a\"\n\x1b[2J\\xff"
    );
}
