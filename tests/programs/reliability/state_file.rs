//! The state file, `.control/perpd.state`: when perpd writes it, and when perpd refuses to trust it.

use std::fs::{self, Permissions};
use std::ops::Range;
use std::os::unix::fs::{PermissionsExt, chown, symlink};
use std::path::Path;

use super::state_file;
use crate::support::{
    Base, Daemon, NOTIFY, RunResult, SLEEP, Shell, assert_root, mode, procfs, read, until,
};

#[test]
fn the_state_file_is_private_written_only_on_change_recreated_and_removed_at_shutdown() {
    let base = Base::new();
    let chatter = format!(
        "{NOTIFY} READY=1; while :; do {NOTIFY} \"WATCHDOG=1\nSTATUS=$(date +%N)\" && echo >> beats; done"
    );
    let web = base
        .service("web", &chatter)
        .conf("ready = notify\nwatchdog = 1h\ncheck-interval = 10ms");
    let web = web.script("rc.check", "echo >> checks").logged();
    let mut perpd = Daemon::start(&base);
    perpd.await_log("web: up");
    let snapshot = || {
        (
            perpd.status(&web),
            fs::metadata(state_file(&base)).unwrap().modified().unwrap(),
            fs::read(state_file(&base)).unwrap(),
        )
    };
    let before = snapshot();
    let main = perpd.status(&web).unwrap().main.pid;
    perpd.rescan();
    for file in ["beats", "checks"] {
        web.await_lines(file, web.lines(file).len() + 5);
    }
    assert!(snapshot() == before);
    assert_eq!(mode(state_file(&base)), 0o600);

    fs::remove_dir_all(base.path.join(".control")).unwrap();
    perpd.rescan();
    until(|| state_file(&base).exists());
    perpd.crash();
    perpd = Daemon::start(&base);
    assert_eq!(perpd.status(&web).unwrap().main.pid, main);
    perpd.shut_down();
    assert_eq!(fs::read_dir(base.path.join(".control")).unwrap().count(), 2);
}

