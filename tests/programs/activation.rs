//! Activation and deactivation by the sticky bit, scans of the base directory, and shutdown.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;

use nix::sys::signal::Signal;
use perp::client::Error;
use perp::proto::{ErrorCode, ServiceFlags, Target};

use crate::support::{Base, Daemon, SLEEP, Service, procfs, until};

const IGNORE_TERM: &str = "trap '' TERM; exec sleep 600";

#[test]
fn only_visible_sticky_directories_run() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let off = base.service("off", SLEEP).inactive();
    let hidden = base.service(".hidden", SLEEP);
    fs::write(base.path.join("file"), "").unwrap();
    fs::set_permissions(base.path.join("file"), Permissions::from_mode(0o1755)).unwrap();
    symlink("nowhere", base.path.join("dangling")).unwrap();
    symlink("loop", base.path.join("loop")).unwrap();
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    assert_eq!(perpd.status(&off), None);
    assert_eq!(perpd.status(&hidden), None);
    assert_eq!(procfs::children(perpd.pid()), [pid]);
    assert!(!perpd.log().contains("warning"), "{}", perpd.log());
}

#[test]
fn links_to_one_directory_are_one_service_under_the_first_name() {
    let base = Base::new();
    let real = base.service(".real", SLEEP);
    for name in ["b", "a"] {
        symlink(&real.path, base.path.join(name)).unwrap();
    }
    let perpd = Daemon::start(&base);
    assert_eq!(
        [perpd.await_sleep(&real)],
        procfs::children(perpd.pid())[..]
    );
    assert_eq!(real.lines("calls"), ["start a"]);
}

#[test]
fn sighup_triggers_a_scan_before_the_next_request_is_answered() {
    let base = Base::new();
    let perpd = Daemon::start(&base);
    for round in 0..10 {
        let web = base.service(round.to_string(), SLEEP);
        assert_eq!(perpd.status(&web), None);
        perpd.rescan();
        assert!(perpd.status(&web).unwrap().main.pid.is_some());
    }
}

#[test]
fn autoscan_needs_no_signal() {
    let base = Base::new();
    let perpd = Daemon::from(&base, base.tool("perpd").arg("-a1"));
    let web = base.service(".draft", SLEEP);
    let web = rename(web, "web");
    perpd.await_sleep(&web);
    web.set_active(false);
    until(|| perpd.status(&web).is_none());
}

fn rename(service: Service, name: &str) -> Service {
    let path = service.path.with_file_name(name);
    fs::rename(&service.path, &path).unwrap();
    Service { path }
}

#[test]
fn renaming_a_directory_renames_its_service_without_a_restart() {
    let base = Base::new();
    let old = base.service("old", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&old);
    let name = "n".repeat(255);
    let new = rename(old, &name);
    perpd.rescan();
    assert_eq!(perpd.await_sleep(&new), pid);
    perpd.send_command(&new, 'k');
    assert_eq!(
        new.await_lines("calls", 2)[1],
        format!("reset {name} signal 9 SIGKILL")
    );
}

#[test]
fn a_directory_deleted_and_made_again_is_a_new_service() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let old = perpd.await_sleep(&web);
    fs::remove_dir_all(&web.path).unwrap();
    let web = base.service("web", SLEEP);
    perpd.rescan();
    assert_ne!(perpd.await_sleep(&web), old);
    perpd.await_log("web: deactivated");
    assert!(!procfs::is_alive(old));
    assert_eq!(web.lines("calls"), ["start web"]);
}

#[test]
fn a_base_that_cannot_be_read_deactivates_nothing() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    base.chown_to_unprivileged_user();
    let perpd = Daemon::from(&base, &mut base.unprivileged_tool("perpd"));
    let pid = perpd.await_sleep(&web);
    fs::set_permissions(&base.path, Permissions::from_mode(0o311)).unwrap();
    perpd.rescan();
    let status = perpd.status(&web).unwrap();
    fs::set_permissions(&base.path, Permissions::from_mode(0o755)).unwrap();
    assert_eq!(status.flags, ServiceFlags::ACTIVE);
    assert_eq!(status.main.pid, Some(pid));
    perpd.await_log("cannot read the base directory: Permission denied (EACCES)");
}

