//! The control socket, with well-behaved clients and with clients that stall or send garbage.

use std::io::{Read, Write};
use std::net::Shutdown;

use nix::sys::signal::Signal;
use perp::lasagna::tain::Tain;

use crate::support::wire::{ask, code, command, packet, query, receive};
use crate::support::{Base, Daemon, SLEEP, procfs, uninterrupted, until};

#[test]
fn a_status_reply_has_its_fields_at_fixed_offsets_and_stable_timestamps() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let before = Tain::now();
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    let reply = ask(&perpd.connect(), &query(&web));

    // The payload holds perpd's pid at 0 and its start time at 4, the activation time at 16, the
    // service flags at 28, the pid of main at 30 and its start time at 34, and then the logger.
    let (header, status) = reply.split_at(3);
    assert_eq!(header, [2, b'S', 66]);
    assert_eq!(&status[..4], &perpd.pid().get().to_le_bytes()[..]);
    assert_eq!(&status[30..34], &pid.get().to_le_bytes()[..]);
    assert_eq!(&status[28..30], &[1, 0][..]);
    assert_eq!(&status[46..], &[0; 20][..]);
    let [started, activated, main] =
        [4, 16, 34].map(|at| Tain::from_bytes(status[at..at + 12].try_into().unwrap()).unwrap());
    assert!([before, started, activated, main, Tain::now()].is_sorted());
    assert_eq!(ask(&perpd.connect(), &query(&web)), reply);
}

#[test]
fn each_invalid_request_gets_its_error_code_and_the_connection_stays_open() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let off = base.service("off", SLEEP).inactive();
    let perpd = Daemon::start(&base);
    let client = perpd.connect();
    for (request, errno) in [
        (query(&off), libc::ENOTDIR),
        (command(&off, b'u'), libc::ENOENT),
        (command(&web, b'z'), libc::EPROTO),
        (packet(b'Y', b"any"), libc::ENOTSUP),
        (packet(b'Z', &[0; 255]), libc::EPROTO),
        (packet(b'Q', &[0; 15]), libc::EPROTO),
        ([&[1], &query(&web)[1..]].concat(), libc::EPROTO),
        (command(&web, b'u'), 0),
    ] {
        assert_eq!(ask(&client, &request), code(errno), "{request:?}");
    }
}

#[test]
fn requests_may_be_split_and_pipelined_in_any_way() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let pair = [query(&web), command(&web, b'c')].concat();
    for (piece, pairs) in [(1, 2), (7, 10), (usize::MAX, 500)] {
        let mut client = perpd.connect();
        for bytes in pair.repeat(pairs).chunks(piece) {
            client.write_all(bytes).unwrap();
        }
        client.shutdown(Shutdown::Write).unwrap();
        for _ in 0..pairs {
            assert_eq!(receive(&client).unwrap()[1], b'S');
            assert_eq!(receive(&client).unwrap(), code(0));
        }
        assert_eq!(uninterrupted(|| client.read(&mut [0])), 0);
    }
}

#[test]
fn the_commands_of_a_disconnected_client_are_still_executed() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.signal(Signal::SIGSTOP);
    perpd
        .connect()
        .write_all(&[query(&web).repeat(500), command(&web, b'd')].concat())
        .unwrap();
    perpd.signal(Signal::SIGCONT);
    assert!(perpd.await_down(&web).main.pid.is_none());
}

#[test]
fn garbage_gets_an_error_for_each_packet() {
    let base = Base::new();
    let perpd = Daemon::start(&base);
    let client = perpd.connect();
    for seed in 0..2000_u32 {
        let [version, kind, len, fill] = seed.wrapping_mul(0x9e37_79b9).to_le_bytes();
        let garbage = [&[version % 3, kind, len][..], &vec![fill; len.into()]].concat();
        let reply = ask(&client, &garbage);
        assert!(reply[1] == b'E' && reply != code(0), "{garbage:?}");
    }
}

#[test]
fn hundreds_of_clients_are_served_at_once() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let clients: Vec<_> = (0..200).map(|_| perpd.connect()).collect();
    for client in clients.iter().rev() {
        assert_eq!(ask(client, &query(&web))[1], b'S');
    }
}

#[test]
fn a_client_that_stalls_or_never_reads_blocks_no_other_and_is_dropped() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let mut stalled = perpd.connect();
    let mut never_reads = perpd.connect();
    stalled.write_all(&query(&web)[..5]).unwrap();
    never_reads.set_nonblocking(true).unwrap();
    let flood = query(&web).repeat(1000);
    while never_reads.write(&flood).is_ok() {}

    perpd.send_command(&web, 'd');
    perpd.await_down(&web);
    assert_eq!(uninterrupted(|| stalled.read(&mut [0])), 0);
    until(|| {
        never_reads
            .write(&flood)
            .is_err_and(|error| error.kind() != std::io::ErrorKind::WouldBlock)
    });
    until(|| procfs::waits_without_timeout(perpd.pid()));
    // If perpd had spun on the client that never reads, it would have used the processor for all
    // eight seconds of the idle timeout.
    assert!(procfs::processor_ticks(perpd.pid()) < 200);
}
