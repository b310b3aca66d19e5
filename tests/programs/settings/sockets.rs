//! The `listen` key: perpd binds sockets, and passes them to the main process.

use std::collections::BTreeSet;
use std::fs;
use std::io::Read;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::fs::symlink;
use std::os::unix::net::{UnixListener, UnixStream};

use perp::proto::ProcessFlags;

use crate::support::{
    Base, Daemon, GATE, SLEEP, Service, TEST_TIMEOUT, procfs, read, uninterrupted, until,
};

/// A main process that appends the port of descriptor 3 to `port`, sends its pid to one client, and exits.
const SERVE_ONCE: &str = r#"exec perl -MSocket -e '
    die unless $ENV{LISTEN_PID} == $$;
    open S, "+<&=3"; open P, ">>port";
    syswrite P, unpack("x2n", getsockname S) . "\n";
    accept C, S; print C $$'"#;

fn address(service: &Service) -> SocketAddr {
    SocketAddr::from((
        [127, 0, 0, 1],
        service.await_lines("port", 1)[0].parse().unwrap(),
    ))
}

fn answer(mut stream: impl Read) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn no_connection_is_refused_between_restarts_or_while_main_is_down() {
    let base = Base::new();
    let web = base
        .service("web", SERVE_ONCE)
        .conf("listen = tcp:127.0.0.1:0\nrestart-delay = 10ms");
    let perpd = Daemon::start(&base);
    let address = address(&web);
    let pids: BTreeSet<_> = (0..20)
        .map(|_| answer(TcpStream::connect(address).unwrap()))
        .collect();
    assert_eq!(pids.len(), 20);

    perpd.send_command(&web, 'd');
    perpd.await_down(&web);
    let waiting = TcpStream::connect(address).unwrap();
    perpd.send_command(&web, 'u');
    assert!(!answer(waiting).is_empty());
}

#[test]
fn a_socket_that_main_shut_down_or_made_non_blocking_is_restored_for_the_next_start() {
    let base = Base::new();
    let damage_socket = r#"[ -e spoilt ] || exec perl -MFcntl -e 'open S, "+<&=3"; fcntl S, F_SETFL, O_NONBLOCK; shutdown S, 0; open F, ">spoilt"'"#;
    let web = base
        .service("web", &format!("{damage_socket}; {SERVE_ONCE}"))
        .conf("listen = tcp:localhost:0");
    let _perpd = Daemon::start(&base);
    assert!(!answer(TcpStream::connect(address(&web)).unwrap()).is_empty());
    assert_eq!(web.await_lines("calls", 4)[3], "reset web exit 0");
}

#[test]
fn a_udp_socket_is_passed_to_main() {
    let base = Base::new();
    let echo = SERVE_ONCE.replace(
        "accept C, S; print C $$",
        "$from = recv S, $text, 99, 0; send S, uc $text, 0, $from",
    );
    let dns = base.service("dns", &echo).conf("listen = udp:127.0.0.1:0");
    let _perpd = Daemon::start(&base);
    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut reply = [0; 2];
    client.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
    client.send_to(b"hi", address(&dns)).unwrap();
    uninterrupted(|| client.recv(&mut reply));
    assert_eq!(&reply, b"HI");
}

#[test]
fn many_sockets_arrive_in_order_from_descriptor_three_and_only_in_the_start() {
    let base = Base::new();
    let list: Vec<_> = (0..30).map(|number| format!("unix:s{number}")).collect();
    let web = base.directory("web").main(
        SLEEP,
        "echo ${LISTEN_FDS-none} > reset; [ -e /proc/$$/fd/3 ] && echo 3 >> reset",
    );
    let web = web
        .conf(&format!(
            "listen = {}\nready = fd:33\nstderr = log",
            list.join(" ")
        ))
        .logged();
    let mut perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    until(|| {
        let mut descriptors = procfs::descriptors(pid);
        // dash leaves its script open on a higher descriptor.
        descriptors.retain(|_, path| !path.ends_with("rc.main"));
        descriptors.into_keys().eq(0..=33)
    });
    assert_eq!(procfs::variable(pid, "LISTEN_FDS").unwrap(), "30");
    assert_eq!(
        procfs::variable(pid, "LISTEN_PID").unwrap(),
        pid.to_string()
    );
    let table = read("/proc/net/unix");
    let descriptors = procfs::descriptors(pid);
    for number in 0..30 {
        let inode = descriptors[&(3 + number)]
            .to_str()
            .unwrap()
            .trim_matches(|c: char| !c.is_ascii_digit());
        assert!(table.contains(&format!(" {inode} web/s{number}\n")));
    }
    perpd.shut_down();
    assert_eq!(web.lines("reset"), ["none"]);
    assert!(!web.file("s0").exists());
}

#[test]
fn connections_queue_while_main_waits_for_its_dependencies() {
    let base = Base::new();
    let db = base.service("db", SLEEP).with("flag.down");
    let web = base
        .service("web", SERVE_ONCE)
        .conf("listen = unix:socket\nneeds = db");
    let perpd = Daemon::start(&base);
    let waiting = UnixStream::connect(web.file("socket")).unwrap();
    perpd.send_command(&db, 'u');
    assert!(!answer(waiting).is_empty());
}

