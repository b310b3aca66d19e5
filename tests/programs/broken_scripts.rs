//! A script that cannot be executed is reported with its real cause, and blocks no other service.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::symlink;
use std::process::Stdio;

use crate::support::{Base, Daemon, SLEEP, assert_contains};

const VALID_SCRIPT: &str = "#!/bin/sh\nexec sleep 600\n";

#[test]
fn perpd_logs_why_each_broken_script_cannot_be_executed() {
    let utf16 = |to_bytes: fn(u16) -> [u8; 2], mark: &str| -> Vec<u8> {
        format!("{mark}{VALID_SCRIPT}")
            .encode_utf16()
            .flat_map(to_bytes)
            .collect()
    };
    let cases: [(Vec<u8>, u32, &str); 12] = [
        (
            VALID_SCRIPT.into(),
            0o644,
            "is not executable: Permission denied (EACCES)",
        ),
        ("".into(), 0o755, "is empty"),
        (
            "exec sleep 600\n".into(),
            0o755,
            "does not begin with a #! line: Exec format error (ENOEXEC)",
        ),
        (
            format!("\n{VALID_SCRIPT}").into(),
            0o755,
            "does not begin with a #! line",
        ),
        (
            VALID_SCRIPT.replace('\n', "\r\n").into(),
            0o755,
            "has a carriage return in its #! line",
        ),
        (
            format!("\u{feff}{VALID_SCRIPT}").into(),
            0o755,
            "has a byte order mark",
        ),
        (
            utf16(u16::to_le_bytes, "\u{feff}"),
            0o755,
            "is saved as UTF-16",
        ),
        (utf16(u16::to_be_bytes, ""), 0o755, "is saved as UTF-16"),
        ("#!\n".into(), 0o755, "names no interpreter"),
        (
            "#! /no/such/\x1b[sh -e\n".into(),
            0o755,
            r"needs the interpreter /no/such/\x1b[sh, which is missing",
        ),
        (
            "#!/\n".into(),
            0o755,
            "needs the interpreter /, which is not a regular file",
        ),
        (b"\x7fELF and no more".into(), 0o755, "is a damaged program"),
    ];
    let base = Base::new();
    for (name, (content, mode, _)) in cases.iter().enumerate() {
        base.service(format!("s{name}"), "")
            .write("rc.main", content, *mode);
    }
    let missing = base.service("missing", "").file("rc.main");
    let dangling = base.service("dangling", "").file("rc.main");
    fs::remove_file(missing).unwrap();
    fs::remove_file(&dangling).unwrap();
    symlink("nowhere", dangling).unwrap();
    base.service("logger", SLEEP)
        .write("rc.log", "cat\n", 0o755);
    let web = base.service("web", SLEEP);

    let perpd = Daemon::start(&base);
    for (name, (_, _, cause)) in cases.iter().enumerate() {
        perpd.await_log(&format!(
            "error: perpd[{}]: s{name}: rc.main {cause}",
            perpd.pid()
        ));
    }
    perpd.await_log("missing: rc.main is missing: No such file or directory (ENOENT)");
    perpd.await_log("dangling: rc.main is a symbolic link to a missing file");
    perpd.await_log("logger: rc.log does not begin with a #! line");
    perpd.await_sleep(&web);
}

#[test]
fn a_failed_exec_counts_as_exit_111_and_is_retried_until_it_works() {
    let base = Base::new();
    let web = base
        .service("web", "")
        .write("rc.main", VALID_SCRIPT, 0o644);
    let perpd = Daemon::start(&base);
    perpd.await_log("web: main exited 111");
    perpd.await_log("web: main reset exited 111");
    perpd.await_sleep(&web.main(SLEEP, ":"));
}

/// A lease on the script makes `execve` block, as a hung mount would.
#[test]
fn a_script_that_hangs_in_exec_blocks_no_other_service() {
    const HOLD_LEASE: &str = r#"$SIG{IO} = "IGNORE"; $| = 1; open F, shift; print fcntl(F, 1024, 1) ? "held\n" : "$!\n"; <STDIN>"#;
    let base = Base::new();
    let hung = base.service("hung", SLEEP).logged();
    let web = base.service("web", SLEEP);
    let mut perl = base.command("perl");
    perl.args(["-e", HOLD_LEASE])
        .arg(hung.file("rc.main"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut holder = perl.spawn().unwrap();
    let mut holder_output = BufReader::new(holder.stdout.take().unwrap()).lines();
    assert_contains(&holder_output.next().unwrap().unwrap(), "held");

    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    assert!(perpd.status(&hung).unwrap().main.pid.is_some());
    assert!(hung.lines("calls").is_empty());
    holder.wait().unwrap();
    perpd.await_sleep(&hung);
}