#[test]
fn a_deactivating_service_refuses_up_accepts_kill_and_restarts_if_reactivated() {
    let base = Base::new();
    let web = base.service("web", IGNORE_TERM);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    web.set_active(false);
    perpd.rescan();
    assert_eq!(perpd.status(&web).unwrap().flags, ServiceFlags::CULL);
    assert!(matches!(
        perpd.try_send_command(&web, 'u', Target::MAIN),
        Err(Error::Refused(ErrorCode::EBUSY))
    ));

    web.set_active(true);
    perpd.rescan();
    assert_eq!(
        perpd.status(&web).unwrap().flags,
        ServiceFlags::ACTIVE | ServiceFlags::CULL | ServiceFlags::CYCLE
    );
    perpd.send_command(&web, 'k');
    assert_eq!(
        web.await_lines("calls", 3),
        ["start web", "reset web signal 9 SIGKILL", "start web"]
    );
    assert_eq!(perpd.status(&web).unwrap().flags, ServiceFlags::ACTIVE);
}

#[test]
fn repeated_activation_and_deactivation_leaks_no_descriptor() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged().inactive();
    let perpd = Daemon::start(&base);
    let idle_descriptors = || {
        until(|| procfs::waits_without_timeout(perpd.pid()));
        procfs::descriptors(perpd.pid())
    };
    let before = idle_descriptors();
    for active in [true, false].repeat(5) {
        web.set_active(active);
        perpd.rescan();
        until(|| perpd.status(&web).is_some() == active);
    }
    assert_eq!(idle_descriptors(), before);
}

#[test]
fn during_shutdown_perpd_answers_clients_and_exits_after_the_last_reset_script() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let base = Base::new();
        let stubborn = base.service("stubborn", IGNORE_TERM);
        let web = base.service("web", SLEEP);
        let mut perpd = Daemon::start(&base);
        perpd.await_sleep(&stubborn);
        perpd.await_sleep(&web);
        perpd.signal(signal);
        until(|| perpd.status(&web).is_none());
        perpd.rescan();
        assert_eq!(perpd.status(&web), None);
        perpd.send_command(&stubborn, 'k');
        perpd.await_exit();
        assert_eq!(
            web.lines("calls"),
            ["start web", "reset web signal 15 SIGTERM"]
        );
        assert_eq!(
            stubborn.lines("calls"),
            ["start stubborn", "reset stubborn signal 9 SIGKILL"]
        );
    }
}

#[test]
fn a_service_that_was_paused_as_a_group_can_be_shut_down() {
    let base = Base::new();
    let waits_for_child =
        "trap 'echo > told' TERM\nsh -c 'echo > ready; until [ -e go ]; do sleep 0.05; done'";
    let web = base.service("web", waits_for_child);
    let mut perpd = Daemon::start(&base);
    web.await_lines("ready", 1);
    assert_eq!(base.run("perpctl -g pause web").code, 0);
    web.touch("go");
    perpd.shut_down();
    assert_eq!(web.lines("calls").len(), 2);
}

#[test]
fn continuous_sighups_block_neither_restarts_nor_clients() {
    let base = Base::new();
    let crashing = base.service("crashing", "exit 1");
    // These files slow each scan down, so that the next SIGHUP arrives before the scan ends.
    for number in 0..5000 {
        fs::write(base.path.join(number.to_string()), "").unwrap();
    }
    let perpd = Daemon::start(&base);
    thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            crashing.await_lines("calls", 5);
            base.run("perpok crashing").code
        });
        while !watcher.is_finished() {
            perpd.rescan();
            thread::yield_now();
        }
        assert_eq!(watcher.join().unwrap(), 0);
    });
}