#[test]
fn an_address_in_use_fails_the_service_until_an_up_command() {
    let base = Base::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let web = base
        .service("web", SLEEP)
        .conf(&format!("listen = tcp:{address}"));
    let perpd = Daemon::start(&base);
    perpd.await_log(&format!(
        "web: failed: cannot listen on tcp:{address}: Address already in use (EADDRINUSE)"
    ));
    perpd.rescan();
    assert_eq!(
        perpd.status(&web).unwrap().main.flags,
        ProcessFlags::FAILING
    );
    until(|| procfs::waits_without_timeout(perpd.pid()));
    perpd.assert_logged("cannot listen", 1);

    drop(taken);
    // A child that another test is starting may have a copy for a moment.
    until(|| {
        perpd.send_command(&web, 'u');
        web.starts() > 0
    });
}

#[test]
fn only_a_stale_socket_is_replaced() {
    let base = Base::new();
    let service = |name| base.service(name, SERVE_ONCE).conf("listen = unix:socket");
    let [stale, live, file, link] = ["stale", "live", "file", "link"].map(service);
    drop(UnixListener::bind(stale.file("socket")).unwrap());
    until(|| UnixStream::connect(stale.file("socket")).is_err());
    let listener = UnixListener::bind(live.file("socket")).unwrap();
    fs::write(file.file("socket"), "precious").unwrap();
    symlink("nowhere", link.file("socket")).unwrap();

    let mut perpd = Daemon::start(&base);
    assert!(!answer(UnixStream::connect(stale.file("socket")).unwrap()).is_empty());
    perpd.await_log("live: failed: cannot listen on unix:socket: Address already in use");
    perpd.await_log("file: failed: cannot listen on unix:socket: File exists");
    perpd.await_log("link: failed: cannot listen on unix:socket: File exists");
    perpd.shut_down();
    assert!(UnixStream::connect(live.file("socket")).is_ok() && listener.accept().is_ok());
    assert_eq!(
        (read(file.file("socket")), link.file("socket").is_symlink()),
        ("precious".to_owned(), true)
    );
}

#[test]
fn a_changed_list_or_a_deleted_socket_takes_effect_at_the_next_start() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .conf("listen = unix:kept unix:dropped unix:deleted");
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    let kept = procfs::descriptors(first)[&3].clone();
    web.set_conf("listen = unix:added unix:kept unix:deleted");
    fs::remove_file(web.file("deleted")).unwrap();
    perpd.rescan();
    assert_eq!(perpd.await_sleep(&web), first);
    let exist = || ["kept", "dropped", "deleted", "added"].map(|name| web.file(name).exists());
    assert_eq!(exist(), [true, true, false, false]);

    perpd.send_command(&web, 'k');
    web.await_lines("calls", 3);
    assert_eq!(procfs::descriptors(perpd.await_sleep(&web))[&4], kept);
    assert_eq!(exist(), [true, false, true, true]);
}

/// Returns a loopback address that was free a moment ago, and that no other test uses.
fn own_address(last_byte: u8) -> SocketAddr {
    TcpListener::bind(SocketAddr::from(([127, 0, 1, last_byte], 0)))
        .unwrap()
        .local_addr()
        .unwrap()
}

#[test]
fn a_directory_that_replaces_another_gets_its_address_once_that_is_free() {
    let base = Base::new();
    let conf = format!("listen = tcp:{}", own_address(1));
    let old = base.directory("web").main(SLEEP, GATE).conf(&conf);
    let new = base.service(".new", SLEEP).conf(&conf);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&old);
    fs::rename(&old.path, base.path.join(".old")).unwrap();
    fs::rename(&new.path, &old.path).unwrap();
    perpd.rescan();
    perpd.await_log("web: waiting");
    fs::write(base.path.join(".old/go"), "").unwrap();
    perpd.await_sleep(&old);
}

#[test]
fn a_scan_moves_addresses_between_services_that_do_not_run() {
    let base = Base::new();
    let service = |name, path| {
        base.service(name, SLEEP)
            .conf(&format!("needs = absent\nlisten = unix:../{path}"))
    };
    let a = service("a", "one");
    let b = service("b", "two");
    let perpd = Daemon::start(&base);
    a.set_conf("needs = absent\nlisten = unix:../two");
    b.set_conf("needs = absent\nlisten = unix:../three");
    perpd.rescan();
    // The reply to this query shows that the scan is done.
    perpd.status(&a);
    let reached =
        ["one", "two", "three"].map(|path| UnixStream::connect(base.path.join(path)).is_ok());
    assert_eq!(reached, [false, true, true]);
}

#[test]
fn a_unix_socket_outlasts_a_rename_and_is_renewed_after_a_shutdown_call() {
    let base = Base::new();
    let damage_socket =
        r#"[ -e spoilt ] || exec perl -e 'open S, "+<&=3"; shutdown S, 2; open F, ">spoilt"'"#;
    let web = base
        .service("web", &format!("{damage_socket}; {SERVE_ONCE}"))
        .conf("listen = unix:socket");
    let _perpd = Daemon::start(&base);
    web.await_lines("calls", 2);
    let renamed = base.path.join("renamed");
    fs::rename(&web.path, &renamed).unwrap();
    for _ in 0..2 {
        assert!(!answer(UnixStream::connect(renamed.join("socket")).unwrap()).is_empty());
    }
}

#[test]
fn during_shutdown_a_dependency_that_will_not_run_again_refuses_connections() {
    let base = Base::new();
    let db = base.service("db", SLEEP).conf("listen = unix:socket");
    let ask = r#"perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0; connect S, sockaddr_un "../db/socket"; <S>'"#;
    let web = base.directory("web").main(SLEEP, ask).conf("needs = db");
    let mut perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.send_command(&db, 'd');
    perpd.await_down(&db);
    perpd.shut_down();
}
