//! Each message of the protocol, byte for byte where there are published examples, and the replies
//! to invalid messages.

use ciborium::{Value, cbor};

use super::{ChannelOutcome, Server, items, message, number};
use crate::support::procfs;

fn bytes(hex: &str) -> Vec<u8> {
    hex.split(' ')
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

#[test]
fn spawning_echo_gives_the_bytes_of_the_published_example() {
    let server = Server::start();
    let peer = server.peer();
    peer.send_bytes(b"\x00\x84\x18\x23\x65spawn\x64echo\xa1\x64args\x81\x62hi");
    assert!(peer.receive_bytes().starts_with(b"\x00\x83\x18\x23\x63pid"));
    let mut output = [
        peer.receive_bytes(),
        peer.receive_bytes(),
        peer.receive_bytes(),
    ];
    let position = |expected: &[u8]| output.iter().position(|datagram| datagram == expected);
    let data = position(b"\x00\x83\x18\x23\x66stdout\x63hi\n");
    let close = position(b"\x00\x82\x18\x23\x66stdout");
    assert!(data.is_some() && data < close, "{output:?}");
    output.sort();
    assert_eq!(output[0], b"\x00\x82\x18\x23\x66stderr");
    assert_eq!(peer.receive_bytes(), b"\x00\x84\x18\x23\x64exit\x00\x00");
    assert_eq!(peer.channels(), [0; 0]);
}

#[test]
fn an_exchange_with_cat_gives_the_bytes_of_the_published_example() {
    let server = Server::start();
    let peer = server.peer();
    let mut pid = Vec::new();
    ciborium::into_writer(
        &peer.spawn(message![55, "spawn", "cat", {}]).get(),
        &mut pid,
    )
    .unwrap();
    peer.send_bytes(b"\x00\x83\x18\x41\x64list\xf6");
    assert_eq!(
        peer.receive_bytes(),
        [
            &b"\x00\x83\x18\x41\x64list\xa1\x18\x37\x82\x63cat"[..],
            &pid
        ]
        .concat()
    );
    peer.send_bytes(b"\x00\x83\x18\x37\x65stdin\x62a\n");
    assert_eq!(peer.receive_bytes(), b"\x00\x83\x18\x37\x66stdout\x62a\n");
    peer.send_bytes(b"\x00\x83\x18\x37\x64kill\xf6");
    assert_eq!(
        peer.finish(55),
        ChannelOutcome {
            closes: 2,
            exit: (0, 9),
            ..ChannelOutcome::default()
        }
    );
    peer.send_bytes(b"\x00\x83\x07\x65stdin\x61x");
    assert!(peer.receive_bytes().starts_with(b"\x00\x83\x07\x65error"));
}

#[test]
fn input_that_does_not_wait_for_the_pid_arrives_in_order_and_can_be_closed() {
    let server = Server::start();
    for close in [message![1, "stdin"], message![1, "stdin", null]] {
        let peer = server.peer();
        peer.send(message![1, "spawn", "/bin/sh"]);
        peer.send(message![1, "stdin", "echo one; echo two >&2\n", "ignored"]);
        peer.send(message![
            1,
            "stdin",
            (Value::Bytes(b"echo '\xff'; trap 'exit 7' EXIT\n".into()))
        ]);
        peer.send(close);
        assert_eq!(items(peer.receive())[1], "pid".into());
        assert_eq!(
            peer.finish(1),
            ChannelOutcome {
                stdout: b"one\n\xff\n".into(),
                stderr: b"two\n".into(),
                closes: 2,
                exit: (7, 0)
            }
        );
    }
}

#[test]
fn kill_sends_term_unless_it_names_a_signal_and_reaches_the_group() {
    let server = Server::start();
    let peer = server.peer();
    for (kill, signal) in [
        (message![1, "kill"], 15),
        (message![1, "kill", 10], 10),
        (message![1, "kill", 40], 40),
    ] {
        // The sleep holds the pipes, so there is no exit until it has gone too.
        peer.script(1, "sleep 600 & echo ready; exec sleep 600");
        peer.await_stdout("ready");
        peer.send(message![1, "kill", 0]);
        peer.send(message![1, "kill", 200]);
        peer.assert_error(1, "cannot send signal 200");
        peer.send(kill);
        assert_eq!(peer.finish(1).exit, (0, signal));
    }
}

#[test]
fn a_list_has_maps_or_arrays_as_asked() {
    let server = Server::start();
    let peer = server.peer();
    peer.send(message![9, "list"]);
    assert_eq!(peer.receive(), message![9, "list", {}]);
    let first = peer.spawn(message![0, "spawn", "cat"]).get();
    let last = peer
        .spawn(message![(u64::MAX), "spawn", "/bin/cat", null])
        .get();
    peer.send(message![9, "list"]);
    let entries =
        cbor!({0 => {"path" => "cat", "pid" => first}, (u64::MAX) => {"path" => "/bin/cat", "pid" => last}})
            .unwrap();
    assert_eq!(peer.receive(), message![9, "list", entries]);
    peer.send(message![9, "list", null]);
    assert_eq!(
        peer.receive(),
        message![9, "list", {0 => ["cat", first], (u64::MAX) => ["/bin/cat", last]}]
    );
}

#[test]
fn channels_are_limited_and_a_full_list_fits_the_kubos_client() {
    let server = Server::start();
    let peer = server.peer();
    let path = "/".repeat(1000) + "bin/cat";
    for channel in 0..128 {
        peer.spawn(message![(u64::MAX - channel), "spawn", path]);
    }
    peer.send(message![1, "spawn", "cat"]);
    peer.assert_error(1, "all 128 channels are in use");
    peer.send(message![1, "list", null]);
    let list = peer.receive_bytes();
    assert!(list.len() <= 4146);
    assert_eq!(
        items(ciborium::from_reader(&list[1..]).unwrap())[2]
            .as_map()
            .unwrap()
            .len(),
        128
    );
    peer.send(message![(u64::MAX), "stdin"]);
    peer.finish(u64::MAX);
    assert_eq!(peer.output(message![1, "spawn", "echo"]), "\n");
}

#[test]
fn an_invalid_or_failed_request_gets_an_error_that_says_why() {
    let server = Server::start();
    let peer = server.peer();
    peer.spawn(message![1, "spawn", "sleep", {"args" => ["600"]}]);
    peer.send(message![1, "stdin"]);
    server.sh.write("plain", "");
    for (request, cause) in [
        (
            message![1, "spawn", "cat"],
            "channel 1 has a process already",
        ),
        (message![1, "stdin", "late"], "stdin is closed"),
        (message![1, "resize", 80, 24], "channel 1 has no terminal"),
        (message![1, "resize", 80], "expected columns and rows"),
        (message![1, "kill", "TERM"], "expected a signal's number"),
        (message![1, "stdin", 5], "expected data as a string"),
        (message![2, "stdin", "x"], "no process runs on channel 2"),
        (message![2, "kill"], "no process runs on channel 2"),
        (
            message![2, "resize", 80, 24],
            "no process runs on channel 2",
        ),
        (message![2, "\x1bdance"], r"unknown command '\x1bdance'"),
        (message![2], "a command is missing"),
        (message![2, 3], "expected a command"),
        (message![2, "spawn"], "expected a path"),
        (message![2, "spawn", "a\0b"], "with no NUL"),
        (
            message![2, "spawn", ("x".repeat(60_000))],
            "a path may have 4096 bytes",
        ),
        (
            message![2, "spawn", "no-such-program"],
            "cannot find 'no-such-program'",
        ),
        (message![2, "spawn", "./plain"], "(EACCES)"),
        (
            message![2, "spawn", "cat", "args"],
            "expected the options as a map",
        ),
        (
            message![2, "spawn", "cat", {"args" => [1]}],
            "expected args as an array of strings",
        ),
        (message![2, "spawn", "cat", {"env" => ["A"]}], "KEY=value"),
        (
            message![2, "spawn", "cat", {"cwd" => "nowhere"}],
            "cannot enter nowhere: No such file",
        ),
        (
            message![2, "spawn", "cat", {"uid" => (u32::MAX)}],
            "expected uid as a number",
        ),
        (
            message![2, "spawn", "cat", {"gid" => (-1)}],
            "expected gid as a number",
        ),
        (
            message![2, "spawn", "cat", {"pty" => 1}],
            "expected pty as true or false",
        ),
    ] {
        peer.send(request.clone());
        peer.assert_error(number(&items(request)[0]), cause);
    }
    assert_eq!(
        (peer.channels(), procfs::children(server.job.pid()).len()),
        (vec![1], 1)
    );
}

#[test]
fn malformed_cbor_gets_an_error_only_if_its_channel_can_be_read() {
    let server = Server::start();
    let peer = server.peer();
    for silent in [
        "00",
        "03 82 01 64 6c 69 73 74",
        "82 01 64 6c 69 73 74",
        "00 80 01",
        "00 01",
        "00 81 20",
        "00 81 61 31",
        "00 ff",
        "02",
    ] {
        peer.send_bytes(&bytes(silent));
    }
    peer.send_bytes(&[]);
    peer.send(message![1, "error", "of another server"]);
    assert_eq!(peer.channels(), [0; 0]);
    let nested = [&b"\0\x83\x01\x64list"[..], &[0x81; 60_000]].concat();
    for (datagram, cause) in [
        (bytes("00 82 01"), "bad CBOR"),
        (bytes("00 82 01 61 ff"), "bad CBOR"),
        (bytes("00 82 01 ff"), "bad CBOR"),
        (bytes("00 9b ff ff ff ff ff ff ff ff 01"), "bad CBOR"),
        (bytes("00 82 01 7b ff ff ff ff ff ff ff ff"), "bad CBOR"),
        (b"\0\x82\x01\x64list\0".into(), "bytes follow its end"),
        (nested, "nested more than 16 deep"),
    ] {
        peer.send_bytes(&datagram);
        peer.assert_error(1, cause);
    }
}

#[test]
fn any_cbor_encoding_is_accepted_and_unknown_options_are_ignored() {
    let server = Server::start();
    let peer = server.peer();
    peer.send_bytes(b"\0\x9f\x1a\0\0\0\x01\x7f\x62sp\x63awn\xff\x44echo\xbf\x61x\xc1\xf9\x3c\0\x07\x20\x64args\x9f\x61a\xff\x63cwd\xf6\xff\xff");
    assert_eq!(items(peer.receive())[1], "pid".into());
    assert_eq!(peer.finish(1).stdout, b"a\n");
}

#[test]
fn output_is_text_with_no_character_cut_and_other_data_is_exact() {
    let server = Server::start();
    let peer = server.peer();
    let text = "a€😀é".repeat(3000);
    server.sh.write("text", &text);
    peer.script(1, r"cat text; printf '\342\202'; read go; printf '\254'; read go; printf '\377'; read go; printf '\303'");
    let mut seen = String::new();
    while seen.len() < text.len() {
        seen += items(peer.receive())[2].as_text().unwrap();
    }
    assert_eq!(seen, text);
    for expected in [Value::from("€"), Value::Bytes(vec![0xff])] {
        peer.send(message![1, "stdin", "\n"]);
        assert_eq!(peer.receive(), message![1, "stdout", expected]);
    }
    peer.send(message![1, "stdin", "\n"]);
    assert_eq!(peer.finish(1).stdout, [0xc3]);
}
