//! perpsh's commands, when stdin is not a terminal.

use std::io::Write;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::process::Stdio;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::Signal;

use super::{Peer, Server, items, message, number, pseudo_random_bytes};
use crate::support::{
    GATE, Job, RunResult, Shell, TEST_TIMEOUT, procfs, suspend, uninterrupted, until,
};

/// A command prefix that resets SIGINT. The signal is ignored if the tests run in the background of
/// a shell.
const WITH_DEFAULT_SIGINT: &str = "perl -e '$SIG{INT} = q(DEFAULT); exec @ARGV'";

#[test]
fn run_relays_the_three_streams_and_exits_as_the_program_did() {
    let server = Server::start();
    let run = |line: &str| server.sh.run(&line.replace("perpsh", &server.perpsh()));
    assert_eq!(
        run("echo in | perpsh run sh -c 'cat; echo err >&2; exit 3'"),
        RunResult::new(3, "in\n", "err\n")
    );
    assert_eq!(
        run("perpsh run printf '[%s]' -n '' '*'"),
        RunResult::new(0, "[-n][][*]", "")
    );
    assert_eq!(
        run("perpsh run sh -c 'kill -9 $$'"),
        RunResult::new(137, "", "")
    );
    assert_eq!(
        run("perpsh run sh -c 'echo a >&2; echo b' 2>&-"),
        RunResult::new(0, "b\n", "")
    );
    assert_eq!(run("perpsh run cat <&-"), RunResult::new(0, "", ""));
    assert_eq!(
        run("yes | perpsh run sh -c 'head -n 1; exec <&-; sleep 0.1'"),
        RunResult::new(0, "y\n", "")
    );
    assert_eq!(
        run("perpsh run yes | head -n 1"),
        RunResult::new(0, "y\n", "")
    );
    run("perpsh run nothing-at-all").assert_failed(111, "cannot find 'nothing-at-all'");
    run("perpsh run wc -c < .").assert_failed(111, "cannot read stdin: Is a directory");
    run("perpsh run yes > /dev/full").assert_failed(111, "(ENOSPC)");
    run("perpsh run echo $(seq 20000)").assert_failed(111, "does not fit a datagram");
    until(|| server.channels().is_empty());
    assert!(!server.sh.read("log").contains("dropped"));
}

#[test]
fn megabytes_pass_both_ways_intact_when_both_readers_are_slow() {
    let server = Server::start();
    server.sh.write("data", pseudo_random_bytes(4 << 20));
    let line = format!(
        "{} run sh -c 'sleep 0.2; cat' < data | (sleep 0.4; cmp - data)",
        server.perpsh()
    );
    assert_eq!(server.sh.output(&line), "");
}

#[test]
fn run_forwards_signals_to_the_process() {
    let server = Server::start();
    server.sh.echoing_script("program", "exit 8");
    let mut perpsh = server.sh.start(&format!(
        "{WITH_DEFAULT_SIGINT} {} run ./program > out",
        server.perpsh()
    ));
    server.sh.await_text("out", "ready");
    perpsh.signal(Signal::SIGINT);
    server.sh.await_text("out", "SIGINT");
    perpsh.signal(Signal::SIGTERM);
    assert_eq!(perpsh.await_exit().code(), Some(8));
}

#[test]
fn repeated_signals_make_perpsh_detach_from_a_process_that_ignores_them() {
    let server = Server::start();
    server
        .sh
        .script("program", "trap '' TERM; echo ready; exec sleep 600");
    let mut perpsh = server
        .sh
        .start(&format!("{} run ./program > out", server.perpsh()));
    server.sh.await_text("out", "ready");
    until(|| {
        perpsh.signal(Signal::SIGTERM);
        !perpsh.is_running()
    });
    assert_eq!(
        server.sh.read("stderr"),
        format!("perpsh: left channel {}\n", server.channels()[0])
    );
}

#[test]
fn many_uploads_at_once_all_arrive_whole() {
    let server = Server::unprivileged();
    server.sh.write("data", pseudo_random_bytes(300_000));
    let each = format!(
        "{} run sh -c 'sleep 0.5; cmp - data' < data || echo failed",
        server.perpsh()
    );
    assert_eq!(
        server
            .sh
            .output(&format!("for n in $(seq 30); do ({each}) & done; wait")),
        ""
    );
}

