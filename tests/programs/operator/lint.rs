//! `perpctl lint`, which finds mistakes in service directories without running anything.

use std::os::unix::fs::{PermissionsExt, symlink};

use crate::support::{Base, RunResult, SLEEP, assert_contains, source, write_file};

#[test]
fn each_error_is_named_with_its_remedy_and_nothing_is_run() {
    let base = Base::new();
    let main = |name, text: &[u8], mode| base.directory(name).write("rc.main", text, mode);
    let good = |name| base.service(name, SLEEP);
    let link = base.directory("link");
    symlink("nowhere", link.file("rc.main")).unwrap();
    let shared = good("shared");
    std::fs::set_permissions(&shared.path, PermissionsExt::from_mode(0o1777)).unwrap();
    let cases = [
        (base.directory("empty"), "rc.main is missing; write it"),
        (link, "rc.main is a symbolic link to a missing file; point"),
        (
            main("mode", b"#!/bin/sh\n$1", 0o644),
            "rc.main is not executable; use 'chmod +x'",
        ),
        (
            main("bare", b"true", 0o755),
            "rc.main does not begin with a #! line; make",
        ),
        (
            main("crlf", b"#!/bin/sh\r\n$1\r\n", 0o755),
            "rc.main has a carriage return in its #! line; save",
        ),
        (
            main("bom", b"\xef\xbb\xbf#!/bin/sh\n$1", 0o755),
            "rc.main has a byte order mark",
        ),
        (
            main("shell", b"#!/bin/none\n", 0o755),
            "rc.main needs the interpreter /bin/none, which is missing",
        ),
        (
            main("deaf", b"#!/usr/bin/env bash\n# $1\nexec sleep 9\n", 0o755),
            "rc.main ignores $1",
        ),
        (
            main(
                "awk",
                b"#!/bin/sh\nexec cat '{ print $1 }' # or $2, not $1\n",
                0o755,
            ),
            "rc.main ignores $1",
        ),
        (shared, "anyone may write in its directory"),
        (
            main("open", b"#!/bin/sh\n$1", 0o777),
            "anyone may write rc.main",
        ),
        (
            good("logger").write("rc.log", "#!/bin/sh\n", 0o644),
            "rc.log is not executable",
        ),
        (good("check").conf("ready = check"), "rc.check is missing"),
        (
            good("key").conf("\nrestrat = never"),
            "service.conf, line 2: there is no key 'restrat'",
        ),
        (
            good("need").conf("needs = loger"),
            "it needs loger, which is not in the base; the nearest is 'logger'",
        ),
        (
            good("x").conf("needs = y"),
            "needs form a cycle: x -> y -> x",
        ),
        (
            good("y").conf("needs = x"),
            "needs form a cycle: x -> y -> x",
        ),
        (
            base.directory("runit").write("run", "#!/bin/sh\n", 0o644),
            "run is not executable",
        ),
        (
            base.directory("s6")
                .script("run", "")
                .write("notification-fd", "x", 0o644),
            "notification-fd, line 1",
        ),
    ];
    let all = base.run("perpctl lint");
    assert_eq!(all.code, 1, "{all:?}");
    assert_eq!(all.stdout.lines().count(), cases.len(), "{all:?}");
    for (service, message) in cases {
        let name = service.path.file_name().unwrap().display();
        let ran = base.run(&format!("perpctl lint {name}"));
        assert_eq!(ran.code, 1, "{ran:?}");
        assert_eq!(ran.stdout.lines().count(), 1, "{ran:?}");
        assert_contains(&ran.stdout, &format!("error: {name}: {message}"));
        assert!(all.stdout.contains(&ran.stdout) && service.starts() == 0);
    }
}

#[test]
fn lint_exits_0_if_there_are_only_warnings() {
    let base = Base::new();
    base.service(
        "db",
        "exec 2>&1 </dev/null; exec no-such-program \\\n --flag",
    )
    .inactive();
    base.service("web", SLEEP).conf("needs = db");
    base.directory("sourcing").script("rc.main", ". ../common");
    base.directory("program")
        .write("rc.main", std::fs::read("/bin/true").unwrap(), 0o755);
    base.directory("notes").inactive();
    let ran = base.run("perpctl lint");
    assert_eq!(
        ran.stdout,
        "warning: db: rc.main runs no-such-program, which was not found; install it, or correct its name\n\
         warning: db: it has no sticky bit, so perpd will not run it; 'perpctl start' or 'chmod +t' sets that\n\
         warning: web: it needs db, which is not active; 'perpctl start' activates both\n"
    );
    assert_eq!(ran.code, 0, "{ran:?}");
    assert!(ran.stderr.starts_with("no error in 4 services"));
    base.run("perpctl lint wbe")
        .assert_failed(111, "the nearest is 'web'");
}

