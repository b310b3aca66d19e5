//! perpbox, the multi-call binary for small systems. With `PERPBOX=1`, all the other tests run
//! their programs through perpbox too.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::process::CommandExt;

use crate::support::{Daemon, RunResult, SLEEP, Shell, assert_contains, procfs, program, programs};

fn installed() -> Shell {
    let sh = Shell::new();
    sh.output("mkdir .bin; perpbox --install .bin");
    sh
}

#[test]
fn perpbox_acts_as_each_listed_program_by_link_name_and_ignores_argv_0() {
    let sh = installed();
    let list = sh.output("perpbox --list");
    let mut lacking: Vec<_> = programs()
        .into_iter()
        .filter(|name| !list.lines().any(|line| line == name))
        .collect();
    lacking.sort();
    assert_eq!(
        lacking,
        [
            "perp-setup",
            "perpbox",
            "perpsense",
            "perpsh",
            "perpshd",
            "perptop",
            "runagents",
            "runcap"
        ]
    );
    assert_eq!(sh.output("ls -A .bin"), sh.output("perpbox --list | sort"));
    let inode = |name| {
        fs::symlink_metadata(sh.path(".bin").join(name))
            .unwrap()
            .ino()
    };
    for name in list.lines() {
        assert_eq!(inode(name), inode("perpd"));
        symlink(program("perpbox"), sh.path(name)).unwrap();
        for link in [sh.path(".bin").join(name), sh.path(name)] {
            let help = RunResult::of(sh.base.command(link).arg0("perpbox").arg("--help"));
            assert_eq!(help, sh.base.run(&format!("{name} --help")));
        }
    }
}

#[test]
fn as_an_interpreter_perpbox_acts_as_the_program_on_the_shebang_line() {
    let sh = installed();
    for (name, option) in [("script", " -Z"), ("perpls", " -V"), ("perpbox", " -h")] {
        let [boxed, separate] = [sh.path(".bin/runtool"), program("runtool")].map(|path| {
            sh.write_with_mode(name, format!("#! {}{option}\n", path.display()), 0o755);
            sh.run(&format!("./{name} one two"))
        });
        assert_contains(&boxed.stderr, "runtool");
        assert_eq!(boxed, separate);
    }
    sh.write_with_mode(
        "inner",
        format!("#!{} -V\n", sh.path(".bin/runargv0").display()),
        0o755,
    );
    sh.write_with_mode(
        "outer",
        format!("#!{} word\n", sh.path("inner").display()),
        0o755,
    );
    assert_contains(&sh.run("./outer").stderr, "version: runargv0");
    // These arguments look like those that the kernel passes to an interpreter, but no script is
    // involved.
    assert_contains(
        &sh.run(".bin/runargv0 -V .bin/runargv0").stderr,
        "version: runargv0",
    );
}

#[test]
fn perpbox_can_be_installed_over_a_running_perpd_which_then_upgrades() {
    let sh = installed();
    let web = sh.base.service("web", SLEEP);
    let path = sh.path(".bin/perpd");
    let perpd = Daemon::from(&sh.base, &mut sh.base.command(&path));
    let main = perpd.await_sleep(&web);
    let own_file = || fs::read_link(format!("/proc/{}/exe", perpd.pid())).unwrap();
    assert_eq!(own_file(), path);
    assert_eq!(procfs::file(perpd.pid(), "comm"), "perpd\n");

    sh.write_with_mode(
        ".new/perpbox-2",
        fs::read(program("perpbox")).unwrap(),
        0o755,
    );
    sh.output(".new/perpbox-2 --install .bin && .new/perpbox-2 --install .bin");
    assert_ne!(own_file(), path);
    sh.output(".bin/perpctl -q reexec");
    assert_eq!(own_file(), path);
    assert_eq!(perpd.await_sleep(&web), main);
    assert_eq!(sh.output("ls -A .bin"), sh.output("perpbox --list | sort"));
}