#[test]
fn perpsh_handles_signals_while_its_stdout_is_full() {
    let server = Server::start();
    let (_reader, writer) = std::io::pipe().unwrap();
    let mut command = server
        .sh
        .command(&format!("exec {} run yes 2> err", server.perpsh()));
    let mut perpsh = Job::start(command.stdout(writer.try_clone().unwrap()));
    until(|| poll(&mut [PollFd::new(writer.as_fd(), PollFlags::POLLOUT)], 0_u8) == Ok(0));
    // Once `yes` is blocked too, perpsh is sure to hold output that it cannot write.
    let yes = procfs::children(server.job.pid())[0];
    until(|| {
        [yes, perpsh.pid(), server.job.pid()]
            .iter()
            .all(|&pid| procfs::status(pid, "State").starts_with('S'))
    });
    perpsh.signal(Signal::SIGTERM);
    assert_eq!(perpsh.await_exit().code(), Some(143));
    until(|| server.channels().is_empty());
}

#[test]
fn received_output_is_relayed_even_after_the_server_has_exited() {
    let mut server = Server::start();
    server.sh.script(
        "program",
        &format!("echo ready >&2; {GATE}; head -c 20000 /dev/zero; exit 3"),
    );
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    let mut filled = 0;
    while poll(&mut [PollFd::new(writer.as_fd(), PollFlags::POLLOUT)], 0_u8) == Ok(1) {
        filled += writer.write(&[0; 4096]).unwrap();
    }
    let mut perpsh = Job::start(
        server
            .sh
            .command(&format!("exec {} run ./program 2> err", server.perpsh()))
            .stdout(writer),
    );
    server.sh.await_text("err", "ready");
    suspend(perpsh.pid());
    server.sh.write("go", "");
    server.sh.await_text("log", "exited 3");
    server.job.terminate();
    perpsh.signal(Signal::SIGCONT);
    until(|| procfs::status(perpsh.pid(), "State").starts_with(['S', 'Z']));
    assert_eq!(
        std::io::copy(&mut reader, &mut std::io::sink()).unwrap(),
        filled as u64 + 20_000
    );
    assert_eq!(perpsh.await_exit().code(), Some(3));
}

#[test]
fn list_join_and_kill_act_on_another_clients_channel() {
    let server = Server::start();
    let run = |line: &str| server.sh.run(&line.replace("perpsh", &server.perpsh()));
    assert_eq!(run("perpsh list"), RunResult::new(0, "", ""));
    server
        .sh
        .script("odd\x1b", "read line; echo \"<$line>\"; exit 2");
    let peer = server.peer();
    let odd = peer.spawn(message![7, "spawn", "./odd\x1b"]);
    let cat = peer.spawn(message![8, "spawn", "cat"]);
    assert_eq!(
        run("perpsh list").stdout,
        format!("7 {odd} ./odd\\x1b\n8 {cat} cat\n")
    );
    assert_eq!(
        run("echo hi | perpsh join 7"),
        RunResult::new(2, "<hi>\n", "")
    );
    assert_eq!(run("perpsh kill 8 usr1"), RunResult::new(0, "", ""));
    assert_eq!(peer.finish(8).exit, (0, 10));
    for command in ["join", "kill"] {
        run(&format!("perpsh {command} 8")).assert_failed(111, "no process runs on channel 8");
    }
}

#[test]
fn a_run_keeps_its_output_and_its_exit_when_another_client_signals_it() {
    let server = Server::start();
    server.sh.script(
        "program",
        "trap 'noted=1' USR1; echo ready; read go; read go; echo noted $noted; exec sleep 600",
    );
    let mut perpsh = Job::start(
        server
            .sh
            .command(&format!("exec {} run ./program > out", server.perpsh()))
            .stdin(Stdio::piped()),
    );
    server.sh.await_text("out", "ready");
    let kill = format!("{} kill {}", server.perpsh(), server.channels()[0]);
    server.sh.output(&format!("{kill} USR1"));
    drop(perpsh.child.stdin.take());
    server.sh.await_text("out", "noted 1");
    server.sh.output(&kill);
    assert_eq!(perpsh.await_exit().code(), Some(143));
}

