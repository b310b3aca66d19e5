//! `ready = notify`, and which processes may send to the notify socket.

use std::io::{IoSlice, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsRawFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::process::Command;

use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg, setsockopt, sockopt};
use perp::proto::Pid;

use super::{NOTIFY, dependent_of};
use crate::support::{
    Base, Daemon, GATE, RunResult, SLEEP, Service, TEST_TIMEOUT, assert_root, procfs, suspend,
    uninterrupted, until,
};

/// Connects to a service's notify socket from the test process, which is unrelated to any service.
fn connect_to_notify_socket(main: Pid) -> UnixDatagram {
    let name = procfs::variable(main, "NOTIFY_SOCKET").unwrap();
    let socket = UnixDatagram::unbound().unwrap();
    socket
        .connect_addr(&SocketAddr::from_abstract_name(&name[1..]).unwrap())
        .unwrap();
    socket
}

fn send_descriptors(socket: &UnixDatagram, descriptors: &[RawFd]) {
    let message = [IoSlice::new(b"READY=1")];
    let rights = [ControlMessage::ScmRights(descriptors)];
    sendmsg::<()>(
        socket.as_raw_fd(),
        &message,
        &rights,
        MsgFlags::empty(),
        None,
    )
    .unwrap();
}

#[test]
fn ready_counts_from_main_from_a_child_and_from_a_descendant_in_another_session() {
    let base = Base::new();
    let starts = [
        format!("exec {NOTIFY} READY=1 sleep 600"),
        format!("{NOTIFY} READY=1; {SLEEP}"),
        format!("setsid -w {NOTIFY} READY=1 sh -c '{GATE}'; {SLEEP}"),
    ];
    let mut services = Vec::new();
    for (number, start) in starts.iter().enumerate() {
        let name = format!("s{number}");
        let service = base.service(&name, start).conf("ready = notify");
        services.push((service, dependent_of(&base, &name)));
    }
    let perpd = Daemon::start(&base);
    for (service, dependent) in services {
        perpd.await_sleep(&dependent);
        service.touch("go");
        procfs::await_only_standard_descriptors(perpd.await_sleep(&service));
    }
}

#[test]
fn ready_counts_from_a_child_that_exits_before_perpd_reads_it() {
    let base = Base::new();
    let db = base
        .service("db", &format!("{GATE}; {NOTIFY} READY=1; {SLEEP}"))
        .conf("ready = notify");
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    let main = perpd
        .await_status(&db, |status| status.main.pid.is_some())
        .main
        .pid
        .unwrap();
    db.await_lines("calls", 1);
    perpd.signal(Signal::SIGSTOP);
    db.touch("go");
    until(|| procfs::file(main, "comm") == "sleep\n");
    perpd.signal(Signal::SIGCONT);
    perpd.await_sleep(&web);
}

#[test]
fn the_last_status_text_is_logged_with_control_characters_escaped() {
    let base = Base::new();
    let message = r#""$(printf 'STATUS=old\nREADY=1\nSTATUS=fine \033[2J')""#;
    base.service("db", &format!("exec {NOTIFY} {message} sleep 600"))
        .conf("ready = notify");
    Daemon::start(&base).await_log(r"db: up: main is ready (its status: fine \x1b[2J)");
}

#[test]
#[ignore = "needs root for a second user"]
fn as_root_ready_counts_after_main_has_dropped_privileges() {
    assert_root();
    let base = Base::new();
    let setpriv = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    base.service("db", &format!("exec {setpriv} {NOTIFY} READY=1 sleep 600"))
        .conf("ready = notify");
    Daemon::start(&base).await_log("db: up");
}

