//! Each message of the protocol.

use super::{ControlledRun, ECHO, LINKS, error, open_shell, reasons, report};
use crate::support::assert_contains;

#[test]
fn the_protocols_example_holds_byte_for_byte() {
    let shell = open_shell();
    shell.script(
        "judge",
        r#"say() { printf "$1"; IFS= read -r line; printf '%s\n' "$line" >> judge.read; }
        echo "$@" > judge.arguments
        say '1#ping\n1W#\n'; say '2S#\n'; say '0#x\n1#again\n1W#\n'; say '7#hello\n7S#\n'; say '1S#\n'
        cat >> judge.read"#,
    );
    for name in ["a", "b"] {
        shell.script(
            name,
            r#"while IFS= read -r line; do echo "$line" >> "$0.read"; echo "$line"; done"#,
        );
    }
    let output = shell.output(
        "runagents --json -sr=report.json -hr=1 --separator=// \
            --// --controller ./judge 2 \
            --// --in='*0.stdout' --out='*0.stdin' ./a \
            --// --in='*0.stdout' --out='*0.stdin' ./b",
    );
    assert_eq!(output, "");
    let files = ["judge.read", "judge.arguments", "a.read", "b.read"].map(|name| shell.read(name));
    assert_eq!(
        files,
        [
            "1#ping\n2T#\n1#again\n7I#\n1T#\n",
            "2\n",
            "ping\nagain\n",
            ""
        ]
    );
    let report: Vec<_> = serde_json::from_str(&shell.read("report.json")).unwrap();
    assert_eq!(
        reasons(&report),
        [
            "ExitProcess",
            "TerminatedByController",
            "TerminatedByController"
        ]
    );
}

#[test]
fn only_a_newline_ends_a_message() {
    let mut run = ControlledRun::start(&[ECHO, ("", "printf 'whole\\nunfinished'")]);
    run.exchange("1#\n1W#\n", "1#\n");
    run.exchange("1#a#b\r\n1W#ignored\n", "1#a#b\r\n");
    for piece in ["1", "#sp", "lit\n1", "W"] {
        run.send(piece);
    }
    run.exchange("#\n", "1#split\n");
    run.exchange("2W#\n", "2#whole\n");
    run.exchange("2W#\n", "2T#\n");
}

#[test]
fn an_invalid_index_is_answered_except_in_a_shutdown_and_zero_is_reserved() {
    let mut run = ControlledRun::start(&[ECHO]);
    run.exchange("2#x\n", "2I#\n");
    run.exchange("2W#\n", "2I#\n");
    run.exchange(
        "123456789012345678901234567890#\n",
        "123456789012345678901234567890I#\n",
    );
    run.send("2S#\n0#log\n0W#\n0S#\n0Q#\n");
    run.assert_silence();
    run.exchange("1#still\n1W#\n", "1#still\n");
}

#[test]
fn an_exit_is_reported_after_the_last_line_and_again_for_each_wait() {
    let mut run = ControlledRun::start(&[
        ("", "printf 'one\\ntwo\\n'; exit 3"),
        ("", "kill -SEGV $$"),
        ECHO,
    ]);
    run.exchange("2W#\n", "2T#\n");
    run.exchange("2#dropped\n2S#\n2W#\n", "2T#\n");
    run.assert_silence();
    run.exchange("1W#\n", "1#one\n");
    assert_eq!(run.line(), "1#two\n");
    run.exchange("1W#\n", "1T#\n");
    let report = run.finish();
    assert_eq!(
        reasons(&report),
        [
            "ExitProcess",
            "ExitProcess",
            "AbnormalExitProcess",
            "ExitProcess"
        ]
    );
    assert_eq!(report[1]["ExitCode"], 3);
}

#[test]
fn the_controllers_input_ends_with_the_last_agent() {
    let mut run = ControlledRun::start(&[ECHO, ECHO]);
    run.exchange("1S#why\n", "1T#\n");
    run.exchange("2S#\n", "2T#\n");
    assert_eq!(run.line(), "");
}

#[test]
fn a_malformed_line_cuts_the_run_short() {
    let long = format!("1#{}", "x".repeat(65534));
    for (line, cause) in [
        ("\n", "no '#': ''"),
        ("1W\x1b\n", r"no '#': '1W\x1b'"),
        ("#body\n", "no agent's number"),
        ("S#\n", "no agent's number"),
        ("1X#\n", "an unknown letter"),
        ("-1#\n", "a malformed header"),
        (&long, "more than 65536 bytes"),
    ] {
        let mut run = ControlledRun::start(&[ECHO]);
        run.send(line);
        let report = run.await_report();
        assert_eq!(reasons(&report), ["TerminatedByController"; 2]);
        assert_contains(error(&report[0]), cause);
    }
}

#[test]
fn the_maximum_number_of_agents_fits_in_1024_descriptors() {
    let shell = open_shell();
    shell.script(
        "judge",
        r"for i in $(seq 127); do printf '%s#x\n%sW#\n' $i $i; done; head -n 127 >&2",
    );
    let agents = format!("--/ {LINKS} '--err=*std' /bin/cat ").repeat(127);
    shell.output(&format!(
        "ulimit -n 1024; runagents -hr=1 --separator=/ --controller -e=got judge {agents}"
    ));
    let mut numbers: Vec<u8> = shell
        .read("got")
        .split_terminator("#x\n")
        .map(|number| number.parse().unwrap())
        .collect();
    numbers.sort();
    assert!(numbers.into_iter().eq(1..=127));
}

#[test]
fn the_longest_line_passes_both_ways() {
    let mut run = ControlledRun::start(&[ECHO]);
    let line = format!("1#{}\n", "x".repeat(65533));
    run.exchange(&format!("{line}1W#\n"), &line);
}

#[test]
fn agents_are_numbered_around_the_controller_and_redirects_see_their_lines() {
    let shell = open_shell();
    shell.script(
        "judge",
        "echo 0#note; echo 2W#; read -r _; echo 1W#; read -r _; echo 1S#; echo 2S#; cat >&2",
    );
    shell.script("agent", "echo \"$1\"; exec sleep 600");
    let links = LINKS.replace('0', "1");
    report(
        &shell,
        &format!(
            "--separator=/ {links} --out=a agent first --/ --controller --out=j judge \
             --/ {links} --out=b agent second"
        ),
    );
    let files = ["j", "a", "b"].map(|name| shell.read(name));
    assert_eq!(
        files,
        [
            "0#note\n2W#\n1W#\n1S#\n2S#\n",
            "1#first\n1T#\n",
            "2#second\n2T#\n"
        ]
    );
}
