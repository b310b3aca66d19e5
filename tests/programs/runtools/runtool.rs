//! The features that only runtool has: redirections, and the fixed order of its steps.

use crate::support::{Shell, mode};

#[test]
fn redirections_are_applied_from_left_to_right() {
    let sh = Shell::new();
    sh.write("in", "input\n");
    sh.write("out", "old and long content\n");
    sh.output(
        "runtool -F '0<./in:1>./out:2=1:7+./out:' sh -c 'cat; echo error >&2; echo more >&7; echo end'",
    );
    assert_eq!(sh.read("out"), "input\nerror\nmore\nend\n");
    assert_eq!(
        sh.output("runtool -F '2=1:1>%' sh -c 'echo lost; echo kept >&2'"),
        "kept\n"
    );
    assert_eq!(sh.output("runtool -F '0=!:8=!:9=9:0<./in' cat"), "input\n");
    sh.run("runtool -W -F '8=!' true")
        .assert_failed(0, "warning: cannot close descriptor 8");
    for list in ["1>out", "10<%", "0<", "0<%x", "1=x", "1=22", "0<%::1=1"] {
        sh.run(&format!("runtool -F '{list}' echo ran"))
            .assert_failed(100, "is not N<PATH");
    }
    sh.run("runtool -F '0<./absent' echo ran")
        .assert_failed(111, "cannot open ./absent");
    sh.run("runtool -F 1=8 echo ran")
        .assert_failed(111, "cannot copy descriptor 8 to 1");
}

#[test]
fn runtool_applies_its_steps_in_a_fixed_order_whatever_the_order_of_options() {
    let sh = Shell::new();
    sh.write("vars", "WORD=hello\n");
    sh.write("args", "filed\n");
    sh.script("sub/bin/prog", "echo $WORD $* ${PWD##*/} $(umask) $$");
    sh.output("runtool -S absent:bin -c sub -F '1>./out' -m 7277 -P pid -E absent -e vars -A absent -a args prog given");
    assert_eq!(
        sh.read("out"),
        format!("hello filed given sub 0277 {}", sh.read("pid"))
    );
    assert_eq!([mode(sh.path("out")), mode(sh.path("pid"))], [0o400, 0o644]);
    sh.run("runtool -e - echo ran")
        .assert_failed(111, "cannot read -");
}

#[test]
fn an_invalid_option_is_refused_before_any_side_effect() {
    let sh = Shell::new();
    sh.write("log", "precious\n");
    for bad in [
        "-z soon",
        "-R o=many",
        "-m 8",
        "-m ''",
        "-L lock",
        "-U no-such-user",
        "-u no-such-user",
        "-P :",
    ] {
        sh.run(&format!("runtool -d -P pid -F '1>./log' {bad} echo ran"))
            .assert_failed(100, "usage error");
        assert_eq!(sh.read("log"), "precious\n");
        assert!(!sh.path("pid").exists());
    }
}
