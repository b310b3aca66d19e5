//! The options of `spawn`, and how processes end.

use ciborium::{Value, cbor};
use nix::sys::signal::Signal;
use nix::unistd::geteuid;

use super::{Server, await_end, message};
use crate::support::{ProcessGuard, Shell, assert_contains, procfs, suspend, until};

#[test]
fn args_env_and_cwd_are_passed_as_they_are() {
    let server = Server::start();
    let peer = server.peer();
    assert_eq!(
        peer.output(message![1, "spawn", "printf", {"args" => ["[%s]", "", "a b", "$HOME"]}]),
        "[][a b][$HOME]"
    );
    assert_eq!(
        peer.output(message![1, "spawn", "env", {"env" => ["A=1=2", "PATH=/nowhere"]}]),
        "A=1=2\nPATH=/nowhere\n"
    );
    assert_eq!(peer.output(message![1, "spawn", "env", {"env" => []}]), "");
    assert_contains(&peer.output(message![1, "spawn", "env"]), "NO_INIT=1\n");
    server.sh.script("inner/where", "pwd -P");
    assert_eq!(
        peer.output(message![1, "spawn", "./where", {"cwd" => "inner"}])
            .trim_end(),
        server.sh.path("inner").to_str().unwrap()
    );
}

#[test]
fn a_process_inherits_no_descriptor_and_no_signal_setting() {
    let inheriting =
        |sh: &Shell, line: &str| sh.command(&format!("exec 7</dev/null; trap '' INT HUP; {line}"));
    let server = Server::launch(inheriting, "--listen 127.0.0.1:0");
    let peer = server.peer();
    for (channel, pty) in [(1, false), (2, true)] {
        let pid = peer.spawn(message![channel, "spawn", "cat", {"pty" => pty}]);
        procfs::await_only_standard_descriptors(pid);
        // The C library's own signals may be ignored.
        let standard =
            |field| u64::from_str_radix(&procfs::status(pid, field), 16).unwrap() & 0x7fff_ffff;
        assert_eq!((standard("SigBlk"), standard("SigIgn") & 0xffff), (0, 0));
    }
}

#[test]
fn an_unprivileged_perpshd_refuses_the_uid_and_gid_options() {
    let server = Server::unprivileged();
    let peer = server.peer();
    for key in ["uid", "gid"] {
        peer.send(message![1, "spawn", "id", {key => 65534}]);
        peer.assert_error(1, "perpshd is not root");
    }
}

#[test]
#[ignore = "needs root"]
fn uid_and_gid_are_applied_and_clear_the_supplementary_groups_as_root() {
    assert!(geteuid().is_root(), "only root can change its uid");
    let in_groups = |sh: &Shell, line: &str| {
        sh.command(&line.replace("exec", "exec setpriv --groups 4321,4322"))
    };
    let server = Server::launch(in_groups, "--listen 127.0.0.1:0");
    let peer = server.peer();
    let script = ["-c", "echo $(id -ru) $(id -u) $(id -G) > /dev/stdout"];
    assert_eq!(
        peer.output(message![1, "spawn", "sh", {"args" => script}]),
        "0 0 0 4321 4322\n"
    );
    assert_eq!(
        peer.output(message![1, "spawn", "sh", {"args" => script, "uid" => 54321, "gid" => 54322}]),
        "54321 54321 54322\n"
    );
    assert_eq!(
        peer.output(message![1, "spawn", "sh", {"args" => script, "uid" => 54321}]),
        "54321 54321 65534\n"
    );
    assert_eq!(
        peer.output(message![1, "spawn", "sh", {"args" => script, "gid" => 54322}]),
        "0 0 54322\n"
    );
    server.sh.output("mkdir -m 700 private");
    peer.send(message![1, "spawn", "pwd", {"uid" => 54321, "cwd" => "private"}]);
    peer.assert_error(1, "cannot enter private: Permission denied");
}

#[test]
fn the_exit_waits_for_both_pipes_and_for_the_process() {
    let server = Server::start();
    let peer = server.peer();
    let parent = peer.script(1, "exec 3<&0; (read go <&3; echo late) & exit 3");
    await_end(parent);
    assert_eq!(peer.channels(), [1]);
    peer.send(message![1, "stdin", "\n"]);
    let run = peer.finish(1);
    assert_eq!(
        (&run.stdout[..], run.closes, run.exit),
        (&b"late\n"[..], 2, (3, 0))
    );

    peer.script(2, "exec >&- 2>&-; read go; exit 4");
    assert_eq!(
        [peer.receive(), peer.receive()].map(|close| super::items(close).len()),
        [2, 2]
    );
    peer.send(message![2, "stdin", "\n"]);
    assert_eq!(peer.receive(), message![2, "exit", 4, 0]);
}

