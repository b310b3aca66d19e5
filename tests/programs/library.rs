//! The `perp::client` library, against a daemon that restarts or sends invalid replies.

use perp::client::{Client, Error};
use perp::proto::{Command, DecodeError, ErrorCode, Target};

use crate::support::mock::MockDaemon;
use crate::support::{Base, Daemon, SLEEP, wire};

#[test]
fn a_client_outlives_a_restart_of_perpd() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let mut first = Daemon::start(&base);
    let mut client = Client::connect(&base.path).unwrap();
    assert_eq!(
        client.query(web.key()).unwrap().daemon_pid,
        Some(first.pid())
    );
    first.shut_down();
    let mut second = Daemon::start(&base);
    assert_eq!(
        client.query(web.key()).unwrap().daemon_pid,
        Some(second.pid())
    );
    second.shut_down();
    assert!(matches!(client.query(web.key()), Err(Error::Connect(_))));
}

#[test]
fn a_refusal_a_malformed_reply_and_a_disconnect_give_distinct_errors() {
    let failure = |reply: Option<Vec<u8>>| {
        let base = Base::new();
        let web = base.service("web", SLEEP);
        let _perpd = MockDaemon::start(&base, move |_| reply.clone());
        Client::connect(&base.path)
            .unwrap()
            .command(web.key(), Command::Up, Target::MAIN)
            .unwrap_err()
    };
    assert!(matches!(
        failure(Some(wire::code(libc::EBUSY))),
        Error::Refused(ErrorCode::EBUSY)
    ));
    assert!(matches!(
        failure(Some(wire::packet(b'E', &[0]))),
        Error::Protocol(DecodeError::Length)
    ));
    assert!(matches!(
        failure(Some(wire::packet(b'S', &[0; 66]))),
        Error::Protocol(DecodeError::Kind(b'S'))
    ));
    assert!(matches!(failure(None), Error::Io(_)));
}