#[test]
fn perpsh_accepts_replies_from_other_ports_and_reports_lost_data() {
    let sh = Shell::new();
    let service = UdpSocket::bind("127.0.0.1:0").unwrap();
    service.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
    let take = |command: &str| loop {
        let mut datagram = [0; 4146];
        let (len, client) = uninterrupted(|| service.recv_from(&mut datagram));
        let request = items(ciborium::from_reader(&datagram[1..len]).unwrap());
        if request[1] == command.into() {
            return (
                request[0].clone(),
                Peer::udp("127.0.0.1:0".parse().unwrap(), client),
            );
        }
    };
    let perpsh = format!("perpsh --to {}", service.local_addr().unwrap());
    let mut job = sh.start(&format!("{perpsh} list > out"));
    let (channel, answer) = take("list");
    answer.send(message![channel, "list", {55 => ["cat", 19061]}]);
    assert_eq!(
        (job.await_exit().code(), sh.read("out")),
        (Some(0), "55 19061 cat\n".to_owned())
    );

    let mut job = sh.start(&format!("{perpsh} run echo hi > out"));
    let (channel, answer) = take("spawn");
    answer.send(message![channel, "pid", 19059]);
    answer.send(message![1, "stdout", "of another channel"]);
    answer.send_bytes(b"\0\xff");
    answer.send(message![channel, "stdout", "hi\n"]);
    answer.send(message![channel, "stderr", null]);
    answer.send(message![channel, "exit", 4, 0]);
    assert_eq!(
        (job.await_exit().code(), sh.read("out")),
        (Some(4), "hi\n".to_owned())
    );

    for (output, input, loss) in [
        (7, 0, "7 bytes of its output were lost"),
        (0, 1, "2 bytes of its input were lost"),
    ] {
        sh.write("input", "abc");
        let mut job = sh.start(&format!("{perpsh} run cat < input"));
        let (channel, answer) = take("spawn");
        answer.send(message![channel, "pid", 19059]);
        take("stdin");
        answer.send(
            message![channel, "exit", 0, 0, {"output" => output, "input" => input, "closed" => (input > 0)}],
        );
        assert_eq!(job.await_exit().code(), Some(111));
        crate::support::assert_contains(&sh.read("stderr"), loss);
    }

    let mut job = sh.start(&format!("{perpsh} run cat < /dev/zero"));
    let (channel, answer) = take("spawn");
    answer.send(message![channel, "pid", 19059]);
    take("stdin");
    let (probe, answer) = take("list");
    answer.send(
        message![probe, "list", {channel.clone() => {"path" => "cat", "pid" => 19059, "input" => 96}}],
    );
    take("kill");
    assert_eq!(job.await_exit().code(), Some(111));
    let loss = format!(
        "4000 bytes of input were lost or are late, so channel {} was sent TERM",
        number(&channel)
    );
    crate::support::assert_contains(&sh.read("stderr"), &loss);

    let mut job = sh.start(&format!("{perpsh} run true"));
    take("spawn");
    let (channel, answer) = take("list");
    answer.send(message![channel, "list", {}]);
    assert_eq!(job.await_exit().code(), Some(111));
    crate::support::assert_contains(&sh.read("stderr"), "all its replies were lost");
}

#[test]
fn an_end_of_input_that_was_lost_is_sent_again_however_much_the_program_prints() {
    let server = Server::start();
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    relay
        .set_read_timeout(Some(Duration::from_millis(10)))
        .unwrap();
    server.sh.script(
        "program",
        "while echo . >&2; do sleep 0.1; done & wc -c; kill $!",
    );
    server.sh.write("input", "abc");
    let line = format!(
        "perpsh --to {} run ./program < input > out",
        relay.local_addr().unwrap()
    );
    let mut perpsh = server.sh.start(&line);
    let upstream = server.peer();
    let mut client = None;
    let mut closes = 0;
    let mut buffer = vec![0; 1 << 16];
    until(|| {
        if let Ok((len, sender)) = relay.recv_from(&mut buffer) {
            let is_close = buffer[..len].ends_with(b"stdin");
            client = Some(sender);
            closes += usize::from(is_close);
            if !is_close || closes > 2 {
                upstream.send_bytes(&buffer[..len]);
            }
        }
        while upstream.has_pending_message() {
            relay
                .send_to(&upstream.receive_bytes(), client.unwrap())
                .unwrap();
        }
        !perpsh.is_running()
    });
    assert_eq!(
        (perpsh.await_exit().code(), server.sh.read("out")),
        (Some(0), "3\n".into())
    );
    assert!(closes > 2);
}

#[test]
fn perpsh_reports_usage_errors_and_a_missing_server() {
    let mut server = Server::start();
    for (words, cause) in [
        ("", "no command was given"),
        ("run", "no program was named"),
        ("walk", "unknown command 'walk'"),
        ("list all", "too many operands"),
        ("kill", "no channel was given"),
        ("join one", "a channel must be a whole number"),
        ("kill 1 GENTLY", "unknown signal 'GENTLY'"),
        ("--to 8050 list", "'8050' is not a numeric address"),
    ] {
        server
            .sh
            .run(&format!("{} {words}", server.perpsh()))
            .assert_failed(100, cause);
    }
    server.job.terminate();
    server
        .sh
        .run(&format!("{} list", server.perpsh()))
        .assert_failed(111, "no perpshd listens at");
}
