//! runcap's command line, `--open`, the library, and the shipped example.

use std::io::{ErrorKind, Write, read_to_string};
use std::os::unix::process::CommandExt;
use std::path::Path;

use nix::sys::signal::Signal;
use perp::capability::Broker;
use perp::proto::Pid;

use crate::support::{Daemon, Job, RunResult, Shell, procfs, read, source, until, wait_for};

fn scratch() -> Shell {
    let sh = Shell::new();
    sh.output("mkdir -p root/d; echo one > root/a; echo two > root/d/b");
    sh
}

#[test]
fn runcap_executes_the_program_and_the_broker_closes_inherited_descriptors() {
    let sh = scratch();
    let root = sh.path("root").display().to_string();
    let mut job = sh.start(&format!("runcap --root {root} sleep 600 7< root/a > out"));
    until(|| procfs::file(job.pid(), "comm") == "sleep\n");
    assert_eq!(
        procfs::variable(job.pid(), "PLASH_CAPS").unwrap(),
        "fs_op;conn_maker;fs_op_maker;union_dir_maker;fab_dir_maker"
    );
    let socket = procfs::variable(job.pid(), "PLASH_COMM_FD")
        .unwrap()
        .parse()
        .unwrap();
    let files = procfs::descriptors(job.pid());
    assert!(
        files[&socket].to_str().unwrap().starts_with("socket:") && files[&7].ends_with("a"),
        "{files:?}"
    );
    assert!(
        !files.values().any(|file| file.ends_with("root")),
        "{files:?}"
    );
    let broker = procfs::children(job.pid())[0];
    until(|| {
        !procfs::descriptors(broker)
            .values()
            .any(|file| file.ends_with("a") || file.ends_with("out"))
    });
    job.signal(Signal::SIGKILL);
    job.await_exit();
    until(|| !procfs::is_alive(broker));
}

#[test]
fn open_puts_files_on_any_numbers_and_keeps_the_connection() {
    let sh = scratch();
    let run = |line: &str| sh.output(&format!("runcap --root root --read-only runcap {line}"));
    assert_eq!(run("--open 0:/a cat"), "one\n");
    assert_eq!(
        run("--open 4:/a --open 3:d/b 5:a sh -c 'cat <&3; cat <&4; cat <&5'"),
        "two\none\none\n"
    );
    let clash = "--open 3:/a sh -c 'exec runcap --open $PLASH_COMM_FD:/a runcap --open 0:/d/b cat - /dev/fd/$PLASH_COMM_FD'";
    assert_eq!(run(clash), "two\none\n");
    assert_eq!(
        run("--open 3:/a ls /proc/self/fd").lines().count(),
        sh.output("ls /proc/self/fd").lines().count() + 2
    );
}

#[test]
fn the_broker_outlasts_a_signal_to_the_programs_group() {
    let sh = scratch();
    sh.script(
        "server",
        "trap 'exec runcap --open 0:/a cat' TERM; echo ready; while :; do sleep 0.02; done",
    );
    let mut job = Job::start(
        sh.command("exec runcap --root root ./server > out 2> err")
            .process_group(0),
    );
    sh.await_text("out", "ready");
    job.signal_group(Signal::SIGTERM);
    assert_eq!(
        (job.await_exit().code(), sh.read("out")),
        (Some(0), "ready\none\n".into())
    );
}

#[test]
fn each_usage_or_setup_error_has_its_message_and_exit_code() {
    let sh = scratch();
    for (line, code, cause) in [
        ("true", 100, "either --root or --open"),
        ("--root root", 100, "no program was named"),
        ("--read-only true", 100, "need --root"),
        (
            "--root root --open 3:/a true",
            100,
            "--open is for a second runcap",
        ),
        ("--root root --exec a/b=sh true", 100, "is not NAME=PROGRAM"),
        ("--open x:/a true", 100, "'x:/a' is not FD:PATH"),
        (
            "--root root --exec a=./none true",
            111,
            "there is no program './none'",
        ),
        (
            "--root root/a true",
            111,
            "cannot serve root/a: Not a directory",
        ),
        ("--root root none", 111, "cannot find 'none'"),
        (
            "--open 3:/a true",
            111,
            "there is no broker: PLASH_COMM_FD is not set",
        ),
        (
            "--root root env PLASH_COMM_FD=9 runcap --open 3:/a true",
            111,
            "descriptor 9 is no connection",
        ),
        (
            "--root root env PLASH_CAPS=a runcap --open 3:/a true",
            111,
            "has no fs_op",
        ),
        (
            "--root root runcap --open 3:/none true",
            111,
            "cannot have /none opened by the broker: No such file",
        ),
        ("--root root runcap --open 3:/d true", 111, "(EISDIR)"),
        (
            "--root root runcap --open 2000000000:/a true",
            111,
            "cannot use descriptor 2000000000",
        ),
    ] {
        sh.run(&format!("runcap {line}")).assert_failed(code, cause);
    }
}

