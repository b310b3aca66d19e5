//! `make install`, and a whole installation at work.

use crate::support::{Job, Shell, assert_contains, program, programs, source, until};

fn make(sh: &Shell, target: &str) {
    let (top, build) = (source(""), program("perpd").with_file_name(""));
    let (top, build) = (top.display(), build.display());
    sh.output(&format!(
        "umask 77; make -sC '{top}' {target} BUILD='{build}' DESTDIR=\"$PWD/st age\" PREFIX=/opt"
    ));
}

#[test]
#[ignore = "needs make"]
fn an_installation_boots_logs_a_service_and_can_be_removed_whole() {
    let sh = Shell::new();
    make(&sh, "install");
    for name in programs().into_iter().chain(["tinylog_run".into()]) {
        assert_eq!(
            sh.output(&format!("cd 'st age/opt'; stat -c %a sbin/{name} share/man/man8/{name}.8")),
            "755\n644\n"
        );
    }
    assert_eq!(sh.output("find 'st age' -mindepth 1 ! -perm -o=r; find -L 'st age' -type l"), "");

    sh.script("perp/web/rc.main", "[ $1 = start ] || exit 0; echo hello; exec runtool -R c=0 sleep 600");
    sh.script("perp/web/rc.log", "[ $1 = start ] || exit 0; exec tinylog -t log");
    let sbin = "\"$PWD/st age/opt/sbin\"";
    sh.output(&format!("{sbin}/perp-setup perp \"$PWD/ctl\" 2> report; chmod +t perp/web"));
    sh.output("sed -i 's|^directory=.*|directory=../../perpd-log|; s/^user=.*/user=no-such-user/' perp/.boot/rc.log");
    let mut boot = Job::start(&mut sh.command(&format!("exec env -i {sbin}/perpboot perp")));
    sh.await_text("perp/web/log/current", ": hello\n");
    until(|| sh.run("perpls -b perp").stdout.starts_with("[+ +++ +++]  web"));
    boot.terminate();
    assert_contains(&sh.read("perpd-log/current"), "all services have stopped");

    make(&sh, "uninstall");
    assert_eq!(sh.output("find 'st age' ! -type d"), "");
}
