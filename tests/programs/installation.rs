//! `make install`, and a whole installation at work.

use std::fs;

use crate::support::{
    Daemon, Job, SLEEP, Shell, assert_contains, program, programs, source, until,
};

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
            sh.output(&format!(
                "cd 'st age/opt'; stat -c %a sbin/{name} share/man/man8/{name}.8"
            )),
            "755\n644\n"
        );
    }
    assert_eq!(
        sh.output("find 'st age' -mindepth 1 ! -perm -o=r; find -L 'st age' -type l"),
        ""
    );

    sh.script(
        "perp/web/rc.main",
        "[ $1 = start ] || exit 0; echo hello; exec runtool -R c=0 sleep 600",
    );
    sh.script(
        "perp/web/rc.log",
        "[ $1 = start ] || exit 0; exec tinylog -t log",
    );
    let sbin = "\"$PWD/st age/opt/sbin\"";
    sh.output(&format!(
        "{sbin}/perp-setup perp \"$PWD/ctl\" 2> report; chmod +t perp/web"
    ));
    sh.output("sed -i 's|^directory=.*|directory=../../perpd-log|; s/^user=.*/user=no-such-user/' perp/.boot/rc.log");
    let mut boot = Job::start(&mut sh.command(&format!("exec env -i {sbin}/perpboot perp")));
    sh.await_text("perp/web/log/current", ": hello\n");
    until(|| {
        sh.run("perpls -b perp")
            .stdout
            .starts_with("[+ +++ +++]  web")
    });
    boot.terminate();
    assert_contains(&sh.read("perpd-log/current"), "all services have stopped");

    make(&sh, "uninstall");
    assert_eq!(sh.output("find 'st age' ! -type d"), "");
}

#[test]
#[ignore = "needs make"]
fn exactly_the_programs_in_perpbox_are_installed_as_links_to_it() {
    let sh = Shell::new();
    make(&sh, "install");
    assert_eq!(
        sh.output(
            "cd 'st age/opt/sbin'; find . -samefile perpbox ! -name perpbox -printf '%f\\n' | sort"
        ),
        sh.output("perpbox --list | sort")
    );
}

#[test]
#[ignore = "needs make"]
fn installing_over_a_running_perpd_leaves_it_able_to_upgrade() {
    let sh = Shell::new();
    make(&sh, "install");
    let names = sh.output("ls -A 'st age/opt/sbin'");
    let web = sh.base.service("web", SLEEP);
    let path = sh.path("st age/opt/sbin/perpd");
    let perpd = Daemon::from(&sh.base, &mut sh.base.command(&path));
    let main = perpd.await_sleep(&web);
    let own_file = || fs::read_link(format!("/proc/{}/exe", perpd.pid())).unwrap();

    make(&sh, "install");
    assert_ne!(own_file(), path);
    sh.output("'st age/opt/sbin/perpctl' -q reexec");
    assert_eq!((own_file(), perpd.await_sleep(&web)), (path, main));
    assert_eq!(sh.output("ls -A 'st age/opt/sbin'"), names);
}

#[test]
#[ignore = "needs make"]
fn a_build_for_another_processor_is_installed_without_being_run() {
    let sh = Shell::new();
    for name in programs() {
        sh.write(&format!("foreign/{name}"), &name);
    }
    let top = source("");
    let install = format!(
        "make -sC '{}' install BUILD=$PWD/foreign DESTDIR=$PWD/image",
        top.display()
    );
    let contents = "cd image/usr/local/sbin; ls -A | grep -c '^[.]'; cat perpd perptop";
    sh.output(&install);
    assert_eq!(sh.output(contents), "0\nperpboxperptop");

    // An incomplete build replaces nothing.
    assert_ne!(
        sh.run(&format!(
            "echo new > foreign/perpbox; rm foreign/runcap; {install}"
        ))
        .code,
        0
    );
    assert_eq!(sh.output(contents), "0\nperpboxperptop");
}
