//! The extension packets, which perp 2.07 lacks, and the limits on what their clients can cost
//! perpd. The requests are `H` (handshake), `L` (list), `I` (inspect), `U` (subscribe) and `W`
//! (wait).

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use perp::client::{Client, Error, News};
use perp::proto::{Aim, ErrorCode, ServiceKey, State};

use crate::support::{Base, Daemon, SLEEP, TEST_TIMEOUT, procfs, uninterrupted, until, wire};

fn connect_with_handshake(perpd: &Daemon) -> UnixStream {
    let stream = perpd.connect();
    assert_eq!(
        wire::ask(&stream, &wire::packet(b'H', b"perp\x07")),
        wire::packet(b'H', &[1])
    );
    stream
}

#[test]
fn extension_packets_are_refused_before_the_handshake_and_when_malformed() {
    let base = Base::new();
    let key = wire::query(&base.service("web", SLEEP))[3..].to_vec();
    let perpd = Daemon::start(&base);
    let without_handshake = perpd.connect();
    let with_handshake = connect_with_handshake(&perpd);
    for (kind, payload) in [
        (b'L', &[][..]),
        (b'I', &key),
        (b'U', &[]),
        (b'W', &[&key[..], b"d"].concat()),
        (b'H', b"pert\x01"),
    ] {
        assert_eq!(
            wire::ask(&without_handshake, &wire::packet(kind, payload)),
            wire::code(libc::EPROTO)
        );
    }
    for (kind, payload) in [
        (b'L', &[0][..]),
        (b'I', &[]),
        (b'W', &[&key[..], b"?"].concat()),
        (b'+', &[0; 255]),
    ] {
        assert_eq!(
            wire::ask(&with_handshake, &wire::packet(kind, payload)),
            wire::code(libc::EPROTO)
        );
    }
    assert_eq!(
        wire::ask(&with_handshake, &wire::packet(b'I', &[0; 16])),
        wire::code(libc::ENOTDIR)
    );
}

#[test]
fn a_name_and_a_reason_longer_than_a_packet_arrive_whole() {
    let base = Base::new();
    let name = "n".repeat(255);
    let dependency = "m".repeat(3000);
    let web = base
        .service(&name, SLEEP)
        .conf(&format!("needs = {dependency}"));
    let perpd = Daemon::start(&base);
    let details = Client::connect(&base.path)
        .unwrap()
        .inspect(web.key())
        .unwrap();
    assert_eq!(details.name, *name);
    assert_eq!(details.status, perpd.status(&web).unwrap());
    assert_eq!(
        details.reason.unwrap(),
        format!("it needs {dependency}, which is not an active service")
    );
    let first = wire::ask(
        &connect_with_handshake(&perpd),
        &wire::packet(b'I', &wire::query(&web)[3..]),
    );
    assert_eq!(first[..3], [2, b'+', 255]);
}

#[test]
fn unread_list_replies_use_little_memory_and_arrive_in_order() {
    const LISTS: usize = 300;
    let base = Base::new();
    let copies = base.copies(&base.service("model", SLEEP).inactive(), 500);
    for copy in &copies {
        copy.touch("flag.down");
    }
    let perpd = Daemon::start(&base);
    let memory = || procfs::private_kilobytes(perpd.pid());
    let mut stream = connect_with_handshake(&perpd);
    let before = memory();
    stream
        .write_all(
            &[
                wire::packet(b'L', &[]).repeat(LISTS),
                wire::query(&copies[0]),
            ]
            .concat(),
        )
        .unwrap();
    assert_eq!(
        Client::connect(&base.path).unwrap().list().unwrap().len(),
        500
    );
    assert!(
        memory() < before + 1024,
        "buffering all the lists would take 20 MB"
    );

    let mut reader = std::io::BufReader::new(&stream);
    let mut kinds = std::iter::repeat_with(|| {
        let mut header = [0; 3];
        reader.read_exact(&mut header).unwrap();
        reader.read_exact(&mut vec![0; header[2].into()]).unwrap();
        header[1]
    });
    let expected = [
        [vec![b'D'; 500], vec![b'E']].concat().repeat(LISTS),
        vec![b'S'],
    ]
    .concat();
    assert!(expected.into_iter().all(|kind| kinds.next() == Some(kind)));
}

