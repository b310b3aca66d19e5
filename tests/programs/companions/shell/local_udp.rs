//! How perpshd serves UDP from its own user on this machine, under each proof of the sender: its
//! own firewall rule, a given mark, or a privileged port.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;

use nix::sys::signal::Signal;
use nix::unistd::geteuid;

use super::network::{self, configure, in_own_network};
use super::{Peer, Server, await_end, message};
use crate::support::{Base, GATE, Shell, assert_contains, read, source, suspend, until, wait_for};

/// Runs `line` without capabilities, so that perpshd cannot install a firewall rule.
fn without_capabilities(sh: &Shell, line: &str) -> Command {
    let drop_all = "exec setpriv --inh-caps=-all --ambient-caps=-all --bounding-set=-all";
    sh.command(&line.replace("exec", drop_all))
}

/// Loads the rule that perpshd(8) prints, for `owner` in place of its example's user.
pub fn load_the_manuals_rule(owner: u32) {
    let manual = read(source("man/perpshd.8"));
    let start = manual.find("table inet perpshd {").unwrap();
    let (rule, _) = manual[start..].split_once(".Ed").unwrap();
    let sh = Shell::new();
    sh.write("rule", rule.replace("1000", &owner.to_string()));
    configure(&format!("nft -f '{}'", sh.path("rule").display()));
}

/// The Kubos client closes its socket as soon as it has sent a `kill`.
pub fn assert_kill_from_closed_socket_is_served(server: &Server, new_peer: impl Fn() -> Peer) {
    let peer = new_peer();
    let shell = peer.spawn(message![1, "spawn", "/bin/sh"]);
    suspend(server.job.pid());
    peer.send(message![1, "kill", null]);
    drop(peer);
    server.job.signal(Signal::SIGCONT);
    await_end(shell);
    until(|| server.channels().is_empty());
}

#[test]
fn perpshd_rejects_an_invalid_mark_or_conflicting_local_access_options() {
    let base = Base::new();
    for (options, cause) in [
        (
            "--mark 0",
            "--mark must be a number from 1 to 4294967295, not '0'",
        ),
        ("--mark 0x100000000", "--mark must be a number"),
        ("--mark red", "--mark must be a number"),
        ("--mark 1 --trust-local-users", "but not both"),
    ] {
        base.run(&format!("perpshd {options}"))
            .assert_failed(100, cause);
    }
}

#[test]
#[ignore = "needs iproute2, network namespaces, nf_tables and IPv6"]
fn with_its_own_rule_perpshd_serves_a_kill_whose_socket_has_closed() {
    in_own_network(|| {
        network::add_interface();
        for (listen, target) in [
            ("127.0.0.1", "127.0.0.1"),
            ("[::1]", "[::1]"),
            ("10.1.0.1", "10.1.0.1"),
            ("0.0.0.0", "10.1.0.1"),
            ("[::]", "127.0.0.1"),
            ("[::]", "[fd00::1]"),
        ] {
            let options = format!("--listen '{listen}:0' --allow 10.1.0.0/16 --allow fd00::/64");
            let server = Server::launch(Shell::command, &options);
            let target: SocketAddr = format!("{target}:{}", server.address.port())
                .parse()
                .unwrap();
            assert_kill_from_closed_socket_is_served(&server, || {
                Peer::udp((target.ip(), 0).into(), target)
            });
        }
    });
}

#[test]
#[ignore = "needs iproute2, network namespaces and nftables"]
fn perpshds_firewall_rule_survives_a_flush_and_is_removed_when_perpshd_is_killed() {
    in_own_network(|| {
        let mut server = Server::start();
        let detached = message![2, "spawn", "sleep", {"args" => ["600"], "detached" => true}];
        let _survivor = crate::support::ProcessGuard(server.udp_peer().spawn(detached));
        assert_contains(
            &configure("nft flush ruleset; nft list tables"),
            "table inet perpshd-",
        );
        assert_eq!(server.udp_peer().output(message![1, "spawn", "echo"]), "\n");
        server.job.signal(Signal::SIGKILL);
        server.job.await_exit();
        until(|| configure("nft list tables").is_empty());
    });
}

