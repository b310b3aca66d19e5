//! Runs a test in a network namespace of its own, where perpshd may install its firewall rule.

use std::process::Command;
use std::{env, thread};

use nix::unistd::geteuid;

use crate::support::{RunResult, Shell, until};

/// This variable is set for a test program that runs inside the namespace.
const IN_NAMESPACE_VARIABLE: &str = "PERP_TEST_OWN_NETWORK";

pub fn is_in_own_network() -> bool {
    env::var_os(IN_NAMESPACE_VARIABLE).is_some()
}

/// Runs the calling test again in a new namespace, and calls `test` only there.
pub fn in_own_network(test: impl FnOnce()) {
    if is_in_own_network() {
        test();
    } else {
        run_tests(&["--ignored", "--exact", thread::current().name().unwrap()]);
    }
}

/// Runs the selected tests in a new network namespace. An ordinary user gets a user namespace too,
/// and with it the capabilities that root would have over the network.
pub fn run_tests(selection: &[&str]) {
    let mut command = Command::new("unshare");
    if !geteuid().is_root() {
        command.args(["--map-user=1000", "--map-group=1000", "--keep-caps"]);
    }
    command.args([
        "--net",
        "sh",
        "-ec",
        r#"PATH=$PATH:/usr/sbin:/sbin ip link set lo up; exec "$@""#,
        "sh",
    ]);
    let ran = RunResult::of(
        command
            .arg(env::current_exe().unwrap())
            .args(selection)
            .env(IN_NAMESPACE_VARIABLE, "1"),
    );
    assert!(
        ran.code == 0 && !ran.stdout.contains(" 0 passed"),
        "{}{}",
        ran.stdout,
        ran.stderr
    );
}

/// Runs a line that changes the addresses, the settings or the firewall, and returns its output.
#[track_caller]
pub fn configure(line: &str) -> String {
    assert!(is_in_own_network());
    Shell::new().output(line)
}

/// Adds an interface other than loopback, with the addresses 10.1.0.1/24 and fd00::1/64.
pub fn add_interface() {
    configure(
        "ip link add one type veth peer name two; ip link set one up; ip link set two up
        ip address add 10.1.0.1/24 broadcast + dev one; ip address add fd00::1/64 dev one nodad",
    );
    // The kernel adds the route for an IPv6 address in the background.
    until(|| configure("ip -6 route show table local").contains("fd00::1"));
}

#[test]
#[ignore = "needs iproute2, network namespaces and nf_tables"]
fn the_tests_of_messages_flow_and_reclaiming_pass_over_udp_too() {
    run_tests(&["shell::messages::", "shell::flow::", "shell::reclaiming::"]);
}