#[test]
fn lint_checks_the_default_directory() {
    let base = Base::new();
    base.directory(".default")
        .conf("needs = db")
        .write("rc.log", "cat", 0o755);
    let ran = base.run("perpctl lint");
    assert_contains(
        &ran.stdout,
        "error: .default: .default/service.conf, line 1: needs cannot be a default",
    );
    assert_contains(
        &ran.stdout,
        "error: .default: .default/rc.log does not begin with a #! line",
    );
}

#[test]
fn the_shipped_examples_have_no_error() {
    let base = Base::new();
    for examples in ["contrib/services", "contrib/container/base", "contrib/demo"] {
        // "anyone may write" is tolerated, because the modes of a checkout depend on its owner's
        // umask.
        let ran = RunResult::of(
            base.tool("perpctl")
                .arg("-b")
                .arg(source(examples))
                .arg("lint"),
        );
        assert!(
            ran.stdout
                .lines()
                .all(|line| line.starts_with("warning: ") || line.contains("anyone may write")),
            "{ran:?}"
        );
        assert_contains(&ran.stdout, "it has no sticky bit");
    }
}

#[test]
fn a_program_is_reported_missing_only_where_that_is_certain() {
    let base = Base::new();
    let doubling = format!("a=x\n{}exec $a", "a=$a$a\n".repeat(64));
    let quiet = [
        "cat <<-'END'\nexec none, it's said\n\tEND",
        ". ./absent; exec none",
        "cd /bin; exec ./sh",
        "exec ./rc.main",
        &doubling,
    ];
    for (number, start) in quiet.iter().enumerate() {
        base.service(number.to_string(), start);
    }
    base.service("a", "cat <<END\nEND\nexec ./none");
    base.directory("b")
        .write("rc.main", "#!/usr/bin/env none\n", 0o755);
    base.service("c", "exec true \r");
    base.directory("d")
        .write("rc.main", "#!/usr/bin/env /lib/none\n", 0o755);
    assert_eq!(
        base.run("perpctl lint")
            .stdout
            .lines()
            .map(|line| line.split([',', ';']).next().unwrap())
            .collect::<Vec<_>>(),
        [
            "warning: a: rc.main runs ./none",
            "warning: b: rc.main runs none",
            "warning: c: rc.main has lines that end in a carriage return",
            "warning: d: rc.main runs /lib/none"
        ]
    );
}

/// Lints a service with this `run` script and these extra `files`. Returns the programs that lint
/// reports as missing.
#[track_caller]
fn missing_programs(script: &str, files: &[(&str, &str)]) -> Vec<String> {
    let base = Base::new();
    let service = base.directory("app").script("run", script);
    for (name, content) in files {
        write_file(&service.file(name), content.as_bytes(), 0o755);
    }
    let ran = base.run("perpctl lint");
    assert_eq!(ran.code, 0, "{ran:?}");
    let mut programs = Vec::new();
    for line in ran.stdout.lines() {
        let rest = line.strip_prefix("warning: app: run runs ").expect(line);
        let (program, _) = rest.split_once(", which").expect(line);
        programs.push(program.to_owned());
    }
    programs
}

#[test]
fn words_are_split_as_the_shell_splits_them() {
    let cases: [(&str, &[&str]); 12] = [
        ("p='nice -n 5'; exec $p sleep 30", &[]),
        ("p='none -n 5'; exec $p sleep 30", &["none"]),
        ("p='nice -n 5'; exec \"$p\" sleep 30", &["nice -n 5"]),
        ("p=; exec $p sleep 30", &[]),
        ("p=; exec $p none", &["none"]),
        ("exec ${p:-nice -n 5} sleep 30", &[]),
        ("exec ${1:-none}", &[]),
        ("IFS=:; p=nice:-n:5; exec $p sleep 30", &[]),
        ("p=/bin/slee?; exec $p 30", &[]),
        ("p=none; [ \"$HOME\" ] && p=sleep; exec $p 30", &[]),
        ("exec $(echo sleep) 30", &[]),
        ("if command -v none; then exec none; fi; exec sleep 30", &[]),
    ];
    for (script, missing) in cases {
        assert_eq!(missing_programs(script, &[]), missing, "{script}");
    }
}

#[test]
fn a_continued_line_and_an_apostrophe_in_double_quotes_are_read_as_the_shell_reads_them() {
    let cases: [(&str, &[&str]); 4] = [
        ("exec sleep\\\n    30", &[]),
        ("exec none \\\n    30", &["none"]),
        ("echo \"${name:-it's}\"\nexec none", &["none"]),
        ("exec ${name:-'none'}", &["none"]),
    ];
    for (script, missing) in cases {
        assert_eq!(missing_programs(script, &[]), missing, "{script}");
    }
}

