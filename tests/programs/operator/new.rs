//! `perpctl new`, which writes a service directory for a command line.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use super::name_with_special_characters;
use crate::support::{Base, Daemon, RunResult, Shell, assert_contains, mode, until};

#[test]
fn any_name_argument_and_log_directory_arrives_unchanged() {
    let base = Base::new();
    fs::remove_dir(&base.path).unwrap();
    let arguments = [
        name_with_special_characters(),
        "".as_ref(),
        "$HOME `x` * ~ #; -- -q".as_ref(),
        "--".as_ref(),
        "--log".as_ref(),
    ];
    let log = std::path::Path::new("logs").join(name_with_special_characters());
    let mut new = base.tool("perpctl");
    new.args(["new", "--log"])
        .arg(&log)
        .arg(name_with_special_characters());
    new.args([
        "--",
        "sh",
        "-c",
        r#"printf '%s\0' "$@" > arguments; echo hello >&2; exec sleep 600"#,
        "sh",
    ])
    .args(arguments);
    let ran = RunResult::of(&mut new);
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_eq!(ran.stderr.lines().count(), 1, "{ran:?}");
    assert_eq!(
        mode(base.path.join(name_with_special_characters())) & 0o1002,
        0
    );
    assert_eq!(RunResult::of(base.tool("perpctl").arg("lint")).code, 0);

    let _perpd = Daemon::start(&base);
    assert_eq!(
        RunResult::of(
            base.tool("perpctl")
                .arg("start")
                .arg(name_with_special_characters())
        )
        .code,
        0
    );
    until(|| {
        RunResult::of(
            base.tool("perpctl")
                .arg("logs")
                .arg(name_with_special_characters()),
        )
        .stdout
        .ends_with(": hello\n")
    });
    let got = fs::read(
        base.path
            .join(name_with_special_characters())
            .join("arguments"),
    )
    .unwrap();
    assert_eq!(
        got.split(|&byte| byte == 0)
            .map(OsStr::from_bytes)
            .collect::<Vec<_>>()[..5],
        arguments
    );
    assert!(base.scratch.path().join(log).join("current").exists());
}

#[test]
fn the_generated_logger_keeps_a_long_line_whole() {
    let sh = Shell::new();
    sh.output("perpctl -q new --log .log web -- true");
    sh.output(r"cd web; printf '%0300000dEND\n' 0 | ./rc.log start web");
    assert!(
        sh.read(".log/current")
            .ends_with(&format!(": {}END\n", "0".repeat(300_000)))
    );
}

#[test]
fn a_relative_program_is_found_from_the_service_and_nothing_is_overwritten() {
    let sh = Shell::new();
    sh.script(".tools/server", "echo ran");
    assert_eq!(
        sh.output(
            "cd .tools; perpctl -q new web -- ./server; cd ../web; ./rc.main start; ./rc.main reset; ls"
        ),
        "ran\nrc.main\n"
    );
    let written = sh.read("web/rc.main");
    sh.run("perpctl new web -- true")
        .assert_failed(1, "is already there");
    assert_eq!(sh.read("web/rc.main"), written);
    assert_contains(
        &sh.run("perpctl new db -- no-such-program").stderr,
        "warning: no program no-such-program",
    );
    sh.write(".tools/plain", "");
    assert_contains(
        &sh.run("perpctl new cache -- .tools/plain").stderr,
        "plain is not executable",
    );
}

#[test]
fn an_invalid_command_line_or_a_write_error_leaves_no_file() {
    let sh = Shell::new();
    for line in [
        "",
        "web",
        "web --",
        "web true",
        "web true -q",
        "a b -- true",
        "'' -- true",
        ".web -- true",
        "a/b -- true",
        "web -- -x",
        "--log '' web -- true",
    ] {
        assert_eq!(sh.run(&format!("perpctl new {line}")).code, 100, "{line}");
    }
    sh.run("ulimit -f 0; trap '' XFSZ; perpctl new web -- true")
        .assert_failed(111, "cannot write in");
    assert_eq!(sh.output("ls -A"), "");
}
