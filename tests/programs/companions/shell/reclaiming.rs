//! perpshd reclaims channels that no client holds, to make room for new ones.

use std::ops::RangeInclusive;

use perp::proto::Pid;

use super::{Peer, Server, await_end, items, message};
use crate::support::{ProcessGuard, assert_contains, procfs, suspend, until};

fn spawn_cats(peer: &Peer, channels: RangeInclusive<u64>) -> Vec<Pid> {
    channels
        .map(|channel| peer.spawn(message![channel, "spawn", "cat"]))
        .collect()
}

/// Another test's child can hold a closed socket until its exec, so the request may need repeating.
fn spawn_when_there_is_room(peer: &Peer, channel: u64) {
    until(|| {
        peer.send(message![channel, "spawn", "cat"]);
        items(peer.receive())[1] == "pid".into()
    });
}

#[test]
fn the_oldest_abandoned_channel_is_reclaimed_and_a_held_channel_is_not() {
    let server = Server::start();
    let holder = server.peer();
    let held = spawn_cats(&holder, 1..=1)[0];
    let left = spawn_cats(&server.peer(), 2..=128);

    spawn_when_there_is_room(&holder, 200);
    // The process is reaped as well as killed.
    until(|| !procfs::children(server.job.pid()).contains(&left[0]));
    assert!(procfs::is_alive(held) && procfs::is_alive(left[1]));
    let reclaimed = format!(
        "channel 2 had no client and was reclaimed; pid {} was sent KILL",
        left[0]
    );
    assert_contains(&server.sh.read("log"), &reclaimed);

    assert_eq!(
        server
            .sh
            .output(&format!("{} run echo served", server.perpsh())),
        "served\n"
    );
    await_end(left[1]);
}

#[test]
fn a_spawn_that_is_refused_ends_no_process() {
    let server = Server::start();
    spawn_cats(&server.peer(), 1..=128);
    let peer = server.peer();
    peer.send(message![200, "spawn", ("x".repeat(5000))]);
    peer.assert_error(200, "a path may have 4096 bytes");
    assert_eq!(server.channels().len(), 128);
}

#[test]
fn a_detached_process_loses_its_channel_last_and_runs_on() {
    let server = Server::start();
    let holder = server.peer();
    let departed = server.peer();
    let detached = ProcessGuard(
        departed.spawn(message![1, "spawn", "sleep", {"args" => ["600"], "detached" => true}]),
    );
    let left = spawn_cats(&departed, 2..=2)[0];
    drop(departed);
    spawn_cats(&holder, 3..=128);

    spawn_when_there_is_room(&holder, 200);
    await_end(left);
    assert!(server.channels().contains(&1));
    spawn_when_there_is_room(&holder, 201);
    assert!(!server.channels().contains(&1));
    // Only a live process can be stopped, so this shows that it was not killed.
    suspend(detached.0);
}

#[test]
fn abandoned_channels_are_reclaimed_when_descriptors_run_out() {
    let server = Server::launch(
        |sh, line| sh.command(&format!("ulimit -n 30; {line}")),
        "--listen 127.0.0.1:0",
    );
    for channel in 1..=20 {
        spawn_when_there_is_room(&server.peer(), channel);
    }
    assert_eq!(
        server
            .sh
            .output(&format!("{} run echo served", server.perpsh())),
        "served\n"
    );
}