#[test]
fn every_usual_way_to_change_a_variable_is_followed() {
    let cases: [(&str, &str, &[&str]); 16] = [
        ("p=sleep; f() { local p=none; }; f; exec $p 30", "", &[]),
        (
            "p=none; f() { local p; p=sleep; }; f; exec $p 30",
            "",
            &["none"],
        ),
        ("p=sleep; f() { typeset p=none; }; f; exec $p 30", "", &[]),
        ("f() { local p=none; exec $p; }; f", "", &["none"]),
        (
            "f() { if true; then p=sleep; return; fi; p=none; }; f; exec $p 30",
            "",
            &[],
        ),
        (
            "p=sleep; . ./conf; exec $p 30",
            "[ \"$A\" ] || return 0\np=none\n",
            &[],
        ),
        (
            "p=none; . ./conf; exec $p",
            "[ \"$A\" ] || return 0\nB=1\n",
            &["none"],
        ),
        ("export $(cat conf); exec ${p:-none} 30", "p=sleep\n", &[]),
        ("export $(cat conf); exec /none", "p=sleep\n", &["/none"]),
        ("export \"PATH=$PWD:$PATH\"; exec run", "", &[]),
        ("export \"A=$(date)\" B; exec none", "", &["none"]),
        ("a='p=sleep q=1'; p=none; export $a; exec $p 30", "", &[]),
        ("p=none; command . ./conf; exec $p 30", "p=sleep\n", &[]),
        ("command cd /bin; exec ./sleep 30", "", &[]),
        ("p=none; printf -v p sleep; exec $p 30", "", &[]),
        ("p=none; printf p; exec $p", "", &["none"]),
    ];
    for (script, conf, missing) in cases {
        assert_eq!(
            missing_programs(script, &[("conf", conf)]),
            missing,
            "{script} with {conf}"
        );
    }
}

#[test]
fn a_sourced_file_that_can_be_read_is_followed() {
    let cases: [(&str, &str, &[&str]); 10] = [
        (". ./conf; exec none", "A=1\n", &["none"]),
        (". ./conf; exec none", "", &["none"]),
        (". ./conf; exec $p", "p='none -x'\n", &["none"]),
        (
            ". \"$(dirname \"$0\")/conf\"; run",
            "run() { exec none; }\n",
            &["none"],
        ),
        ("p=none; [ -r conf ] && . ./conf; exec $p", "p=sleep\n", &[]),
        ("[ -r absent ] && . ./absent; exec none", "", &["none"]),
        (". ./conf; exec run", "PATH=$PWD:$PATH\n", &[]),
        (". ./conf; exec none", "PATH=$(getconf PATH)\n", &[]),
        (". ./conf; exec none", ". ./conf; . ./conf\n", &[]),
        (". \"$ELSEWHERE\"; exec none", "", &[]),
    ];
    for (script, conf, missing) in cases {
        assert_eq!(
            missing_programs(script, &[("conf", conf)]),
            missing,
            "{script} with {conf}"
        );
    }
}

#[test]
fn a_sourced_file_decides_whether_rc_main_ignores_its_argument() {
    let base = Base::new();
    for (name, conf) in [
        ("deaf", "A=1\n"),
        ("good", "[ \"$1\" = start ] || exit 0\n"),
    ] {
        base.directory(name)
            .script("rc.main", ". ./conf; exec sleep 30")
            .write("conf", conf, 0o644);
    }
    let ran = base.run("perpctl lint");
    assert_eq!(ran.code, 1, "{ran:?}");
    assert_eq!(ran.stdout.lines().count(), 1, "{ran:?}");
    assert_contains(&ran.stdout, "error: deaf: rc.main ignores $1");
}

#[test]
fn two_names_for_one_directory_get_a_warning() {
    let base = Base::new();
    base.service("db", SLEEP);
    base.service("web", SLEEP);
    symlink("web", base.path.join("www")).unwrap();
    let ran = base.run("perpctl lint");
    assert_eq!(ran.code, 0, "{ran:?}");
    assert_eq!(ran.stdout.lines().count(), 2, "{ran:?}");
    assert_contains(
        &ran.stdout,
        "warning: web: it is the same directory as www, so",
    );
    assert_contains(
        &ran.stdout,
        "warning: www: it is the same directory as web, so",
    );
    assert_contains(
        &base.run("perpctl lint ./web/").stdout,
        "the same directory as www",
    );
    assert_eq!(base.run("perpctl lint ./db/").stdout, "");
}
