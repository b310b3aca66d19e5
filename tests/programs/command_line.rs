//! What all the programs' command lines have in common.

use std::io;
use std::os::unix::fs::symlink;
use std::os::unix::process::{CommandExt, ExitStatusExt};

use crate::support::{Base, Daemon, Ran, SLEEP, assert_contains, programs, read, source};

#[test]
fn short_help_goes_to_stderr_and_long_help_to_stdout() {
    let base = Base::new();
    for name in programs() {
        let run = |option| base.run(&format!("{name} {option}"));
        let help = run("--help").stdout;
        assert!(help.starts_with(&format!("usage: {name} ")), "{help}");
        assert_eq!((run("--help"), run("-h")), (Ran::new(0, &help, ""), Ran::new(0, "", &help)));
        let version = format!("{name} {} (perp-rs)\n", env!("CARGO_PKG_VERSION"));
        assert_eq!(run("--version"), Ran::new(0, &version, ""));
        assert_eq!(run("-V"), Ran::new(0, "", &format!("version: {version}")));
    }
}

#[test]
fn a_usage_error_exits_100_and_names_the_cause() {
    let base = Base::new();
    for name in programs() {
        base.run(&format!("{name} -Z")).assert_failed(100, "unknown option -Z");
    }
    for (line, cause) in [
        ("perpd -a", "missing value after -a"),
        ("perpd -a 1s", "-a (--autoscan) must be a whole number up to 4294967295, in seconds, not '1s'"),
        ("perpok -u -1 web", "not '-1'"),
        ("perpok", "no service was named"),
        ("perpctl", "no command was given"),
        ("perpctl up", "no service was named"),
        ("perpctl \x1bzap web", r"unknown command '\x1bzap'"),
        ("perpctl -L D web", "cannot go with -L"),
        ("perpls -rZt", "unknown option -Z\n"),
        ("perpls -ré", "unknown option -é\n"),
        ("perpls -r-", "unknown option --\n"),
        ("perpls --h", "unknown option --h\n"),
        ("perpls --rev=yes", "unknown option --rev\n"),
        ("perpls -rb", "missing value after -b (--base)"),
        ("perpls -h --base", "missing value after -b (--base)"),
        ("perpls --reverse=yes", "no value may be given to -r (--reverse)"),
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
    for options in
        ["-qbbase", "-gq -b base", "-q -b nowhere -b base", "-qb=base", "-qb -base", "--quiet --base=base --"]
    {
        let mut perpctl = base.tool("perpctl");
        perpctl.env("PERP_BASE", "nowhere").args(options.split(' ')).args(["up", "web"]);
        assert_eq!(Ran::of(&mut perpctl), Ran::new(0, "", ""), "{options}");
    }
    assert_eq!(base.run("perpctl up -q"), Ran::new(0, "", "-q: ok\n"));
    base.run("perpctl up -- web").assert_failed(111, "error: --: service directory not found\nweb: ok\n");
}

#[test]
fn argv_0_decides_nothing() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::from(&base, base.tool("perpd").arg0("perpls"));
    assert_contains(&Ran::of(base.tool("perpls").arg0("")).stdout, "web");
}

#[test]
fn a_closed_or_full_stdout_causes_no_panic() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    let output = base.tool("perpls").stdout(io::pipe().unwrap().1).output().unwrap();
    // Another test's child may hold the read end for a moment.
    assert!(output.status.signal() == Some(libc::SIGPIPE) || output.status.success());
    assert_eq!(output.stderr, b"");
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    Ran::of(base.tool("perpls").stdout(full))
        .assert_failed(111, "cannot write to stdout: No space left on device (ENOSPC)");
}

#[test]
fn each_program_has_a_manual_page_with_all_its_options() {
    let base = Base::new();
    for name in programs() {
        let page = read(source(&format!("man/{name}.8")));
        assert_contains(&page, &format!(".Nm {name}\n"));
        assert_contains(&read(source("man/perp-intro.8")), &format!("Xr {name} 8"));
        let help = base.run(&format!("{name} --help")).stdout;
        let options = help.lines().filter(|line| line.trim_start().starts_with('-'));
        for option in options.filter_map(|line| line.split("--").nth(1)?.split(' ').next()) {
            assert!(page.contains(&format!("Fl -{option}")), "{name}(8) lacks --{option}");
        }
    }
}
