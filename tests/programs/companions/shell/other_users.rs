//! perpshd and perpsh when a second local user is at the other end. These tests need root, because
//! only root can act as several users.

use std::io::IoSlice;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg, setsockopt, sockopt};
use nix::unistd::{Uid, geteuid, setfsuid};

use super::local_udp::{assert_kill_from_closed_socket_is_served, load_the_manuals_rule};
use super::network::{self, configure, in_own_network};
use super::peer::encode;
use super::{Peer, Server, message};
use crate::support::{Shell, assert_contains, suspend, until};

/// The user of `Server::unprivileged`.
const OWNER: u32 = 65534;
const OTHER_USER: u32 = 54321;

fn as_root_in_own_network(test: impl FnOnce()) {
    assert!(geteuid().is_root(), "only root can act as a second user");
    in_own_network(test);
}

fn as_owner(sh: &Shell, line: &str) -> Command {
    sh.unprivileged(&["perpshd"], line)
}

/// Returns a client whose socket belongs to `user`. A socket belongs to the file system uid of the
/// thread that creates it.
fn peer_of(user: u32, own: SocketAddr, server: SocketAddr) -> Peer {
    let root = setfsuid(Uid::from_raw(user));
    let peer = Peer::udp(own, server);
    setfsuid(root);
    peer
}

fn loopback() -> SocketAddr {
    (Ipv4Addr::LOCALHOST, 0).into()
}

/// Returns a shell command that runs perpsh as `user`. The command uses a copy, since that user may
/// have no access to the build directory.
fn perpsh_of(user: u32, sh: &Shell, words: &str) -> String {
    sh.base.unprivileged_tool("perpsh");
    format!("setpriv --reuid {user} --regid {user} --clear-groups ../perpsh {words}")
}

/// The other user binds 127.0.0.2 on the port of root's idle socket, sends with the source address
/// 127.0.0.1, and closes the socket.
fn assert_forged_source_is_dropped(server: &Server, reason: &str) {
    let idle = server.udp_peer();
    let other_user = peer_of(
        OTHER_USER,
        ([127, 0, 0, 2], idle.udp_address().port()).into(),
        server.address,
    );
    let source = libc::in_pktinfo {
        ipi_ifindex: 0,
        ipi_spec_dst: libc::in_addr {
            s_addr: Ipv4Addr::LOCALHOST.to_bits().to_be(),
        },
        ipi_addr: libc::in_addr { s_addr: 0 },
    };
    suspend(server.job.pid());
    sendmsg(
        other_user.socket.as_raw_fd(),
        &[IoSlice::new(&encode(message![1, "spawn", "cat"]))],
        &[ControlMessage::Ipv4PacketInfo(&source)],
        MsgFlags::empty(),
        Some(&SockaddrStorage::from(server.address)),
    )
    .unwrap();
    drop(other_user);
    server.job.signal(Signal::SIGCONT);
    server.assert_dropped(&idle, &format!("from {}: {reason}", idle.udp_address()));
}

#[test]
#[ignore = "needs root, iproute2, network namespaces and nftables"]
fn a_forged_source_is_dropped_under_each_proof_as_root() {
    as_root_in_own_network(|| {
        assert_forged_source_is_dropped(
            &Server::start(),
            "perpshd's firewall rule did not mark it",
        );
        assert_forged_source_is_dropped(
            &Server::unprivileged(),
            "nothing proves which local user sent it",
        );
        load_the_manuals_rule(OWNER);
        let server = Server::launch(as_owner, "--mark 8050");
        assert_forged_source_is_dropped(&server, "it lacks the firewall mark 8050");
        for user in [OWNER, 0] {
            assert_kill_from_closed_socket_is_served(&server, || {
                peer_of(user, loopback(), server.address)
            });
        }
    });
}

#[test]
#[ignore = "needs root, iproute2, network namespaces, nf_tables and IPv6"]
fn another_user_is_dropped_on_every_local_address_whatever_is_allowed_as_root() {
    as_root_in_own_network(|| {
        network::add_interface();
        configure("ip route add local 10.9.0.7 dev lo");
        let unmarked = "firewall rule did not mark it";
        for (source, target, reason) in [
            ("127.0.0.9", "127.0.0.1", unmarked),
            ("[::1]", "[::1]", unmarked),
            ("[::ffff:127.0.0.1]", "[::ffff:127.0.0.1]", unmarked),
            ("10.1.0.1", "10.1.0.1", unmarked),
            ("10.1.0.1", "127.0.0.1", unmarked),
            ("[fd00::1]", "[fd00::1]", unmarked),
            ("10.9.0.7", "10.1.0.1", "an address that no interface had"),
        ] {
            let server = Server::launch(
                Shell::command,
                "--listen '[::]:0' --allow 0.0.0.0/0 --allow ::/0",
            );
            let target = format!("{target}:{}", server.address.port())
                .parse()
                .unwrap();
            let other_user = peer_of(OTHER_USER, format!("{source}:0").parse().unwrap(), target);
            other_user.send(message![1, "spawn", "cat"]);
            server.assert_dropped(&other_user, reason);
        }
    });
}

#[test]
#[ignore = "needs root, iproute2, network namespaces and nf_tables"]
fn another_users_broadcast_is_not_mistaken_for_a_remote_datagram_as_root() {
    as_root_in_own_network(|| {
        let _server = Server::launch(Shell::command, "--listen 0.0.0.0:8050 --allow 10.1.0.0/24");
        // The address is newer than perpshd, which therefore does not know it as its own.
        network::add_interface();
        for target in ["10.1.0.255:8050", "224.0.0.1:8050"] {
            let other_user = peer_of(
                OTHER_USER,
                "10.1.0.1:0".parse().unwrap(),
                target.parse().unwrap(),
            );
            setsockopt(&other_user.socket, sockopt::Broadcast, &true).unwrap();
            other_user.send(message![1, "spawn", "cat"]);
        }
        assert_eq!(
            Peer::udp(loopback(), "127.0.0.1:8050".parse().unwrap()).channels(),
            [0; 0]
        );
    });
}

