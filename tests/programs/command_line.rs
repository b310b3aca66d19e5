//! The command-line behaviour that all programs share: help, usage errors and option parsing.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::os::unix::process::{CommandExt, ExitStatusExt};

use crate::support::{
    Base, Daemon, RunResult, SLEEP, Shell, assert_contains, procfs, program, programs, read,
    source, until,
};

#[test]
fn short_help_goes_to_stderr_and_long_help_to_stdout() {
    let base = Base::new();
    for name in programs() {
        let run = |option| base.run(&format!("{name} {option}"));
        let help = run("--help").stdout;
        assert!(help.starts_with(&format!("usage: {name} ")), "{help}");
        assert_eq!(run("--help"), RunResult::new(0, &help, ""));
        assert_eq!(run("-h"), RunResult::new(0, "", &help));
        let version = format!("{name} {} (perp-rs)\n", env!("CARGO_PKG_VERSION"));
        assert_eq!(run("--version"), RunResult::new(0, &version, ""));
        assert_eq!(
            run("-V"),
            RunResult::new(0, "", &format!("version: {version}"))
        );
    }
}

#[test]
fn a_usage_error_exits_100_and_names_the_cause() {
    let base = Base::new();
    for name in programs() {
        base.run(&format!("{name} -Z"))
            .assert_failed(100, "unknown option -Z");
    }
    for (line, cause) in [
        ("perpd -a", "missing value after -a"),
        (
            "perpd -a 1s",
            "-a (--autoscan) must be a whole number up to 4294967295, in seconds, not '1s'",
        ),
        ("perpok -u -1 web", "not '-1'"),
        ("perpok", "no service was named"),
        ("perpctl", "no command was given"),
        ("perpctl up", "no service was named"),
        ("perpctl \x1bzap web", r"unknown command '\x1bzap'"),
        ("perpctl reexec now", "unexpected operand 'now'"),
        ("perpctl reexec -", "unexpected operand '-'"),
        ("perpctl -L D web", "cannot go with -L"),
        ("perpls -rZt", "unknown option -Z\n"),
        ("perpls -ré", "unknown option -é\n"),
        ("perpls -r-", "unknown option --\n"),
        ("perpls --h", "unknown option --h\n"),
        ("perpls --rev=yes", "unknown option --rev\n"),
        ("perpls -rb", "missing value after -b (--base)"),
        ("perpls -h --base", "missing value after -b (--base)"),
        (
            "perpls --reverse=yes",
            "no value may be given to -r (--reverse)",
        ),
    ] {
        base.run(line).assert_failed(100, cause);
    }
}

#[test]
fn options_are_read_as_getopt_reads_them() {
    let base = Base::new();
    base.service("web", SLEEP);
    base.service("-q", SLEEP);
    for link in ["=base", "-base"] {
        symlink("base", base.scratch.path().join(link)).unwrap();
    }
    let _perpd = Daemon::start(&base);
    for options in [
        "-qbbase",
        "-gq -b base",
        "-q -b nowhere -b base",
        "-qb=base",
        "-qb -base",
        "--quiet --base=base --",
    ] {
        let mut perpctl = base.tool("perpctl");
        perpctl
            .env("PERP_BASE", "nowhere")
            .args(options.split(' '))
            .args(["up", "web"]);
        assert_eq!(
            RunResult::of(&mut perpctl),
            RunResult::new(0, "", ""),
            "{options}"
        );
    }
    assert_eq!(base.run("perpctl up -q"), RunResult::new(0, "", "-q: ok\n"));
    base.run("perpctl up -- web")
        .assert_failed(111, "error: --: service directory not found\nweb: ok\n");
}

#[test]
fn an_equals_sign_after_a_short_option_is_part_of_its_value() {
    let sh = Shell::new();
    let hard_limit = sh.output("ulimit -Hn");
    for options in ["-o=", "-vo=", "-o =", "--open-files=="] {
        assert_eq!(
            sh.output(&format!(
                "ulimit -Sn 50; runlimit {options} sh -c 'ulimit -Sn'"
            )),
            hard_limit
        );
    }
    assert_eq!(
        sh.output("runtool -0 -a=b sh -c 'echo $0'; runtool echo -a=b -="),
        "-a=b\n-a=b -=\n"
    );
}

