//! perpsense's socket file, its limit on clients, and clients that do not read.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;

use nix::sys::signal::Signal;
use nix::unistd::{getegid, geteuid};

use super::{Client, launch, request, socket_of, start};
use crate::support::{Base, Daemon, RunResult, SLEEP, mode, procfs, read, until};

#[test]
#[ignore = "needs root"]
fn the_socket_refuses_another_user_as_root() {
    assert!(geteuid().is_root(), "only root can act as a second user");
    let base = Base::new();
    let (_server, _) = start(&base);
    RunResult::of(
        base.unprivileged_tool("perpsense")
            .args(["--ask", "discovery"]),
    )
    .assert_failed(111, "(EACCES)");
}

#[test]
fn the_socket_is_private_unless_a_group_is_given() {
    let base = Base::new();
    let (mut server, _) = start(&base);
    assert_eq!(
        (mode(socket_of(&base)), mode(base.path.join(".control"))),
        (0o700, 0o700)
    );
    server.terminate();
    fs::remove_dir(base.path.join(".control")).unwrap();

    let group = if geteuid().is_root() {
        65534
    } else {
        getegid().as_raw()
    };
    let _server = launch(&base, &["-g", &group.to_string()]);
    Client::connect(&socket_of(&base));
    assert_eq!(
        (
            mode(socket_of(&base)),
            fs::metadata(socket_of(&base)).unwrap().gid()
        ),
        (0o770, group)
    );
    assert_eq!(
        RunResult::of(
            base.unprivileged_tool("perpsense")
                .args(["--ask", "discovery"])
        ),
        RunResult::new(0, "", "")
    );
}

#[test]
fn perpsense_replaces_a_stale_socket_but_not_a_live_one_or_a_file() {
    let base = Base::new();
    let socket = base.scratch.path().join("feed");
    let file = base.scratch.path().join("notes");
    let mut first = launch(&base, &["-b", "base", "feed"]);
    let mut client = Client::connect(&socket);
    base.run("perpsense feed")
        .assert_failed(111, "(EADDRINUSE)");
    assert_eq!(client.sensors(), []);
    first.signal(Signal::SIGKILL);
    first.await_exit();
    let second = launch(&base, &["feed"]);
    assert_eq!(Client::connect(&socket).sensors(), []);

    fs::remove_file(&socket).unwrap();
    second.signal(Signal::SIGHUP);
    assert_eq!(Client::connect(&socket).sensors(), []);

    fs::write(&file, "precious").unwrap();
    base.run("perpsense notes").assert_failed(111, "(EEXIST)");
    assert_eq!(fs::read(&file).unwrap(), b"precious");
}

#[test]
fn a_client_beyond_the_limit_is_closed_and_the_others_are_still_served() {
    let base = Base::new();
    let (_server, first) = start(&base);
    let mut clients: Vec<_> = (1..128)
        .map(|_| Client::connect(&socket_of(&base)))
        .chain([first])
        .collect();
    Client::connect(&socket_of(&base)).assert_closed();
    base.run("perpsense --ask discovery")
        .assert_failed(111, "too many clients");
    for client in &mut clients {
        assert_eq!(client.sensors(), []);
    }
    clients.pop();
    until(|| base.run("perpsense --ask discovery").code == 0);
}

#[test]
fn a_client_that_never_reads_costs_little_and_loses_nothing() {
    let base = Base::new();
    let model = base.service("web", SLEEP).with("flag.down");
    for copy in &base.copies(&model, 500) {
        copy.touch("flag.down");
    }
    let _perpd = Daemon::start(&base);
    let (server, mut other) = start(&base);
    until(|| other.sensors().len() == 501);
    let before = procfs::private_kilobytes(server.pid());
    let mut non_reader = Client::connect(&socket_of(&base));
    let line = request("discovery", "*");
    let mut stream = non_reader.0.get_ref();
    stream.set_nonblocking(true).unwrap();
    let mut asked = 0;
    while stream.write(line.as_bytes()).is_ok() {
        asked += 1;
        assert_eq!(other.send_command("on", "web"), "on");
    }
    assert!(
        asked > 100 && procfs::private_kilobytes(server.pid()) < before + 500,
        "{asked}"
    );
    stream.set_nonblocking(false).unwrap();
    let first = non_reader.line();
    assert_eq!(first.matches("copy").count(), 500);
    for _ in 1..asked {
        assert!(non_reader.line() == first);
    }
}

#[test]
#[ignore = "needs faketime"]
#[cfg(not(target_feature = "crt-static"))]
fn an_idle_client_is_closed_when_its_slot_is_needed() {
    let base = Base::new();
    let _server = crate::support::Job::start(
        base.command("faketime")
            .args(["-f", "+0 x200"])
            .arg(crate::support::program("perpsense"))
            .stderr(base.daemon_log()),
    );
    let idle: Vec<_> = (0..128)
        .map(|_| Client::connect(&socket_of(&base)))
        .collect();
    until(|| base.run("perpsense --ask discovery").code == 0);
    idle.into_iter().next().unwrap().assert_closed();
}

#[test]
fn perpsense_follows_a_recreated_base_and_leaves_the_control_directory_to_perpd() {
    let base = Base::new();
    let (server, _) = start(&base);
    fs::remove_dir_all(&base.path).unwrap();
    fs::create_dir(&base.path).unwrap();
    server.signal(Signal::SIGHUP);
    until(|| read(base.scratch.path().join("perpd.log")).contains("cannot make the socket"));
    assert!(!base.path.join(".control").exists());
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    server.signal(Signal::SIGHUP);
    let mut client = Client::connect(&socket_of(&base));
    until(|| client.uuid("web").is_some());
}