/// The arguments for a shell whose process only SIGKILL ends.
const IGNORES_SIGNALS: [&str; 2] = ["-c", "trap '' TERM HUP; exec sleep 600"];

#[test]
fn only_a_detached_process_outlives_perpshd() {
    assert_only_detached_processes_survive(&[
        cbor!({"args" => IGNORES_SIGNALS}).unwrap(),
        cbor!({"args" => IGNORES_SIGNALS, "pty" => true}).unwrap(),
    ]);
}

#[test]
#[ignore = "needs root"]
fn a_process_with_another_uid_does_not_outlive_perpshd_as_root() {
    assert!(geteuid().is_root(), "only root can change its uid");
    assert_only_detached_processes_survive(&[
        cbor!({"args" => IGNORES_SIGNALS, "uid" => 54321}).unwrap()
    ]);
}

/// Spawns a shell with each of `option_sets` and two detached processes, and ends perpshd.
fn assert_only_detached_processes_survive(option_sets: &[Value]) {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut server = Server::start();
        let peer = server.peer();
        let mut attached = Vec::new();
        for (channel, options) in (1..).zip(option_sets) {
            attached.push(ProcessGuard(
                peer.spawn(message![channel, "spawn", "sh", options]),
            ));
        }
        let mut detached = Vec::new();
        for (channel, pty) in [(8, false), (9, true)] {
            let request = message![channel, "spawn", "sleep", {"args" => ["600"], "detached" => true, "pty" => pty}];
            detached.push(ProcessGuard(peer.spawn(request)));
        }
        for process in &attached {
            until(|| procfs::file(process.0, "comm") == "sleep\n");
        }
        server.job.signal(signal);
        assert_eq!(server.job.await_exit().success(), signal == Signal::SIGTERM);
        for process in attached {
            process.await_end();
        }
        for survivor in detached {
            // Only a live process can be stopped, so this shows that no fatal signal came first.
            suspend(survivor.0);
        }
    }
}

#[test]
fn at_a_shutdown_clients_get_the_last_output_and_descendants_end_too() {
    let mut server = Server::start();
    let peer = server.peer();
    peer.script(1, "trap 'echo farewell; exit 5' TERM HUP; (trap '' TERM HUP; exec sleep 600) >&- 2>&- & echo $! > pid; echo ready; wait");
    peer.await_stdout("ready");
    let descendant = ProcessGuard(server.sh.await_pid("pid", 1));
    until(|| procfs::file(descendant.0, "comm") == "sleep\n");
    server.job.terminate();
    let run = peer.finish(1);
    assert_eq!(
        (run.stdout.starts_with(b"farewell\n"), run.exit),
        (true, (5, 0))
    );
    descendant.await_end();
}

#[test]
fn running_out_of_descriptors_fails_only_the_spawn() {
    let server = Server::launch(
        |sh, line| sh.command(&format!("ulimit -n 20; {line}")),
        "--listen 127.0.0.1:0",
    );
    let peer = server.peer();
    let refused = (1..20).find(|channel| {
        peer.send(message![channel, "spawn", "cat"]);
        format!("{:?}", peer.receive()).contains("(EMFILE)")
    });
    assert_eq!(peer.channels().len() + 1, refused.unwrap());
    peer.send(message![1, "kill"]);
    peer.finish(1);
    assert_eq!(peer.output(message![1, "spawn", "echo"]), "\n");
}

#[test]
fn sigkill_frees_a_channel_whose_pipes_a_daemon_has_kept() {
    let server = Server::start();
    let peer = server.peer();
    peer.script(
        1,
        "setsid sh -c 'echo $$ > pid; exec sleep 600' & echo started",
    );
    let _daemon = ProcessGuard(server.sh.await_pid("pid", 1));
    peer.send(message![1, "kill", null]);
    let run = peer.finish(1);
    assert_eq!((run.closes, peer.channels()), (2, vec![]));
}

#[test]
fn perpshd_under_nohup_ignores_sighup() {
    let server = Server::launch(
        |sh, line| sh.command(&format!("trap '' HUP; {line}")),
        "--listen 127.0.0.1:0",
    );
    server.job.signal(Signal::SIGHUP);
    assert_eq!(server.peer().output(message![1, "spawn", "echo"]), "\n");
}