#[test]
#[ignore = "needs root, iproute2, network namespaces and nftables"]
fn the_firewall_rule_drops_another_user_who_sets_marks_or_binds_a_low_port_as_root() {
    as_root_in_own_network(|| {
        load_the_manuals_rule(OWNER);
        for (server, mark) in [
            (Server::start(), 0x7000_0070),
            (Server::launch(as_owner, "--mark 8050"), 8050),
        ] {
            let other_user = peer_of(OTHER_USER, "127.0.0.1:700".parse().unwrap(), server.address);
            setsockopt(&other_user.socket, sockopt::Mark, &mark).unwrap();
            other_user.send(message![1, "spawn", "cat"]);
            server.assert_dropped(&other_user, "mark");
        }
    });
}

#[test]
#[ignore = "needs root, iproute2, network namespaces and nf_tables"]
fn another_user_who_takes_the_senders_port_gets_no_reply_as_root() {
    as_root_in_own_network(|| {
        let server = Server::start();
        let sender = server.udp_peer();
        let address = sender.udp_address();
        suspend(server.job.pid());
        sender.send(message![1, "spawn", "echo", {"args" => ["secret"]}]);
        drop(sender);
        let other_user = peer_of(OTHER_USER, address, server.address);
        server.job.signal(Signal::SIGCONT);
        server.sh.await_text("log", "exited 0");
        until(|| server.channels().is_empty());
        assert!(!other_user.has_pending_message());
    });
}

#[test]
#[ignore = "needs root, iproute2, and network namespaces"]
fn the_unix_socket_refuses_every_user_but_the_owner_and_root_as_root() {
    as_root_in_own_network(|| {
        let server = Server::launch(as_owner, "");
        for user in [OWNER, 0] {
            assert_eq!(
                server.sh.output(&perpsh_of(user, &server.sh, "run id -u")),
                "65534\n"
            );
        }
        server
            .sh
            .run(&perpsh_of(OTHER_USER, &server.sh, "run id -u"))
            .assert_failed(111, "belongs to uid 65534");
        server.sh.await_text(
            "log",
            "refused a connection: uid 54321 is neither root nor perpshd's own user",
        );
        assert_eq!(server.sh.read("log").matches(" runs id ").count(), 2);
        drop(server);

        // This perpsh trusts the server, so only the server's check can stop it.
        let server = Server::launch(Shell::command, "--listen 127.0.0.1:8050 --allow 0.0.0.0/0");
        let ran = server
            .sh
            .run(&perpsh_of(OTHER_USER, &server.sh, "run id -u"));
        ran.assert_failed(111, "it serves only its own user and root");
        assert!(!server.sh.read("log").contains(" runs "));
    });
}

#[test]
#[ignore = "needs root, iproute2, and network namespaces"]
fn perpsh_sends_nothing_to_another_user_who_has_the_socket_name_as_root() {
    as_root_in_own_network(|| {
        let sh = Shell::new();
        sh.write(
            "listen.pl",
            r#"use Socket; $| = 1; socket S, AF_UNIX, SOCK_SEQPACKET, 0;
            bind S, pack("S", AF_UNIX) . "\0perpshd/127.0.0.1:8050" or die; listen S, 9; print "ready\n";
            while (accept C, S) { print "got ", sysread(C, $_, 999), " bytes\n"; close C }"#,
        );
        let _listener = sh.start(&format!(
            "setpriv --reuid {OTHER_USER} --regid {OTHER_USER} --clear-groups perl listen.pl > out"
        ));
        sh.await_text("out", "ready");
        let server = Server::launch(as_owner, "");
        for user in [OWNER, 0] {
            assert_eq!(
                server.sh.output(&perpsh_of(user, &server.sh, "run id -u")),
                "65534\n"
            );
        }
        until(|| sh.read("out").lines().count() == 3);
        assert_eq!(sh.read("out"), "ready\ngot 0 bytes\ngot 0 bytes\n");
    });
}

#[test]
#[ignore = "needs root, iproute2, and network namespaces"]
fn perpsh_sends_nothing_to_another_user_who_has_the_udp_port_as_root() {
    as_root_in_own_network(|| {
        let sh = Shell::new();
        let other_user = peer_of(OTHER_USER, "0.0.0.0:8050".parse().unwrap(), loopback());
        sh.run(&perpsh_of(OWNER, &sh, "run id"))
            .assert_failed(111, "belongs to uid 54321");
        assert!(!other_user.has_pending_message());
    });
}

#[test]
#[ignore = "needs root, iproute2, network namespaces and nftables"]
fn trust_local_users_serves_another_user_on_both_sockets_with_no_rule_as_root() {
    as_root_in_own_network(|| {
        let server = Server::launch(Shell::command, "--trust-local-users");
        assert_eq!(configure("nft list tables"), "");
        assert_eq!(
            server
                .sh
                .output(&perpsh_of(OTHER_USER, &server.sh, "run id -u")),
            "0\n"
        );
        assert_contains(&server.sh.read("log"), "runs id for uid 54321");
        assert_kill_from_closed_socket_is_served(&server, || {
            peer_of(OTHER_USER, loopback(), server.address)
        });
    });
}