#[test]
fn an_unrelated_process_is_ignored_and_its_descriptors_are_closed() {
    let base = Base::new();
    let db = base.service("db", SLEEP).conf("ready = notify");
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    let socket = connect_to_notify_socket(perpd.await_sleep(&db));
    let (mut kept, sent) = UnixStream::pair().unwrap();
    send_descriptors(&socket, &[sent.as_raw_fd(); 20]);
    drop(sent);
    kept.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
    assert_eq!(uninterrupted(|| kept.read(&mut [0])), 0);

    // Send more messages than the socket queues, and than perpd reads in one event loop iteration.
    for message in [&b"READY=1"[..], b"", &[0xff; 5000]].repeat(400) {
        socket.send(message).unwrap();
    }
    until(|| procfs::waits_without_timeout(perpd.pid()));
    assert_eq!(perpd.status(&web).unwrap().main.pid, None);
    perpd.await_log(&format!(
        "db: ignoring a notification from pid {}",
        std::process::id()
    ));
    perpd.assert_logged("ignoring", 1);
}

/// Makes the shell `sender` send READY=1 for a service and exit while perpd is suspended, so that
/// perpd knows nothing about the sender but its user.
fn notify_and_exit(perpd: &Daemon, service: &Service, mut sender: Command) {
    let name = procfs::variable(perpd.await_sleep(service), "NOTIFY_SOCKET").unwrap();
    perpd.signal(Signal::SIGSTOP);
    sender
        .args(["-c", &format!("{NOTIFY} READY=1")])
        .env("NOTIFY_SOCKET", name);
    assert_eq!(RunResult::of(&mut sender).code, 0);
    perpd.signal(Signal::SIGCONT);
}

#[test]
fn ready_counts_from_an_exited_sender_of_the_same_user() {
    let base = Base::new();
    let db = base.service("db", SLEEP).conf("ready = notify");
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    notify_and_exit(&perpd, &db, base.command("sh"));
    perpd.await_sleep(&web);
}

#[test]
#[ignore = "needs root for a second user"]
fn as_root_ready_is_ignored_from_an_exited_sender_of_another_user() {
    assert_root();
    let base = Base::new();
    let db = base.service("db", SLEEP).conf("ready = notify");
    let web = dependent_of(&base, "db");
    let perpd = Daemon::start(&base);
    notify_and_exit(&perpd, &db, base.unprivileged("sh"));
    perpd.await_log("db: ignoring a notification");
    assert_eq!(perpd.status(&web).unwrap().main.pid, None);
}

#[test]
fn the_status_that_main_sends_as_it_ends_is_not_lost() {
    let base = Base::new();
    let db = base.service("db", &format!("{GATE}; exec {NOTIFY} STATUS=why false"));
    let db = db.conf("ready = notify\nrestart = never");
    let perpd = Daemon::start(&base);
    db.await_lines("calls", 1);
    let main = perpd.status(&db).unwrap().main.pid.unwrap();
    perpd.signal(Signal::SIGSTOP);
    db.touch("go");
    until(|| !procfs::is_alive(main));
    perpd.signal(Signal::SIGCONT);
    perpd.await_log("db: failed: main exited 1 (its status: why)");
}

#[test]
fn a_descriptor_that_is_slow_to_close_does_not_hold_perpd_up() {
    let base = Base::new();
    let db = base.service("db", SLEEP).conf("ready = notify");
    let perpd = Daemon::start(&base);
    let socket = connect_to_notify_socket(perpd.await_sleep(&db));
    let never_reads = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut slow = TcpStream::connect(never_reads.local_addr().unwrap()).unwrap();
    slow.set_nonblocking(true).unwrap();
    while slow.write(&[0; 1 << 16]).is_ok() {}
    setsockopt(
        &slow,
        sockopt::Linger,
        &libc::linger {
            l_onoff: 1,
            l_linger: 600,
        },
    )
    .unwrap();

    // Suspend perpd until the message holds the last reference, so that perpd's close is the slow one.
    suspend(perpd.pid());
    send_descriptors(&socket, &[slow.as_raw_fd()]);
    drop(slow);
    perpd.signal(Signal::SIGCONT);
    perpd.await_log("db: ignoring a notification");
}