#[test]
#[ignore = "needs iproute2, network namespaces and nftables"]
fn a_given_mark_is_served_once_the_manuals_rule_is_loaded() {
    in_own_network(|| {
        let server = Server::launch(without_capabilities, "--mark 0x1f72");
        let sender = server.udp_peer();
        sender.send(message![1, "spawn", "cat"]);
        server.assert_dropped(
            &sender,
            "it lacks the firewall mark 8050; use perpsh, check the rule",
        );
        load_the_manuals_rule(geteuid().as_raw());
        assert_kill_from_closed_socket_is_served(&server, || server.udp_peer());
    });
}

#[test]
#[ignore = "needs iproute2, network namespaces and IPv6"]
fn without_a_rule_only_a_privileged_port_is_served_and_the_log_names_the_remedies() {
    in_own_network(|| {
        for listen in ["127.0.0.1:0", "[::1]:0"] {
            let server = Server::launch(without_capabilities, &format!("--listen '{listen}'"));
            let from_port = |port| Peer::udp((server.address.ip(), port).into(), server.address);
            let sender = from_port(1024);
            sender.send(message![1, "spawn", "cat"]);
            server.assert_dropped(
                &sender,
                "use perpsh, send from a port below 1024, add the firewall rule in perpshd(8) and give \
                 its --mark, or start perpshd with --trust-local-users",
            );
            assert_kill_from_closed_socket_is_served(&server, || from_port(1023));
            assert_eq!(
                server
                    .sh
                    .read("log")
                    .contains("cannot install the firewall rule"),
                geteuid().is_root()
            );
        }
    });
}

#[test]
#[ignore = "needs iproute2, and network namespaces"]
fn a_low_port_proves_nothing_once_anyone_may_bind_it() {
    in_own_network(|| {
        let started_before = Server::launch(without_capabilities, "--listen 127.0.0.1:0");
        configure("echo 0 > /proc/sys/net/ipv4/ip_unprivileged_port_start");
        let started_after = Server::launch(without_capabilities, "--listen 127.0.0.1:0");
        for server in [started_before, started_after] {
            let sender = Peer::udp("127.0.0.1:700".parse().unwrap(), server.address);
            sender.send(message![1, "spawn", "cat"]);
            server.assert_dropped(&sender, "use perpsh, add the firewall rule");
        }
    });
}

#[test]
#[ignore = "needs iproute2, network namespaces and nf_tables"]
fn the_next_holder_of_a_udp_port_gets_none_of_the_previous_holders_output() {
    in_own_network(|| {
        let server = Server::start();
        let first = server.udp_peer();
        first.script(1, &format!("{GATE}; echo secret"));
        let address = first.udp_address();
        drop(first);
        let next = wait_for(|| UdpSocket::bind(address).ok());
        server.sh.write("go", "");
        until(|| server.channels().is_empty());
        next.set_nonblocking(true).unwrap();
        assert!(next.recv(&mut [0]).is_err());
    });
}

#[test]
#[ignore = "needs iproute2, network namespaces, nf_tables and IPv6"]
fn every_kind_of_socket_gets_its_replies_among_many_others() {
    in_own_network(|| {
        let server = Server::start();
        let _other_sockets: Vec<_> = (0..100).map(|_| server.udp_peer()).collect();
        let wildcard = Peer::udp("0.0.0.0:0".parse().unwrap(), server.address);
        let dual_stack = Peer::udp("[::]:0".parse().unwrap(), server.address);
        let fixed_port = Peer::udp("127.0.0.1:5000".parse().unwrap(), server.address);
        let connected = server.udp_peer();
        UdpSocket::from(connected.socket.try_clone().unwrap())
            .connect(server.address)
            .unwrap();
        for peer in [wildcard, dual_stack, fixed_port, connected] {
            assert_eq!(peer.output(message![1, "spawn", "echo"]), "\n");
        }
    });
}