#[test]
fn no_adopt_neither_reads_nor_leaves_a_state_file() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::from(&base, base.tool("perpd").args(["--no-adopt", "--adopt"]));
    let first = perpd.await_sleep(&web);
    assert!(state_file(&base).exists());
    perpd.crash();
    let perpd = Daemon::from(&base, base.tool("perpd").arg("--no-adopt"));
    assert_ne!(perpd.await_sleep(&web), first);
    assert_eq!(base.run("perpctl reexec").code, 0);
    assert!(!state_file(&base).exists());
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Flips a bit in the first frame, which begins with the boot id and the PID namespace, and fixes
/// the frame's checksum.
fn flip_origin_bit(path: &Path, offset: usize) {
    const CHECKSUM: Range<usize> = 20..28;
    const LENGTH: Range<usize> = 28..32;
    const CONTENT_START: usize = 32;
    edit(path, |bytes| {
        bytes[CONTENT_START + offset] ^= 1;
        let length = u32::from_le_bytes(bytes[LENGTH].try_into().unwrap()) as usize;
        // The checksum is the 64-bit FNV-1a hash of the content.
        let mut sum = 0xcbf2_9ce4_8422_2325_u64;
        for &byte in &bytes[CONTENT_START..][..length] {
            sum = (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
        bytes[CHECKSUM].copy_from_slice(&sum.to_le_bytes());
    });
}

/// A change to the state file at the given path.
type Damage = fn(&Path);

/// Crashes perpd and damages its state file. The next perpd must log `warning`, start the service
/// again, and leave the old main process alone.
fn assert_ignored_after(damage: Damage, warning: &str) {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    perpd.crash();
    damage(&state_file(&base));
    let mut perpd = Daemon::start(&base);
    assert_ne!(perpd.await_sleep(&web), first, "{warning}");
    perpd.await_log(&format!("ignoring .control/perpd.state: {warning}"));
    perpd.shut_down();
    assert_eq!(base.scripts(), [first]);
}

#[test]
fn a_damaged_or_foreign_state_file_is_ignored_with_a_warning_and_nothing_is_signalled() {
    let cases: Vec<(Damage, &str)> = vec![
        (|path| edit(path, Vec::clear), "it is cut short"),
        (
            |path| edit(path, |bytes| _ = bytes.pop()),
            "it is cut short",
        ),
        (
            |path| {
                edit(path, |bytes| {
                    for byte in bytes {
                        if *byte == b'w' {
                            *byte = b'x';
                        }
                    }
                })
            },
            "it is garbled",
        ),
        (
            |path| edit(path, |bytes| bytes[8] = 99),
            "it is of version 99",
        ),
        (|path| flip_origin_bit(path, 1), "it is from another boot"),
        (
            |path| flip_origin_bit(path, 39),
            "it is from another PID namespace",
        ),
        (
            |path| {
                fs::copy(path, path.with_extension("x")).unwrap();
                fs::rename(path.with_extension("x"), path).unwrap();
            },
            "it is a copy",
        ),
        (
            |path| fs::set_permissions(path, Permissions::from_mode(0o660)).unwrap(),
            "it is another user's, or",
        ),
        (
            |path| {
                fs::rename(path, path.with_extension("x")).unwrap();
                symlink("perpd.x", path).unwrap();
            },
            "cannot open it",
        ),
        (
            |path| {
                fs::remove_file(path).unwrap();
                nix::unistd::mkfifo(path, nix::sys::stat::Mode::S_IRWXU).unwrap();
            },
            "it is not a regular file",
        ),
    ];
    for (damage, warning) in cases {
        assert_ignored_after(damage, warning);
    }
}

#[test]
#[ignore = "needs root to change the owner of a file"]
fn as_root_the_state_file_of_another_user_is_ignored() {
    assert_root();
    assert_ignored_after(
        |path| chown(path, Some(65534), None).unwrap(),
        "it is another user's",
    );
}

#[test]
fn the_state_file_of_a_running_perpd_keeps_another_from_starting() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let first = Daemon::start(&base);
    let main = first.await_sleep(&web);
    fs::remove_file(base.path.join(".control/perpd.pid")).unwrap();
    base.run("perpd")
        .assert_failed(111, "though it has lost its lock");
    assert_eq!((web.starts(), procfs::is_alive(main)), (1, true));
}

/// Crashes perpd, kills the main process, and gives its pid to an unrelated process, which must be
/// left alone. The shell code `before` runs after the crash, and `after` once the pid is reused.
/// Returns the arguments that the reset script got.
fn reuse_pid_of_main(before: &str, after: &str) -> String {
    let sh = Shell::new();
    sh.base
        .service("web", &format!("echo $$ >> pids; {SLEEP}"))
        .conf("kill = group\nrestart-delay = 0");
    sh.write(
            "script",
            format!(
                "start() {{ perpd 2>> log & perpd=$!; until perpok web 2> /dev/null; do sleep 0.02; done; }}
            start; until [ -s web/pids ]; do sleep 0.02; done; read main < web/pids
            kill -9 $perpd; wait $perpd || :
            {before}
            kill -9 $main; while [ -e /proc/$main ]; do sleep 0.02; done; sleep 0.02
            echo $((main - 1)) > /proc/sys/kernel/ns_last_pid; setsid sleep 600 &
            [ $! = $main ]; until grep -q '^NSsid:.'$main /proc/$main/status; do sleep 0.02; done
            {after}
            until [ $(wc -l < web/pids) -ge 2 ]; do sleep 0.02; done
            kill $perpd; wait $perpd; grep State: /proc/$main/status"
            ),
        );
    let ran = RunResult::of(&mut sh.isolated("exec timeout -s KILL 60 unshare --pid --fork --kill-child --mount-proc sh -e script 2> /dev/null"));
    assert_eq!(
        ran,
        RunResult::new(0, "State:\tS (sleeping)\n", ""),
        "{}",
        sh.read("log")
    );
    sh.read("web/calls").lines().nth(1).unwrap().to_owned()
}

#[test]
#[ignore = "needs PID namespaces"]
fn a_pid_that_was_reused_while_no_perpd_ran_is_neither_adopted_nor_signalled() {
    let reset = reuse_pid_of_main(":", "perpd 2>> log & perpd=$!");
    assert_eq!(reset, "reset web exit 255");
}

#[test]
#[ignore = "needs PID namespaces"]
fn a_pid_that_was_reused_after_adoption_is_not_signalled() {
    let reset = reuse_pid_of_main(
        "start; kill -STOP $perpd",
        "perpctl k web & sleep 0.1; kill -CONT $perpd",
    );
    // Since Linux 6.15, a pidfd keeps the exit status of a process that another parent has reaped.
    // On older kernels the status is unknown, which perpd reports as 255.
    let expected = if kernel_version() >= [6, 15] {
        "reset web signal 9 SIGKILL"
    } else {
        "reset web exit 255"
    };
    assert_eq!(reset, expected);
}

/// Returns the major and minor version of the running kernel.
fn kernel_version() -> [u32; 2] {
    let release = read("/proc/sys/kernel/osrelease");
    let mut numbers = release.split(|c: char| !c.is_ascii_digit());
    let major = numbers.next().unwrap().parse().unwrap();
    let minor = numbers.next().unwrap().parse().unwrap();
    [major, minor]
}
