//! `perpd --watch`, which notices changes to the base directory without a SIGHUP.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::{Base, Daemon, SLEEP, procfs, until};

fn watching(base: &Base) -> Daemon<'_> {
    Daemon::from(base, base.tool("perpd").arg("--watch"))
}

#[test]
fn the_sticky_bit_and_moves_in_and_out_are_seen_and_then_perpd_is_idle() {
    let base = Base::new();
    let elsewhere = Base::new();
    let web = base.service("web", SLEEP).inactive();
    let outside = elsewhere.service("db", SLEEP);
    let perpd = watching(&base);
    web.set_active(true);
    perpd.await_sleep(&web);
    web.set_active(false);
    perpd.await_log("web: deactivated");

    fs::rename(&outside.path, base.path.join("db")).unwrap();
    perpd.await_log("db: main started");
    fs::rename(base.path.join("db"), &outside.path).unwrap();
    perpd.await_log("db: deactivated");
    until(|| procfs::waits_without_timeout(perpd.pid()));
}

#[test]
fn the_target_of_a_link_is_watched_only_while_the_link_exists() {
    let base = Base::new();
    let elsewhere = Base::new();
    let web = elsewhere.service("web", SLEEP).inactive();
    symlink(".", base.path.join("itself")).unwrap();
    symlink(&web.path, base.path.join("web")).unwrap();
    let perpd = watching(&base);
    web.set_active(true);
    perpd.await_sleep(&web);

    for link in ["itself", "web"] {
        fs::remove_file(base.path.join(link)).unwrap();
    }
    perpd.await_log("web: deactivated");
    let (inotify, _) = procfs::descriptors(perpd.pid())
        .into_iter()
        .find(|(_, target)| target.ends_with("anon_inode:inotify"))
        .unwrap();
    assert_eq!(
        procfs::file(perpd.pid(), &format!("fdinfo/{inotify}"))
            .matches("inotify wd:")
            .count(),
        1
    );
    symlink(&web.path, base.path.join("again")).unwrap();
    perpd.await_log("again: main started");
}

#[test]
fn deleting_and_recreating_the_target_of_a_link_is_noticed() {
    let base = Base::new();
    let elsewhere = Base::new();
    let web = elsewhere.service("web", SLEEP);
    symlink(&web.path, base.path.join("web")).unwrap();
    let perpd = watching(&base);
    perpd.await_sleep(&web);
    fs::remove_dir_all(&web.path).unwrap();
    perpd.await_log("web: deactivated");
    perpd.await_sleep(&elsewhere.service("web", SLEEP));
}
