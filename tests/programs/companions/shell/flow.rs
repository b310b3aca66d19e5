//! perpshd's flow control: pacing, pauses, changes of client, and peers or processes that do not
//! read.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use ciborium::Value;

use super::{Server, await_end, items, message, pseudo_random_bytes};
use crate::support::{TEST_TIMEOUT, procfs, until};

const PAUSE: &[u8] = &[1];
const RESUME: &[u8] = &[2];

#[test]
fn a_slow_reader_gets_a_megabyte_intact_and_delays_no_other_client() {
    let server = Server::start();
    let late = server.peer();
    let other = server.peer();
    let data = pseudo_random_bytes(1 << 20);
    server.sh.write("data", &data);
    let cat = late.spawn(message![2, "spawn", "cat", {"args" => ["data"]}]);
    until(|| late.has_pending_message());
    for _ in 0..20 {
        assert_eq!(other.output(message![1, "spawn", "echo"]), "\n");
    }
    assert!(procfs::is_alive(cat));
    assert!(late.finish(2).stdout == data);
}

#[test]
fn many_small_writes_all_reach_a_slow_reader() {
    let server = Server::start();
    let late = server.peer();
    let other = server.peer();
    let cat = late.spawn(message![1, "spawn", "cat"]);
    for _ in 0..1000 {
        late.send(message![1, "stdin", "x"]);
        other.channels();
    }
    late.send(message![1, "stdin"]);
    await_end(cat);
    assert_eq!(late.finish(1).stdout, [b'x'; 1000]);
}

#[test]
fn a_pause_holds_back_only_the_replies_to_its_sender() {
    let server = Server::start();
    let paused = server.peer();
    let other = server.peer();
    paused.send_bytes(PAUSE);
    paused.send(message![2, "spawn", "sh", {"args" => ["-c", "echo $$ > pid; echo held"]}]);
    paused.send(message![3, "kill"]);
    await_end(server.sh.await_pid("pid", 1));
    other.send_bytes(RESUME);
    assert_eq!(other.output(message![1, "spawn", "echo"]), "\n");
    assert!(!paused.has_pending_message());
    paused.send_bytes(RESUME);
    // A slow exec lets the later request be answered first.
    let next_kind = || items(paused.receive())[1].as_text().unwrap().to_owned();
    let mut kinds = [next_kind(), next_kind()];
    kinds.sort();
    assert_eq!(kinds, ["error", "pid"]);
    assert_eq!(paused.finish(2).stdout, b"held\n");
}

#[test]
fn memory_stays_bounded_under_floods_that_nobody_reads() {
    let server = Server::start();
    let non_reader = server.peer();
    let paused = server.peer();
    let other = server.peer();
    let before = procfs::private_kilobytes(server.job.pid());
    non_reader.spawn(message![2, "spawn", "yes"]);
    paused.send_bytes(PAUSE);
    paused.send(message![3, "spawn", "yes"]);
    for _ in 0..3000 {
        paused.send(message![4, "spawn", ("x".repeat(1000)), "no map"]);
        other.channels();
    }
    assert!(procfs::private_kilobytes(server.job.pid()) < before + 600);
}

#[test]
fn replies_go_to_whoever_last_sent_on_the_channel() {
    let server = Server::start();
    let first = server.peer();
    let second = server.peer();
    first.spawn(message![1, "spawn", "cat"]);
    second.send(message![1, "stdin", "a"]);
    assert_eq!(second.receive(), message![1, "stdout", "a"]);
    first.send(message![1, "spawn", "cat"]);
    first.assert_error(1, "has a process already");
    first.send(message![1, "stdin", "b"]);
    assert_eq!(first.receive(), message![1, "stdout", "b"]);
    second.send(message![1, "kill"]);
    assert_eq!(second.finish(1).closes, 2);
    assert!(!first.has_pending_message());
}

#[test]
fn a_process_runs_to_its_end_when_its_client_has_gone_even_paused() {
    let server = Server::start();
    let peer = server.peer();
    peer.script(1, "read go; head -c 300000 /dev/zero; touch done");
    peer.send_bytes(PAUSE);
    peer.send(message![1, "stdin", "\n"]);
    assert_eq!(server.channels(), [1]);
    drop(peer);
    until(|| server.channels().is_empty());
    assert!(server.sh.path("done").exists());
}