#[test]
fn waiting_and_subscribed_clients_are_exempt_from_the_idle_timeout_and_set_no_timer() {
    let base = Base::new();
    let web = base.service("web", SLEEP).conf("ready = notify");
    let perpd = Daemon::start(&base);
    let mut client = Client::connect(&base.path).unwrap();
    let mut waiter = client.feed().unwrap();
    let mut subscriber = client.feed().unwrap();
    waiter.wait(&[(web.key(), Aim::Start)]).unwrap();
    subscriber.subscribe().unwrap();
    let mut stalled = perpd.connect();
    assert_eq!(uninterrupted(|| stalled.read(&mut [0])), 0);
    until(|| procfs::waits_without_timeout(perpd.pid()));

    perpd.send_command(&web, 'd');
    assert!(
        matches!(waiter.next(Some(TEST_TIMEOUT)), Ok(Some(News::Outcome(outcome))) if !outcome.reached && outcome.state == State::Stopping)
    );
    assert!(
        matches!(subscriber.next(Some(TEST_TIMEOUT)), Ok(Some(News::Event(event))) if event.state == State::Stopping)
    );
}

#[test]
fn the_outcome_for_a_disconnected_client_is_not_sent_to_a_later_client() {
    let base = Base::new();
    let web = base.service("web", SLEEP).conf("ready = notify");
    let perpd = Daemon::start(&base);
    for _ in 0..3 {
        Client::connect(&base.path)
            .unwrap()
            .feed()
            .unwrap()
            .wait(&[(web.key(), Aim::Start)])
            .unwrap();
    }
    until(|| procfs::waits_without_timeout(perpd.pid()));
    let successors: Vec<_> = (0..6).map(|_| connect_with_handshake(&perpd)).collect();
    perpd.send_command(&web, 'd');
    perpd.await_down(&web);
    assert!(
        successors
            .iter()
            .all(|stream| wire::ask(stream, &wire::query(&web))[1] == b'S')
    );
}

#[test]
fn subscribers_get_at_most_half_of_the_client_slots() {
    let base = Base::new();
    let _perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    let mut client = Client::connect(&base.path).unwrap();
    let mut feeds: Vec<_> = (0..9).map(|_| client.feed().unwrap()).collect();
    for feed in &mut feeds[..8] {
        feed.subscribe().unwrap();
    }
    assert!(matches!(
        feeds[8].subscribe(),
        Err(Error::Refused(ErrorCode::EAGAIN))
    ));
    let waits = [(
        ServiceKey {
            device: 0,
            inode: 0,
        },
        Aim::Stop,
    ); 3];
    assert!(matches!(
        feeds[8].wait(&waits),
        Err(Error::Refused(ErrorCode::EAGAIN))
    ));
    assert_eq!(feeds[8].next(Some(Duration::ZERO)).unwrap(), None);
    base.run("perpctl events")
        .assert_failed(111, "too many clients that wait or follow events");
    assert_eq!(base.run("perpctl status").code, 0);
}

#[test]
fn list_requests_of_a_disconnected_client_are_skipped_but_its_commands_are_executed() {
    let base = Base::new();
    let web = base.service("web", SLEEP).with("flag.down");
    for copy in base.copies(&base.service("model", SLEEP).inactive(), 1000) {
        copy.touch("flag.down");
    }
    let perpd = Daemon::start(&base);
    let mut stream = connect_with_handshake(&perpd);
    // If perpd built all these lists, the test would time out.
    stream
        .write_all(
            &[
                wire::packet(b'L', &[]).repeat(50_000),
                wire::command(&web, b'u'),
            ]
            .concat(),
        )
        .unwrap();
    drop(stream);
    perpd.await_sleep(&web);
}

#[test]
fn a_feed_returns_a_pending_event_with_a_zero_timeout() {
    let base = Base::new();
    let web = base.service("web", SLEEP).with("flag.down");
    let perpd = Daemon::start(&base);
    let mut feed = Client::connect(&base.path).unwrap().feed().unwrap();
    feed.subscribe().unwrap();
    assert_eq!(feed.next(Some(Duration::ZERO)).unwrap(), None);
    perpd.send_command(&web, 'u');
    until(|| feed.next(Some(Duration::ZERO)).unwrap().is_some());
}