/// The test executes itself a second time under a broker, and that second run uses the library.
#[test]
fn the_library_opens_creates_and_lists() {
    let Ok(mut broker) = Broker::inherited() else {
        assert_eq!(Broker::inherited().unwrap_err().kind(), ErrorKind::NotFound);
        let sh = scratch();
        let tests = std::env::current_exe().unwrap();
        assert_eq!(
            sh.run(&format!(
                "runcap --root root '{}' the_library_opens_creates_and_lists",
                tests.display()
            ))
            .code,
            0
        );
        return assert_eq!(sh.read("root/d/new"), "made");
    };
    assert_eq!(read_to_string(broker.open("/a").unwrap()).unwrap(), "one\n");
    // Each open of a directory also returns an object. This loop would exceed the limit on
    // references if the library did not release them.
    for _ in 0..1100 {
        assert_eq!(
            broker.open("/d").unwrap_err().kind(),
            ErrorKind::IsADirectory
        );
    }
    assert_eq!(
        broker.open("/none").unwrap_err().kind(),
        ErrorKind::NotFound
    );
    assert_eq!(
        broker.open("x".repeat(1 << 21)).unwrap_err().raw_os_error(),
        Some(libc::ENAMETOOLONG)
    );
    drop(broker);
    let mut broker = Broker::inherited().unwrap();
    assert_eq!(broker.list("/d").unwrap(), ["b"]);
    broker
        .open_with("/d/new", libc::O_WRONLY | libc::O_CREAT, 0o600)
        .unwrap()
        .write_all(b"made")
        .unwrap();
}

#[test]
fn the_shipped_server_reopens_its_key_on_sighup() {
    // Only root can change its user.
    let script = read(source("contrib/services/keyholder/rc.main")).replace("runuid nobody", "");
    run_keyholder(&script, |_, _, _| {});
}

#[test]
#[ignore = "needs root"]
fn as_root_the_shipped_server_reopens_a_key_that_its_user_may_not_read() {
    let script = read(source("contrib/services/keyholder/rc.main"));
    run_keyholder(&script, |sh, server, key| {
        assert_eq!(
            procfs::status(server, "Uid").split('\t').next(),
            Some("65534")
        );
        RunResult::of(sh.base.unprivileged("cat").arg(key)).assert_failed(1, "Permission denied");
    });
}

/// Runs the `keyholder` service with `script` as its `rc.main`, and checks that it reads a changed
/// key on SIGHUP. Then calls `check` with the server's pid and the key's path.
fn run_keyholder(script: &str, check: impl FnOnce(&Shell, Pid, &Path)) {
    let sh = Shell::new();
    for tool in ["runcap", "runuid"] {
        sh.base.unprivileged_tool(tool);
    }
    let service = sh
        .base
        .directory("keyholder")
        .write("rc.main", script, 0o755);
    let service = service.write(
        "server",
        read(source("contrib/services/keyholder/server")),
        0o755,
    );
    let mut command = sh.command(&format!(
        "PATH={}:$PATH; exec perpd > out",
        sh.base.scratch.path().display()
    ));
    let perpd = Daemon::from(&sh.base, &mut command);
    let sum = || {
        format!(
            "the key's checksum is {}",
            sh.output("cksum < keyholder/keys/server.key")
        )
    };
    let first = wait_for(|| Some(sh.read("out")).filter(|out| out.ends_with('\n')));
    assert_eq!(first, sum());
    sh.write_with_mode("keyholder/keys/server.key", "another", 0o600);
    perpd.send_command(&service, 'h');
    sh.await_text("out", &sum());
    let server = perpd.status(&service).unwrap().main.pid.unwrap();
    check(&sh, server, &service.file("keys/server.key"));
}
