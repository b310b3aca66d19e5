//! The behaviour that all chain-loading tools share. Such a tool changes the state of its process
//! and then execs the next program on its command line.

use crate::support::Shell;

/// Every chain-loading tool, with arguments that have almost no effect.
const CHAIN_TOOLS: [&str; 11] = [
    "runargs empty",
    "runargv0 env env",
    "runchoom -b \"$PWD\"",
    "runenv empty",
    "runfile command",
    "runlimit -c 0",
    "runlock lock",
    "runpause 1",
    "runsession",
    "runtool",
    "runtool -a empty -e empty -U 1:1 -s -L other-lock -m 22 -R c=0 -c .",
];

/// Makes a scratch directory with the files that [`CHAIN_TOOLS`] read.
fn shell() -> Shell {
    let sh = Shell::new();
    sh.write("empty", "");
    sh.write("command", "env\n");
    sh
}

#[test]
fn the_pid_and_stdin_and_any_bytes_pass_down_a_chain() {
    let sh = shell();
    sh.script(
        "last",
        r#"[ $$ = "$FIRST" ] && printf '%s|' "$@" "$RAW" | od -An -c | tr -d ' \n'; cat; exit 7"#,
    );
    sh.write("input", "in");
    let line = format!(
        r#"FIRST=$$ RAW=$(printf '\376') exec {} ./last -h '' -- "$(printf '\377')" < input"#,
        CHAIN_TOOLS.join(" ")
    );
    let ran = sh.run(&line);
    assert_eq!(ran.code, 7, "{ran:?}");
    assert_eq!(ran.stdout, "-h||--|377|376|in");
    assert_eq!(ran.stderr, "");
}

#[test]
fn ignored_and_blocked_signals_pass_unchanged_down_a_chain() {
    let sh = shell();
    for start in [
        "env --default-signal",
        "env --ignore-signal=PIPE,HUP --block-signal=USR1",
    ] {
        let state = |links: &str| {
            sh.output(&format!(
                "{start} {links} grep -E '^Sig(Ign|Blk)' /proc/self/status"
            ))
        };
        assert_eq!(state(&CHAIN_TOOLS.join(" ")), state(""));
    }
}

#[test]
fn a_chain_opens_or_closes_no_descriptor_except_for_a_lock() {
    let sh = shell();
    sh.script(
        "list",
        "for n in 0 1 2 3 4 5 6 7 8 9; do [ -e /proc/$$/fd/$n ] && printf $n; done; :",
    );
    assert_eq!(
        sh.output(&format!(
            "{} ./list 7< empty <&- 2>&-",
            CHAIN_TOOLS.join(" ")
        )),
        sh.output("./list 7< empty <&- 2>&-")
    );
    assert_eq!(sh.read("lock"), "");
}

#[test]
fn a_chain_works_under_tight_limits() {
    let sh = shell();
    // Without optimisation, the function that defines runtool's options has a frame of over 100 KB.
    let stack = if cfg!(debug_assertions) {
        400_000
    } else {
        100_000
    };
    let line = format!(
        "runlimit -a 30000000 -s {stack} -o 8 {} echo ran",
        CHAIN_TOOLS.join(" ")
    );
    assert_eq!(sh.output(&line), "ran\n");
    assert_eq!(
        sh.output("runlimit -a 50000000 runsession sh -c 'echo $#' - $(yes | head -n 100000)"),
        "100000\n"
    );
    sh.run("yes | head -n 2000000 | runlimit -a 30000000 runargs - true")
        .assert_failed(111, "(ENOMEM)");
    assert_eq!(sh.run("runlimit -c 0 -f 0 ./absent 2> errors").code, 111);
    assert_eq!(
        sh.output("runlimit -v -f 0 -o 18446744073709551615 echo ran 2> errors"),
        "ran\n"
    );
}

#[test]
fn the_path_search_skips_unusable_entries_and_never_falls_back_on_a_shell() {
    let sh = shell();
    for folder in ["first", "second", "."] {
        sh.script(&format!("{folder}/prog"), &format!("echo {folder}"));
    }
    sh.write("closed/prog", "");
    sh.write_with_mode("bare", "echo ran\n", 0o755);
    sh.write_with_mode("dos/prog", "#!/bin/sh\r\necho ran\r\n", 0o755);
    let with_path = |path: &str, program: &str| {
        sh.run(&format!(
            "env {path} \"$(command -v runsession)\" {program}"
        ))
    };
    for (path, program, output) in [
        ("PATH=missing:empty:closed:first:second", "prog", "first\n"),
        ("PATH=missing::first", "prog", ".\n"),
        ("PATH=first", "second/prog", "second\n"),
        ("-u PATH", "echo ran", "ran\n"),
    ] {
        assert_eq!(with_path(path, program).stdout, output, "{path}");
    }
    for (path, program, cause) in [
        ("PATH=", "prog", "cannot find 'prog'"),
        ("PATH=first", "''", "cannot find ''"),
        (
            "PATH=first",
            "./absent",
            "cannot execute ./absent: No such file",
        ),
        (
            "PATH=missing:closed",
            "prog",
            "closed/prog is not executable",
        ),
        ("PATH=dos", "prog", "dos/prog has a carriage return"),
        (
            "PATH=first",
            "./bare",
            "./bare does not begin with a #! line",
        ),
    ] {
        with_path(path, program).assert_failed(111, cause);
    }
}

#[test]
fn a_missing_operand_is_named() {
    let sh = shell();
    for (line, cause) in [
        ("runargs", "no file was given"),
        ("runargs empty", "no program was named"),
        ("runargv0 echo", "no alias was given"),
        ("runlock -c", "no file was given"),
        ("runtrap id echo", "no program was named"),
        ("runtool -s", "no program was named"),
        ("rundeux echo a", "no logger was named after '::'"),
        ("rundeux echo a ::", "no logger was named after '::'"),
    ] {
        sh.run(line).assert_failed(100, cause);
    }
}
