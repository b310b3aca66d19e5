//! The `.control` directory: its modes, its lock, and how perpd recreates it.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use nix::unistd::Gid;

use crate::support::{Base, Daemon, RunResult, SLEEP, mode, read, until};

fn modes(base: &Base) -> [u32; 3] {
    [".control", ".control/perpd.pid", ".control/perpd.sock"].map(|name| mode(base.path.join(name)))
}

#[test]
fn the_modes_do_not_depend_on_the_umask() {
    for umask in ["000", "177"] {
        let base = Base::new();
        let perpd = Daemon::from(&base, &mut base.perpd_after(&format!("umask {umask}")));
        assert_eq!(modes(&base), [0o700, 0o644, 0o700]);
        assert_eq!(
            read(base.path.join(".control/perpd.pid")),
            format!("{}\n", perpd.pid())
        );
    }
}

#[test]
fn only_the_group_option_gives_a_group_access_to_the_socket() {
    let base = Base::new();
    let _perpd = Daemon::start(&base);
    assert_eq!(modes(&base), [0o700, 0o644, 0o700]);

    let base = Base::new();
    let option = format!("-g{}", Gid::effective());
    let _perpd = Daemon::from(&base, base.tool("perpd").arg(option));
    assert_eq!(modes(&base), [0o710, 0o644, 0o770]);
}

#[test]
#[ignore = "needs root"]
fn as_root_another_user_cannot_connect_by_default() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    RunResult::of(base.unprivileged_tool("perpok").arg("web"))
        .assert_failed(111, "Permission denied (EACCES)");
}

#[test]
#[ignore = "needs root"]
fn as_root_a_member_of_the_chosen_group_can_connect() {
    let base = Base::new();
    base.service("web", SLEEP);
    // `unprivileged_tool` runs its program in group 65534.
    let _perpd = Daemon::from(&base, base.tool("perpd").arg("-g65534"));
    assert_eq!(modes(&base), [0o710, 0o644, 0o770]);
    let ran = RunResult::of(base.unprivileged_tool("perpok").arg("web"));
    assert_eq!(ran, RunResult::new(0, "", ""));
}

#[test]
fn a_second_perpd_is_refused_and_changes_nothing() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    // A scan checks the pid file, and must not release the lock while doing so.
    perpd.rescan();
    perpd.status(&web);
    base.run("perpd").assert_failed(
        111,
        &format!("another perpd (pid {}) holds the lock", perpd.pid()),
    );
    assert_eq!(
        read(base.path.join(".control/perpd.pid")),
        format!("{}\n", perpd.pid())
    );
    assert_eq!(perpd.await_sleep(&web), pid);
    assert_eq!(web.lines("calls").len(), 1);
}

#[test]
fn stale_files_are_replaced_and_an_existing_directory_keeps_its_mode() {
    let base = Base::new();
    Daemon::start(&base).shut_down();
    fs::write(
        base.path.join(".control/perpd.pid"),
        "a stale line, longer than any pid\n",
    )
    .unwrap();
    fs::set_permissions(base.path.join(".control"), Permissions::from_mode(0o755)).unwrap();
    let perpd = Daemon::start(&base);
    assert_eq!(modes(&base), [0o755, 0o644, 0o700]);
    assert_eq!(
        read(base.path.join(".control/perpd.pid")),
        format!("{}\n", perpd.pid())
    );
}

#[test]
fn the_target_of_a_dangling_control_link_is_created() {
    let base = Base::new();
    symlink("../run", base.path.join(".control")).unwrap();
    let _perpd = Daemon::start(&base);
    assert!(base.scratch.path().join("run/perpd.sock").exists());
}

#[test]
fn a_scan_recreates_a_deleted_control_directory() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    fs::remove_dir_all(base.path.join(".control")).unwrap();
    perpd.rescan();
    until(|| base.run("perpok web").code == 0);
    assert_eq!(base.run("perphup").code, 0);
    assert_eq!(modes(&base), [0o700, 0o644, 0o700]);
    assert_eq!(perpd.await_sleep(&web), pid);
}

#[test]
fn a_base_too_long_for_a_socket_address_works() {
    let base = Base::at(["d".repeat(200), "e".repeat(200)].join("/"));
    let web = base.service("web", SLEEP);
    Daemon::start(&base).await_sleep(&web);
}

#[test]
fn perpd_names_the_cause_when_it_cannot_start() {
    let base = Base::new();
    base.run("perpd nowhere")
        .assert_failed(111, "nowhere: No such file or directory (ENOENT)\n");
    base.run("perpd -g no-such-group")
        .assert_failed(100, "there is no group 'no-such-group'");
    fs::write(base.path.join(".control"), "").unwrap();
    base.run("perpd").assert_failed(
        111,
        "cannot open .control/perpd.pid: Not a directory (ENOTDIR)\n",
    );
}