/// Runs the shell command `change` on a copy of perpbox, and installs that copy beside itself.
/// Checks the mode, the owner and the link count of the installed `perpd`.
#[track_caller]
fn assert_links_after_install(sh: &Shell, change: &str, links: u32) {
    let stat = sh.output(&format!(
        "{change}; ./perpbox --install .; stat -c '%a %u %h' perpd"
    ));
    assert_eq!(stat, format!("755 {} {links}\n", nix::unistd::geteuid()));
}

#[test]
fn install_copies_a_perpbox_that_others_could_change_or_could_not_run() {
    let sh = Shell::new();
    sh.write("perpbox", fs::read(program("perpbox")).unwrap());
    // A copy has one link for each of the 23 programs. The original has its own name as well.
    assert_links_after_install(&sh, "chmod 700 perpbox", 23);
    assert_links_after_install(&sh, "chmod 777 perpbox", 23);
    assert_links_after_install(&sh, "chmod 755 perpbox", 24);
}

#[test]
#[ignore = "needs root"]
fn as_root_install_copies_a_perpbox_that_another_user_owns() {
    let sh = Shell::new();
    sh.write("perpbox", fs::read(program("perpbox")).unwrap());
    assert_links_after_install(&sh, "chmod 755 perpbox; chown 1 perpbox", 23);
}

#[test]
fn a_new_service_finds_its_logger_among_symbolic_links() {
    let sh = installed();
    sh.output("mkdir .real .links; ln .bin/perpd .real/perpbox");
    sh.output("for name in perpctl tinylog; do ln -s ../.real/perpbox .links/$name; done");
    let base = sh.base.path.display();
    let logs = sh.path(".logs");
    sh.output(&format!(
        ".links/perpctl -qb '{base}' new --log '{}' web -- true",
        logs.display()
    ));
    assert_contains(
        &crate::support::read(sh.base.path.join("web/rc.log")),
        "/.links",
    );
}

#[test]
#[ignore = "needs mount namespaces"]
fn install_makes_one_copy_on_another_file_system_and_leaves_a_full_one_unchanged() {
    let sh = Shell::new();
    let script = "mkdir big small; mount -t tmpfs none big; mount -t tmpfs -o size=64k none small
        perpbox --install big; stat -c '%h %a' big/* | uniq; big/runtool echo works
        echo old > small/perpd; perpbox --install small || ls -A small; cat small/perpd";
    let ran = RunResult::of(&mut sh.isolated(script));
    assert_eq!(ran.stdout, "23 755\nworks\nperpd\nold\n");
    assert_contains(
        &ran.stderr,
        "cannot put a file into small: No space left on device",
    );
}

#[test]
fn perpbox_names_the_cause_of_each_usage_or_install_error() {
    let sh = Shell::new();
    symlink(program("perpbox"), sh.path("perpdd")).unwrap();
    sh.write("taken/perpls/file", "");
    for (line, code, cause) in [
        (
            "./perpdd --list",
            100,
            "it was run as 'perpdd', which is none of its programs",
        ),
        ("perpbox", 100, "no option was given"),
        ("perpbox --install . --list", 100, "do not go together"),
        (
            "perpbox perpls",
            100,
            "a program is run through a link of its name",
        ),
        (
            "perpbox --install ''",
            111,
            "cannot install into '': No such file",
        ),
        (
            "perpbox --install nowhere",
            111,
            "cannot install into 'nowhere': No such file",
        ),
        (
            "perpbox --install taken/perpls/file",
            111,
            "Not a directory",
        ),
        (
            "perpbox --install taken",
            111,
            "cannot make taken/perpls: Is a directory",
        ),
    ] {
        sh.run(line).assert_failed(code, cause);
    }
    assert_eq!(
        sh.output("find . -name '.perpbox*'; ls taken/perpls"),
        "file\n"
    );
}
