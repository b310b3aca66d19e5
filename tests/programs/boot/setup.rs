//! perp-setup. Tests that edit init's files use a scratch `/etc` in a mount namespace.

use std::fs;

use super::scratch_root::{ScratchRoot, Users};
use crate::support::{RunResult, Shell, assert_contains, mode, program};

#[test]
fn a_staged_base_never_names_the_staging_directory() {
    let sh = Shell::new();
    let line = r#"mkdir -p "st age/opt/it's"; cp "$(command -v perp-setup)" "st age/opt/it's"; umask 0
        DESTDIR="$PWD/st age" "st age/opt/it's/perp-setup" '/my base' '/my ctl'"#;
    assert_eq!(sh.run(line).code, 0);
    let base = sh.path("st age/my base");
    let modes = [
        "",
        ".boot",
        ".boot/rc.perp",
        ".boot/rc.log",
        ".boot/rlimit.conf",
    ]
    .map(|name| mode(base.join(name)));
    assert_eq!(modes, [0o755, 0o755, 0o755, 0o755, 0o644]);
    assert_eq!(
        fs::read_link(base.join(".control")).unwrap().to_str(),
        Some("/my ctl")
    );
    assert_contains(
        &sh.read("st age/my base/.boot/rc.perp"),
        r#"export PATH='/opt/it'\''s':"#,
    );

    assert_eq!(
        sh.run("DESTDIR=other PERP_BASE= PERP_CTL= perp-setup '' ''")
            .code,
        0
    );
    assert_eq!(
        fs::read_link(sh.path("other/etc/perp/.control"))
            .unwrap()
            .to_str(),
        Some("/var/run/perp")
    );
    assert_contains(
        &sh.read("other/etc/perp/.boot/rc.log"),
        "export PATH=/usr/sbin:",
    );
}

#[test]
fn a_second_run_keeps_what_is_there_and_appends_its_report() {
    let sh = Shell::new();
    sh.output(
        "echo earlier > report; PERP_CTL=ctl perp-setup 2>> report; echo edited > .boot/rc.perp",
    );
    sh.output("umask 77; perp-setup . other 2>> report; perp-setup . other 2>> report");
    assert_eq!(sh.read(".boot/rc.perp"), "edited\n");
    assert_eq!(sh.read(".boot/rc.log.new"), sh.read(".boot/rc.log"));
    assert_eq!(mode(sh.path(".boot/rc.log.new")), 0o644);
    assert_eq!(
        fs::read_link(sh.path(".control")).unwrap().to_str(),
        Some("ctl")
    );
    assert!(!sh.path("ctl").exists());
    assert_eq!(fs::read_dir(sh.path(".boot")).unwrap().count(), 6);
    assert!(sh.read("report").starts_with("earlier\nperp-setup: linked"));
    sh.run("perp-setup report/below")
        .assert_failed(1, "cannot make report/below/.boot");
}

#[test]
#[ignore = "needs mount namespaces"]
fn perpboot_is_added_once_to_rc_local_or_inittab_and_the_file_keeps_its_mode() {
    let sh = Shell::new();
    // An empty /run and /sbin hide the signs that the machine's init is systemd.
    let line =
        "mkdir -p etc; mount --bind etc /etc; mount -t tmpfs none /run; mount -t tmpfs none /sbin
        NO_INIT= perp-setup 'my base'";
    let set_up = || RunResult::of(&mut sh.isolated(line));
    let perpboot = program("perpboot");
    let base = sh.path("my base");
    let perpboot = perpboot.display();
    let base = base.display();
    set_up().assert_failed(1, "neither /etc/inittab nor /etc/rc.local");

    sh.write_with_mode("etc/rc.local", "#!/bin/sh\nexit 0\n", 0o750);
    set_up().assert_failed(0, "added perpboot to /etc/rc.local");
    let local =
        format!("#!/bin/sh\nif [ -x {perpboot} ]; then\n    {perpboot} -d '{base}'\nfi\nexit 0\n");
    set_up().assert_failed(0, "names perpboot already");

    sh.write_with_mode("etc/inittab", "id:2:initdefault:", 0o600);
    assert_eq!([set_up().code, set_up().code], [0, 0]);
    let inittab = format!("id:2:initdefault:\nPB:12345:respawn:{perpboot} -x '{base}'\n");
    assert_eq!(
        [sh.read("etc/rc.local"), sh.read("etc/inittab")],
        [local, inittab]
    );
    assert_eq!(
        [mode(sh.path("etc/rc.local")), mode(sh.path("etc/inittab"))],
        [0o750, 0o600]
    );
}

#[test]
#[ignore = "needs namespaces"]
fn perp_setup_warns_if_rc_local_may_not_start_perpboot() {
    for (script, mode, warning) in [
        (
            "exit 0\necho unreached\n",
            0o755,
            "has an exit before the new lines",
        ),
        (
            "exec 2> /tmp/log\nexec /opt/kiosk\n",
            0o755,
            "has an exec before the new lines",
        ),
        ("echo hello\n", 0o644, "only if it is executable"),
        ("# perpboot -d\n", 0o755, "names perpboot only in a comment"),
    ] {
        let root = ScratchRoot::new();
        root.sh.write_with_mode("etc/rc.local", script, mode);
        RunResult::of(&mut root.command(Users::OnlyRoot, "perp-setup")).assert_failed(0, warning);
    }
}
