//! The options `--listen` and `--allow`, with which perpshd serves other machines.

use super::Server;
use crate::support::{Base, RunResult, Shell};

#[test]
fn perpshd_rejects_invalid_listen_and_allow_options() {
    let base = Base::new();
    for (options, cause) in [
        ("--listen 0.0.0.0:8050", "--allow must say who may send"),
        ("--listen [::]:8050", "--allow must say who may send"),
        ("--allow 10.0.0.0/8", "--allow needs --listen"),
        (
            "--listen localhost:8050",
            "is not a numeric address with a port",
        ),
        (
            "--listen 127.0.0.1:0 --allow 10.0.0.0/33",
            "'10.0.0.0/33' is not a network",
        ),
        ("--listen 127.0.0.1:0 --allow 10.0.0.0/", "is not a network"),
        (
            "--listen 127.0.0.1:0 --allow 10.1.2.3/8",
            "has bits set beyond its prefix",
        ),
        ("127.0.0.1:0", "operand"),
    ] {
        base.run(&format!("perpshd {options}"))
            .assert_failed(100, cause);
    }
    let server = Server::start();
    base.run(&format!("perpshd --listen {}", server.address))
        .assert_failed(111, "(EADDRINUSE)");
}

/// Two network namespaces of the test's own stand for two machines.
#[test]
#[ignore = "needs iproute2, and network namespaces"]
fn other_machines_are_served_only_as_allowed_and_the_default_is_loopback() {
    let sh = Shell::new();
    sh.write("data", super::pseudo_random_bytes(1 << 20));
    sh.write(
        "script",
        r#"await() { until eval "$1"; do sleep 0.02; done; }
        ip link set lo up
        perpshd 2> default & await 'grep -q "listening on 127.0.0.1:8050" default'
        [ "$(perpsh run echo near)" = near ]

        unshare --net sleep 600 & far=$!
        await '[ "$(cat /proc/$far/comm)" = sleep ]'
        there() { nsenter -t $far -n "$@"; }
        ip link add near type veth peer name far netns $far
        for net in 10.1.0 10.2.0; do ip address add $net.1/24 dev near; there ip address add $net.2/24 dev far; done
        ip link set near up; there ip link set far up
        perpshd --listen 0.0.0.0:9000 --allow 10.9.0.0/16 --allow 10.1.0.0/24 2> log &
        await 'grep -q listening log'

        there perpsh --to 10.1.0.1:9000 run cat < data | cmp - data
        there perpsh --to 10.1.0.1:9000 run cat data data data data | (sleep 3; wc -c) | grep -qx 4194304
        [ "$(perpsh --to 10.1.0.1:9000 run echo own)" = own ]

        # From this machine, an allowed address that no interface has is not a remote one.
        ip route add local 10.9.0.7 dev lo
        perl -MSocket -e 'socket S, AF_INET, SOCK_DGRAM, 0; bind S, sockaddr_in 0, inet_aton "10.9.0.7" or die;
            send S, "\0\x83\1\x65spawn\x64true", 0, sockaddr_in 9000, inet_aton "10.1.0.1" or die'
        perpsh --to 127.0.0.1:9000 list
        grep -q 'for 10.9.0.7' log && exit 1

        there perpsh --to 10.2.0.1:9000 run touch trespass 2> refusal &
        await 'grep -q "from 10.2.0.2:.*no --allow covers it" log'
        [ ! -e trespass ]
        there perpsh --to 10.1.0.1:8050 list 2>&1 | grep -q 'no perpshd listens'"#,
    );
    let ran = RunResult::of(&mut sh.isolated(
        "exec timeout -s KILL 60 unshare --net --pid --fork --kill-child --mount-proc sh -ex script",
    ));
    assert_eq!(ran.code, 0, "{}\n{}", ran.stderr, sh.read("log"));
}
