//! perpshd's Unix socket, through which perpsh reaches a perpshd of its own user on this machine.

use std::os::fd::AsRawFd;

use nix::sys::signal::Signal;
use nix::sys::socket::bind;

use super::network::{self, in_own_network};
use super::peer::{socket_name, unix_socket};
use super::{Peer, Server, await_end, message};
use crate::support::{RunResult, Shell, assert_contains, suspend};

#[test]
fn perpsh_is_served_where_local_udp_is_not() {
    let server = Server::unprivileged();
    let line = format!("{} run id -u", server.perpsh());
    let ran = RunResult::of(&mut server.sh.unprivileged(&["perpsh"], &line));
    assert_eq!((ran.code, ran.stderr.as_str()), (0, ""));
    assert_contains(
        &server.sh.read("log"),
        &format!("runs id for uid {}", ran.stdout),
    );

    let sender = server.udp_peer();
    sender.send(message![1, "spawn", "cat"]);
    server.assert_dropped(&sender, "it lacks the firewall mark");
}

#[test]
fn a_request_is_served_though_its_connection_has_closed() {
    let server = Server::start();
    let cat = server.peer().spawn(message![1, "spawn", "cat"]);
    suspend(server.job.pid());
    Peer::unix(server.address).send(message![1, "kill"]);
    server.job.signal(Signal::SIGCONT);
    await_end(cat);
}

#[test]
fn perpsh_fails_when_its_server_is_killed() {
    let server = Server::start();
    let mut perpsh = server.sh.start(&format!(
        "{} run sh -c 'echo ready; exec sleep 600' > out",
        server.perpsh()
    ));
    server.sh.await_text("out", "ready");
    server.job.signal(Signal::SIGKILL);
    assert_eq!(perpsh.await_exit().code(), Some(111));
    assert_contains(&server.sh.read("stderr"), "no perpshd listens at");
}

#[test]
#[ignore = "needs iproute2, network namespaces and IPv6"]
fn perpsh_finds_the_socket_by_every_address_that_reaches_the_port() {
    in_own_network(|| {
        network::add_interface();
        for (listen, targets) in [
            (
                "127.0.0.1",
                &["127.0.0.1", "0.0.0.0", "[::ffff:127.0.0.1]"][..],
            ),
            ("[::ffff:127.0.0.1]", &["127.0.0.1", "[::ffff:127.0.0.1]"]),
            ("[::1]", &["[::1]", "[::]"]),
            ("10.1.0.1", &["10.1.0.1"]),
            ("0.0.0.0", &["127.0.0.1", "127.0.0.2", "10.1.0.1"]),
            ("[::]", &["127.0.0.1", "[::1]", "10.1.0.1", "[fd00::1]"]),
        ] {
            let server = Server::launch(
                Shell::command,
                &format!("--listen '{listen}:0' --allow 10.9.0.0/16"),
            );
            for target in targets {
                server.sh.output(&format!(
                    "perpsh --to '{target}:{}' run true",
                    server.address.port()
                ));
            }
            assert_eq!(
                server.sh.read("log").matches("runs true for uid ").count(),
                targets.len(),
                "{listen}"
            );
        }
    });
}

#[test]
#[ignore = "needs iproute2, and network namespaces"]
fn perpshd_takes_another_name_if_its_own_is_taken() {
    in_own_network(|| {
        let holder = unix_socket();
        bind(
            holder.as_raw_fd(),
            &socket_name("127.0.0.1:8050".parse().unwrap()),
        )
        .unwrap();
        let server = Server::launch(Shell::command, "");
        server.sh.output("perpsh run true");
        let log = server.sh.read("log");
        assert_contains(&log, "so perpshd uses @perpshd/127.0.0.1:8050/1");
        assert_contains(&log, "runs true for uid ");
    });
}
