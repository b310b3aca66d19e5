//! Frames, the tables of objects, and calls.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;

use super::peer::{CONTINUATION, frame, ints};
use super::{Broker, CONN_MAKER, Call, FAB_MAKER, FS_OP, Id, Peer, text_of};
use crate::support::{assert_contains, procfs, until};

#[cfg(target_endian = "little")]
#[test]
fn the_published_example_frames_match_byte_for_byte() {
    let bytes = |hex: &str| -> Vec<u8> {
        let digits = hex.replace(' ', "");
        (0..digits.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
            .collect()
    };
    let broker = Broker::start("echo text > f");
    for (request, reply, files) in [
        (
            "4d534721 18000000 00000000 496e766b 00000000 01000000 02000000 43616c6c 47637764",
            "4d534721 14000000 00000000 496e766b 00000000 00000000 4661696c 0d000000",
            vec![],
        ),
        (
            "4d534721 22000000 00000000 496e766b 00000000 01000000 02000000 43616c6c 4f70656e 00000000 00000000 2f660000",
            "4d534721 10000000 01000000 496e766b 00000000 00000000 524f706e",
            vec!["text\n"],
        ),
        (
            "4d534721 18000000 00000000 496e766b 00000000 01000000 02000000 43616c6c 47727464",
            "4d534721 14000000 00000000 496e766b 00000000 01000000 01050000 4f6b6179",
            vec![],
        ),
        (
            "4d534721 18000000 00000000 496e766b 00050000 01000000 02000000 43616c6c 4f747970",
            "4d534721 14000000 00000000 496e766b 00000000 00000000 4f6b6179 02000000",
            vec![],
        ),
    ] {
        broker.peer.send_bytes(&bytes(request), &[]);
        let (frame, received) = broker.peer.receive_frame();
        assert_eq!(frame, bytes(reply));
        assert_eq!(received.into_iter().map(text_of).collect::<Vec<_>>(), files);
    }
    broker
        .peer
        .send_bytes(&bytes("4d534721 08000000 00000000 44726f70 00050000"), &[]);
    let file = broker.object("/f");
    assert_eq!(file, Id(5 << 8));
    let tree = bytes("8a000000 01000000 66 02000000 01000000 03000000 01000000 2a000000");
    let directory = broker
        .peer
        .call(FAB_MAKER, Call::new("Mkfb").text(tree).object(file))
        .object();
    assert_eq!(
        broker.peer.call(directory, Call::new("Olst")).names(),
        ["f"]
    );
}

fn gcwd() -> Vec<u8> {
    frame(&[b"Invk", &ints(&[0, 1, 2])[..], b"CallGcwd"].concat(), 0)
}

#[test]
fn frames_may_come_in_any_pieces_and_descriptors_wait_for_theirs() {
    let broker = Broker::start(":");
    for byte in gcwd() {
        broker.peer.send_bytes(&[byte], &[]);
    }
    broker.peer.send_bytes(&gcwd().repeat(500), &[]);
    for _ in 0..501 {
        assert_eq!(broker.peer.receive().errno(), libc::EACCES);
    }

    let socket = std::os::unix::net::UnixDatagram::unbound().unwrap();
    broker.peer.send_bytes(&gcwd(), &[socket.as_fd()]);
    broker.peer.receive();
    broker.peer.send_bytes(
        &frame(&[b"Invk", &ints(&[0, 1, 2])[..], b"CallFbnd/s"].concat(), 1),
        &[],
    );
    broker.peer.receive().expect("RFbd");
}

#[test]
fn a_message_that_is_not_a_call_is_ignored_and_unused_imports_are_dropped() {
    let broker = Broker::start(":");
    let peer = &broker.peer;
    peer.invoke(FS_OP, Call::new("Gcwd").object(Id::ours(7)));
    assert_eq!(peer.receive().expect("Drop").target, Id(7 << 8));
    peer.invoke(FS_OP, Call::new("CallGcwd"));
    peer.invoke(FS_OP, Call::default());

    // An ordinary continuation is dropped after its answer, and an argument before it.
    peer.begin(FS_OP, Id::ours(7), Call::new("Fchd").object(Id::ours(8)));
    let order = [(); 3]
        .map(|()| peer.receive())
        .map(|reply| (reply.tag, reply.target.0 >> 8));
    assert_eq!(
        order,
        [("Drop".into(), 8), ("Fail".into(), 7), ("Drop".into(), 7)]
    );
}

#[test]
fn an_unknown_or_malformed_method_fails_in_its_objects_own_way() {
    let broker = Broker::start(":");
    let root = broker.object("/");
    for call in [
        Call::new("Zzzz"),
        Call::new("Gcwd!"),
        Call::new("Open").ints(&[0]),
        Call::new("Fcon/s"),
        Call::new("Renm").ints(&[9]),
        Call::new("G"),
    ] {
        assert_eq!(broker.peer.call(FS_OP, call).errno(), libc::ENOSYS);
    }
    for (target, call, tag) in [
        (root, "Zzzz", "RMth"),
        (root, "Exep", "RMth"),
        (root, "Otyp!", "RMsg"),
        (root, "Ochm", "RMsg"),
        (CONN_MAKER, "Mkfs", "RMth"),
        (FAB_MAKER, "Mkfb", "RMsg"),
    ] {
        assert_eq!(broker.peer.call(target, Call::new(call)).text(tag), "");
    }
}

#[test]
fn a_violation_closes_that_connection_alone_and_leaks_nothing() {
    let broker = Broker::start("mkdir d");
    let before = broker.descriptors();
    let null = File::open("/dev/null").unwrap();
    let invoke = |numbers: &[i32]| frame(&[b"Invk", &ints(numbers)[..]].concat(), 0);
    let drop_frame = |numbers: &[i32], files| frame(&[b"Drop", &ints(numbers)[..]].concat(), files);
    let many: Vec<_> = [0, 1025]
        .into_iter()
        .chain((0..1025).map(|index| Id::ours(index).0))
        .collect();
    for (bytes, files, cause) in [
        (b"GET /".to_vec(), 0, "header is malformed"),
        (
            [b"MSG!", &ints(&[-1, 0])[..]].concat(),
            0,
            "header is malformed",
        ),
        (
            [b"MSG!", &ints(&[0, -1])[..]].concat(),
            0,
            "header is malformed",
        ),
        (
            [b"MSG!", &ints(&[(1 << 20) + 1, 0])[..]].concat(),
            3,
            "too long",
        ),
        (
            [b"MSG!", &ints(&[8, 65])[..]].concat(),
            0,
            "too many descriptors",
        ),
        (b"MSG".to_vec(), 200, "too many descriptors"),
        (
            frame(&[b"Invk", &ints(&[0, 0])[..]].concat(), 2),
            1,
            "lacks its descriptors",
        ),
        (frame(b"", 0), 0, "neither"),
        (frame(b"Call", 0), 0, "neither"),
        (invoke(&[0, 2, 1]), 0, "neither"),
        (invoke(&[0, -1]), 0, "neither"),
        (drop_frame(&[0, 0], 0), 0, "neither"),
        (drop_frame(&[0], 1), 1, "neither"),
        (drop_frame(&[9 << 8], 0), 0, "id is invalid"),
        (drop_frame(&[1], 0), 0, "id is invalid"),
        (invoke(&[9 << 8, 0]), 0, "id is invalid"),
        (invoke(&[-256, 0]), 0, "id is invalid"),
        (invoke(&[0, 1, 3]), 0, "id is invalid"),
        (invoke(&[0, 2, 1, 9 << 8]), 0, "id is invalid"),
        (invoke(&[0, 2, 1, 2]), 0, "id is invalid"),
        (invoke(&many), 0, "too many references"),
    ] {
        let peer = broker.fork();
        peer.call(FS_OP, Call::new("Gdir/d")).object();
        peer.send_bytes(&bytes, &vec![null.as_fd(); files]);
        peer.assert_closed();
        assert_contains(broker.log().lines().last().unwrap(), cause);
    }
    assert_eq!(broker.descriptors(), before);
}

#[test]
fn a_peer_that_never_drops_is_closed_at_the_limit() {
    let broker = Broker::start("mkdir d");
    let before = broker.descriptors();
    let peer = broker.fork();
    for index in 1..1024 {
        assert_eq!(
            peer.call(FS_OP, Call::new("Gdir/d")).object(),
            Id(index << 8)
        );
    }
    peer.begin(FS_OP, CONTINUATION, Call::new("Gdir/d"));
    peer.assert_closed();
    assert_eq!(broker.descriptors(), before);

    let _peers: Vec<Peer> = (1..128).map(|_| broker.fork()).collect();
    assert_eq!(broker.ask("Fork", "").errno(), libc::EMFILE);
}

#[test]
fn a_peer_that_never_reads_costs_little_memory_and_blocks_no_other_peer() {
    let broker = Broker::start("for n in $(seq 300); do : > a-name-of-some-length-$n; done");
    let mut slow_peer = broker.fork();
    let before = procfs::private_kilobytes(broker.pid());
    let list = frame(&[b"Invk", &ints(&[0, 1, 2])[..], b"CallDlst/"].concat(), 0);
    slow_peer.0.set_nonblocking(true).unwrap();
    let mut asked = 0;
    while slow_peer.0.write(&list).is_ok() {
        asked += 1;
        broker.ask("Gcwd", "").errno();
    }
    assert!(procfs::private_kilobytes(broker.pid()) < before + 500);
    slow_peer.0.set_nonblocking(false).unwrap();
    for _ in 0..asked {
        assert_eq!(slow_peer.receive().entries().len(), 300);
    }
}

#[test]
fn a_connection_with_no_exports_closes_and_the_broker_ends_with_the_last() {
    let broker = Broker::start("echo text > f");
    let other = broker.fork();
    for index in 0..5 {
        broker.peer.release(Id(index << 8));
    }
    broker.peer.assert_closed();
    assert_eq!(other.call(FS_OP, Call::open(0, "/f")).contents(), "text\n");
    drop(other);
    until(|| !procfs::is_alive(broker.pid()));
    assert_eq!(broker.log(), "");
    broker.process.await_end();
}

#[test]
fn a_connection_cannot_keep_itself_open() {
    let broker = Broker::start(":");
    let peer = broker.fork();
    peer.send_bytes(b"MSG", &[peer.0.as_fd()]);
    peer.assert_closed();
    assert_contains(&broker.log(), "waited too long");
}

#[test]
fn closing_a_lingering_socket_does_not_block_the_broker() {
    let broker = Broker::start(":");
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut stream = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    stream.set_nonblocking(true).unwrap();
    while stream.write(&[0; 1 << 16]).is_ok() {}
    rustix::net::sockopt::set_socket_linger(&stream, Some(2 * crate::support::TEST_TIMEOUT))
        .unwrap();
    let request = frame(&[b"Invk", &ints(&[0, 1, 2])[..], b"CallGcwd"].concat(), 1);
    broker.peer.send_bytes(&request[..4], &[stream.as_fd()]);
    drop(stream);
    broker.peer.send_bytes(&request[4..], &[]);
    assert_eq!(broker.peer.receive().errno(), libc::ENOSYS);
}
