//! perpctl, perpok and perphup, and how every client finds its daemon.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use nix::sys::signal::Signal;

use crate::support::{Base, Daemon, RunResult, SLEEP, assert_contains, mode, until};

#[test]
fn perpctl_uses_the_first_letter_of_a_command_and_continues_after_an_error() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    base.service("off", SLEEP).inactive();
    let perpd = Daemon::start(&base);
    let report = "\
error: none: service directory not found
error: off: service directory not activated
error: web/rc.main: not a directory
../base/web/: ok
";
    assert_eq!(
        base.run("perpctl dance none off web/rc.main ../base/web/"),
        RunResult::new(111, "", report)
    );
    perpd.await_down(&web);
}

#[test]
fn activation_may_be_followed_at_once_by_a_command() {
    let base = Base::new();
    let web = base.service("web", SLEEP).with("flag.down").inactive();
    let perpd = Daemon::start(&base);
    let report = "web: set for activation\nrescan triggered for activation set on 1 service\n";
    assert_eq!(base.run("perpctl A web"), RunResult::new(0, "", report));
    assert_eq!(base.run("perpctl -q u web"), RunResult::new(0, "", ""));
    perpd.await_sleep(&web);
    assert_eq!(base.run("perpctl -q X web"), RunResult::new(0, "", ""));
    until(|| perpd.status(&web).is_none());
    assert_eq!(mode(&web.path), 0o755);
}

#[test]
fn activation_without_a_daemon_still_sets_the_sticky_bit() {
    let base = Base::new();
    let web = base.service("web", SLEEP).inactive();
    base.run("perpctl A web")
        .assert_failed(111, "perpd not running");
    assert_eq!(mode(&web.path), 0o1755);
}

#[test]
fn perpctl_kills_a_service_that_is_stuck_deactivating() {
    let base = Base::new();
    let web = base.service("web", "trap '' TERM; exec sleep 600");
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    assert_eq!(base.run("perpctl X web").code, 0);
    assert_eq!(
        base.run("perpctl kill web"),
        RunResult::new(0, "", "web: ok\n")
    );
    until(|| perpd.status(&web).is_none());
}

#[test]
fn perpok_reports_activation_and_uptime_in_its_exit_code() {
    let base = Base::new();
    base.service("web", SLEEP);
    base.service("down", SLEEP).with("flag.down");
    base.service("off", SLEEP).inactive();
    let _perpd = Daemon::start(&base);
    until(|| base.run("perpok -u 1 web") == RunResult::new(0, "", ""));
    for (arguments, code, report) in [
        ("down", 0, "down: ok: service is activated/ok"),
        ("-u 1 web", 0, "web: ok: service uptime ok"),
        ("-u 9999 web", 1, "web: fail: service uptime not met"),
        ("-u 1 down", 1, "down: fail: service not running (pid is 0)"),
        ("off", 1, "off: fail: service directory off not activated"),
    ] {
        assert_eq!(
            base.run(&format!("perpok -v {arguments}")),
            RunResult::new(code, "", &format!("perpok: {report}\n"))
        );
    }
    base.run("perpok none").assert_failed(111, "(ENOENT)");
}

#[test]
fn perphup_rescans_and_terminates() {
    let base = Base::new();
    let mut perpd = Daemon::start(&base);
    let web = base.service("web", SLEEP);
    assert_eq!(
        base.run("perphup base"),
        RunResult::new(0, "", "perphup: perpd rescan triggered on base\n")
    );
    assert!(perpd.status(&web).is_some());
    let report = format!("perphup: SIGTERM for perpd on {}\n", base.path.display());
    assert_eq!(base.run("perphup -t"), RunResult::new(0, "", &report));
    perpd.await_exit();
}

#[test]
fn perphup_trusts_the_lock_and_not_the_number_in_the_file() {
    let base = Base::new();
    let other = Base::new();
    let web = other.service("web", SLEEP);
    let bystander = Daemon::start(&other);
    let pid = bystander.await_sleep(&web);
    fs::create_dir(base.path.join(".control")).unwrap();
    fs::write(
        base.path.join(".control/perpd.pid"),
        format!("{}\n", bystander.pid()),
    )
    .unwrap();
    base.run("perphup -t")
        .assert_failed(111, "perpd not running");
    assert_eq!(bystander.await_sleep(&web), pid);
}

#[test]
fn the_base_is_the_option_else_the_variable_else_the_current_directory() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    let code = |variable: &str, directory: &str, options: &[&str]| {
        let mut perpok = base.tool("perpok");
        perpok
            .env("PERP_BASE", variable)
            .current_dir(base.scratch.path().join(directory));
        RunResult::of(perpok.args(options).arg("web")).code
    };
    assert_eq!(code("nowhere", "", &["-b", "base"]), 0);
    assert_eq!(code("nowhere", "base", &["-b", ""]), 0);
    assert_eq!(code("base", "", &[]), 0);
    assert_eq!(code("nowhere", "base", &[]), 111);
    assert_eq!(code("", "base", &[]), 0);
    assert_eq!(code("", "", &[]), 111);
}

#[test]
fn with_no_daemon_the_message_names_the_base_and_how_to_choose_another() {
    let base = Base::new();
    base.service("web", SLEEP);
    for line in [
        "perpctl up web",
        "perpstat web",
        "perpls",
        "perpok web",
        "perphup",
    ] {
        let ran = base.run(line);
        ran.assert_failed(
            111,
            &format!(
                "perpd not running on {} (choose another base with",
                base.path.display()
            ),
        );
        assert!(
            ran.stderr
                .ends_with(": No such file or directory (ENOENT)\n"),
            "{ran:?}"
        );
    }
}

#[test]
fn a_client_times_out_if_the_daemon_does_not_answer() {
    let base = Base::new();
    base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.signal(Signal::SIGSTOP);
    base.run("perpstat web").assert_failed(111, "(ETIMEDOUT)");
}

#[test]
fn service_names_may_be_any_bytes_and_control_characters_are_escaped_in_output() {
    let base = Base::new();
    let latin1 = OsStr::from_bytes(b"caf\xe9");
    let service = base.service(latin1, SLEEP);
    base.service("two\nlines\x1b[2J", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&service);
    assert_eq!(fs::read(service.file("calls")).unwrap(), b"start caf\xe9\n");
    assert_eq!(
        base.tool("perpctl")
            .arg("up")
            .arg(latin1)
            .output()
            .unwrap()
            .stderr,
        b"caf\xe9: ok\n"
    );

    let listing = base.run("perpls").stdout;
    assert_eq!(listing.lines().count(), 2);
    assert_contains(&listing, r"two\x0alines\x1b[2J");
    perpd.await_log(r"two\x0alines\x1b[2J: activated");
}
