//! Redirects, in runs that have no controller.

use std::fs::File;
use std::io::Read;
use std::process::Stdio;

use super::{open_shell, reasons, report};
use crate::support::{Job, assert_contains};

#[test]
fn file_redirects_accumulate_under_every_option_name() {
    let shell = open_shell();
    shell.write("one", "1".repeat(200_000));
    shell.write("two", "2");
    shell.write("a", "x".repeat(300_000));
    report(
        &shell,
        "--in=one -i:two --out=a -so '*f:b' --err=c -se=std '-e=*-f-e:d' -c sh -c 'cat; echo oops >&2'",
    );
    let whole = shell.read("one") + "2";
    assert!(shell.read("a") == whole && shell.read("b") == whole);
    assert_eq!(
        ["c", "std", "d"].map(|name| shell.read(name)),
        ["oops\n"; 3]
    );
}

#[test]
fn a_single_input_is_the_file_itself_and_one_file_can_take_both_outputs() {
    let shell = open_shell();
    shell.write("in", "");
    report(
        &shell,
        "-i=in -so=both -se=./both -c sh -c 'test -f /dev/stdin && echo a; echo b >&2'",
    );
    // The two streams are separate pipes, so their order is not defined.
    let both = shell.read("both");
    let mut lines: Vec<_> = both.split_inclusive('\n').collect();
    lines.sort();
    assert_eq!(lines, ["a\n", "b\n"]);
}

#[test]
fn std_redirects_to_the_console_and_the_default_is_null() {
    let shell = open_shell();
    let program = "-hr=1 -c sh -c 'cat; echo out; echo err >&2'";
    let ran = shell.run(&format!(
        "echo in | runagents '-i=*std' '-so=*std' '-se=*std' {program}"
    ));
    assert_eq!(
        (ran.stdout.as_str(), ran.stderr.as_str()),
        ("in\nout\n", "err\n")
    );
    assert_eq!(shell.output(&format!("echo in | runagents {program}")), "");
    assert_eq!(
        shell.output(&format!(
            "echo in | runagents '-i=*null' '-so=*null' {program}"
        )),
        ""
    );
    let shared = "-hr=1 -c '-i=*std' '-so=*std' --separator=/ --/ cat --/ cat";
    assert_eq!(
        shell.output(&format!("echo in | runagents {shared}")),
        "in\nin\n"
    );
}

#[test]
fn a_link_is_declared_at_either_end_or_both_and_passes_any_bytes() {
    let shell = open_shell();
    for (first, second) in [
        ("'-so=*1.stdin'", ""),
        ("", "'-i=*0.stdout'"),
        ("'-so=*1.stdin'", "'-i=*0.stdout'"),
    ] {
        report(
            &shell,
            &format!(r"-c --separator=/ --/ {first} printf '1W#\n\0x' --/ {second} -so=out cat"),
        );
        assert_eq!(shell.read("out"), "1W#\n\0x");
    }
}

#[test]
fn a_writer_loses_its_pipe_with_its_last_reader() {
    let shell = open_shell();
    let report = report(
        &shell,
        "-c --separator=/ --/ '-so=*1.stdin' yes --/ -so=out head -n 1",
    );
    assert_eq!(
        (reasons(&report), shell.read("out").as_str()),
        (vec!["AbnormalExitProcess", "ExitProcess"], "y\n")
    );
    assert_contains(report[0]["ExitStatus"].as_str().unwrap(), "SIGPIPE");
}

#[test]
fn a_console_that_is_not_read_holds_up_no_limit_and_loses_nothing() {
    let shell = open_shell();
    let line = "exec runagents -hr=1 -c --separator=/ --/ '-so=*std' head -c 1000000 /dev/zero \
                --/ -tl=100ms sh -c 'echo $$ > pid; while :; do :; done'";
    let mut job = Job::start(shell.command(line).stdout(Stdio::piped()));
    let spinner = shell.await_pid("pid", 1);
    crate::support::until(|| !crate::support::procfs::is_alive(spinner));
    assert_eq!(
        job.child
            .stdout
            .take()
            .unwrap()
            .read_to_end(&mut Vec::new())
            .unwrap(),
        1_000_000
    );
    assert!(job.await_exit().success());
}

#[test]
fn an_exclusive_file_is_locked() {
    let shell = open_shell();
    assert_eq!(
        report(&shell, "'-so=*e:out' -c flock -n -E 9 out true")[0]["ExitCode"],
        9
    );
    shell.write("out", "kept");
    let lock = nix::fcntl::Flock::lock(
        File::open(shell.path("out")).unwrap(),
        nix::fcntl::FlockArg::LockShared,
    );
    shell
        .run("runagents '-so=*e:out' /bin/true")
        .assert_failed(111, "cannot lock out");
    assert!(lock.is_ok() && shell.read("out") == "kept");
}

#[test]
fn a_file_that_cannot_be_opened_or_written_exits_111() {
    let shell = open_shell();
    shell
        .run("runagents -i=absent /bin/true")
        .assert_failed(111, "cannot open absent: No such file");
    shell
        .run("runagents -sr=absent/report /bin/true")
        .assert_failed(111, "cannot create absent/report");
    shell
        .run("runagents -hr=1 -so=/dev/full -c yes")
        .assert_failed(111, "cannot write /dev/full: No space");
}