#[test]
fn input_beyond_the_limit_is_refused_and_what_was_accepted_has_no_gap() {
    let server = Server::start();
    let peer = server.peer();
    let other = server.peer();
    let data = pseudo_random_bytes(3 << 20);
    peer.script(1, "until [ -e go ]; do sleep 0.02; done; cat > taken");
    let mut len = 0;
    for chunk in data.chunks(60_000) {
        peer.send(message![1, "stdin", (Value::Bytes(chunk.to_vec()))]);
        // Another client's round trip gives perpshd time to refuse the chunk.
        other.channels();
        if peer.has_pending_message() {
            break;
        }
        len += chunk.len();
    }
    peer.assert_error(1, "too much input is unread");
    assert!((2 << 20..data.len()).contains(&(len + 60_000)));
    other.send(message![2, "list"]);
    assert!(format!("{:?}", other.receive()).contains("unread"));
    server.sh.write("go", "");
    assert_eq!(peer.finish(1).exit, (0, 0));
    assert!(std::fs::read(server.sh.path("taken")).unwrap() == data[..len]);
}

#[test]
fn a_reader_loses_no_output_while_other_sockets_open_and_close() {
    let server = Server::start();
    let is_done = AtomicBool::new(false);
    let _other_sockets: Vec<_> = (0..70).map(|_| server.peer()).collect();

    let lengths = thread::scope(|scope| {
        scope.spawn(|| {
            let began = Instant::now();
            while !is_done.load(Relaxed) && began.elapsed() < TEST_TIMEOUT {
                let short_lived: Vec<_> = (0..4).map(|_| server.peer()).collect();
                drop(short_lived);
            }
        });
        let mut lengths = Vec::new();
        for _ in 0..8 {
            let peer = server.peer();
            peer.script(1, "head -c 1000000 /dev/zero");
            lengths.push(peer.finish(1).stdout.len());
        }
        is_done.store(true, Relaxed);
        lengths
    });
    assert_eq!(lengths, [1_000_000; 8]);
}

#[test]
fn the_tally_option_adds_byte_counts_to_the_exit() {
    let server = Server::start();
    let peer = server.peer();
    peer.spawn(message![1, "spawn", "wc", {"args" => ["-c"], "tally" => true}]);
    peer.send(message![1, "stdin", "four"]);
    peer.send(message![1, "stdin"]);
    // The output and the closing of both streams come first.
    for _ in 0..3 {
        peer.receive();
    }
    let exit = peer.receive();
    assert_eq!(
        exit,
        message![1, "exit", 0, 0, {"output" => 2, "input" => 4, "closed" => true}]
    );
}

#[test]
fn sigkill_frees_the_channel_of_a_peer_that_stays_paused() {
    let server = Server::start();
    let peer = server.peer();
    peer.script(1, "read go; exec yes");
    peer.send_bytes(PAUSE);
    peer.send(message![1, "stdin", "\n"]);
    peer.send(message![1, "kill", null]);
    until(|| server.channels().is_empty());
    peer.send_bytes(RESUME);
    assert_eq!(
        peer.finish(1),
        super::ChannelOutcome {
            closes: 2,
            exit: (0, 9),
            ..Default::default()
        }
    );
}

#[test]
fn a_peer_can_resume_during_a_shutdown() {
    let mut server = Server::start();
    let peer = server.peer();
    peer.script(
        1,
        "trap 'echo farewell; touch gone; exit 5' TERM HUP; echo ready; while :; do read never; done",
    );
    peer.await_stdout("ready");
    peer.send_bytes(PAUSE);
    server.channels();
    server.job.signal(nix::sys::signal::Signal::SIGTERM);
    until(|| server.sh.path("gone").exists());
    peer.send_bytes(RESUME);
    assert!(peer.finish(1).stdout.starts_with(b"farewell\n"));
    assert!(server.job.await_exit().success());
}