#[test]
fn an_invalid_option_value_is_ignored_if_a_later_one_overrides_it() {
    let sh = Shell::new();
    sh.script("web/rc.main", "");
    for line in [
        "runlimit -o many -o 50 true",
        "runlimit -s much -m 100000000 true",
        "runtool -m 9 -m 22 true",
        "runtool -a absent -A /dev/null true",
        "runchoom -b \"$PWD\" -p me -p 0 true",
        "tinylog -k all -k 2 -s big -s 5000 web/log",
    ] {
        assert_eq!(sh.output(line), "");
    }
    assert_eq!(sh.run("perpok -u long -u 1 web"), sh.run("perpok -u 1 web"));
    assert_eq!(
        sh.run("perpctl -n many logs -n few -n 1 web"),
        sh.run("perpctl logs -n 1 web")
    );
    sh.run("tinylog -k 2 -k all web/log")
        .assert_failed(100, "not 'all'");
}

#[test]
fn values_and_operands_need_not_be_utf_8() {
    let base = Base::new();
    for words in [
        [&b"-0"[..], b"\xff", b"sh", b"-c", b"printf %s \"$0\""],
        [b"-0\xff", b"--", b"sh", b"-c", b"printf %s \"$0\""],
        [b"--argv0=\xff", b"--", b"sh", b"-c", b"printf %s \"$0\""],
        [b"-m", b"22", b"printf", b"%s", b"\xff"],
    ] {
        let output = base
            .tool("runtool")
            .args(words.map(OsStr::from_bytes))
            .output()
            .unwrap();
        assert_eq!(output.stdout, b"\xff", "{words:?}");
    }
    RunResult::of(base.tool("perpls").arg(OsStr::from_bytes(b"-\xff")))
        .assert_failed(100, "unknown option -");
}

#[test]
fn an_upgraded_perpd_ignores_the_options_of_an_earlier_release() {
    let sh = Shell::new();
    let web = sh.base.service("web", SLEEP);
    sh.write_with_mode(
        ".bin/perpd",
        std::fs::read(program("perpd")).unwrap(),
        0o755,
    );
    let perpd = Daemon::from(&sh.base, &mut sh.base.command(sh.path(".bin/perpd")));
    let main = perpd.await_sleep(&web);

    let successor = program("perpd");
    let script = format!(
        "[ \"$1\" = --check-state ] || set -- --withdrawn -h; exec '{}' \"$@\"",
        successor.display()
    );
    sh.output("rm .bin/perpd");
    sh.script(".bin/perpd", &script);
    sh.output("perpctl -q reexec");
    assert_contains(&procfs::file(perpd.pid(), "cmdline"), "--withdrawn");
    assert_eq!(perpd.await_sleep(&web), main);
}

#[test]
fn a_program_behaves_the_same_whatever_its_argv_0() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::from(&base, base.tool("perpd").arg0("perpls"));
    assert_contains(&RunResult::of(base.tool("perpls").arg0("")).stdout, "web");
}

#[test]
fn a_closed_or_full_stdout_causes_no_panic() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    // Another test's child may hold the read end for a moment, so wait until the pipe is broken.
    let mut broken_pipe = io::pipe().unwrap().1;
    until(|| broken_pipe.write(b"x").is_err());
    let output = base.tool("perpls").stdout(broken_pipe).output().unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGPIPE));
    assert_eq!(output.stderr, b"");
    let full = std::fs::File::options()
        .write(true)
        .open("/dev/full")
        .unwrap();
    RunResult::of(base.tool("perpls").stdout(full)).assert_failed(
        111,
        "cannot write to stdout: No space left on device (ENOSPC)",
    );
}

#[test]
fn each_program_has_a_manual_page_with_all_its_options() {
    let base = Base::new();
    for name in programs() {
        let page = read(source(&format!("man/{name}.8")));
        assert_contains(&page, &format!(".Nm {name}\n"));
        assert_contains(&read(source("man/perp-intro.8")), &format!("Xr {name} 8"));
        let help = base.run(&format!("{name} --help")).stdout;
        let options = help
            .lines()
            .filter(|line| line.trim_start().starts_with('-'));
        for option in options.filter_map(|line| line.split("--").nth(1)?.split(' ').next()) {
            assert!(
                page.contains(&format!("Fl -{option}")),
                "{name}(8) lacks --{option}"
            );
        }
    }
}
