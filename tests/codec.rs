//! Tests of the control protocol's encoding: fixed byte sequences, round trips, and invalid input.

use std::time::{Duration, UNIX_EPOCH};

use perp::lasagna::pkt::Packet;
use perp::lasagna::tain::Tain;
use perp::lasagna::upak::{Packer, TooShort, Unpacker};
use perp::proto::{
    Aim, Assembler, Command, DecodeError, End, ErrorCode, Pid, ProcessFlags, ProcessStatus,
    ReasonCode, Reply, Request, ServiceFlags, ServiceKey, State, Status, Target,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const KEY: ServiceKey = ServiceKey {
    device: 0x0801,
    inode: 0x0102_0304_0506_0708,
};
const KEY_HEX: &str = "0108000000000000 0807060504030201";
/// The letter of every command.
const LETTERS: &[u8] = b"uodUDpcahikqtw12";

/// Decodes hexadecimal digits, and ignores the white space between them.
fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text
        .chars()
        .filter_map(|c| c.to_digit(16))
        .map(|digit| digit as u8)
        .collect();
    digits
        .chunks(2)
        .map(|pair| pair[0] << 4 | pair[1])
        .collect()
}

/// Parses `bytes`, which must be exactly one packet.
fn single_packet(bytes: &[u8]) -> Packet<'_> {
    let (packet, rest) = Packet::split(bytes).unwrap();
    assert_eq!(rest, []);
    packet
}

fn encoded(encode: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(&mut bytes);
    bytes
}

fn unix(seconds: u64, nanos: u32) -> Tain {
    (UNIX_EPOCH + Duration::new(seconds, nanos)).into()
}

/// A status, and the packet that encodes it.
fn sample_status() -> (Status, Vec<u8>) {
    let status = Status {
        daemon_pid: Pid::new(0x0001_0203),
        daemon_since: unix(0, 1),
        since: unix(0x6000_0000, 999_999_999),
        flags: ServiceFlags::ACTIVE | ServiceFlags::HAS_LOG | ServiceFlags::FLAG_ONCE,
        main: ProcessStatus {
            pid: None,
            since: unix(0x6000_0010, 2),
            flags: ProcessFlags::IS_RESET | ProcessFlags::WANT_DOWN,
        },
        log: Some(ProcessStatus {
            pid: Pid::new(258),
            since: unix(1 << 32, 3),
            flags: ProcessFlags::IS_LOG,
        }),
    };
    let bytes = hex("02 53 42
        03020100 400000000000000a 00000001
                 400000006000000a 3b9ac9ff 23 00
        00000000 400000006000001a 00000002 12 00
        02010000 400000010000000a 00000003 01 00");
    (status, bytes)
}

#[test]
fn perp_207_requests_match_their_fixed_bytes() {
    let command = |command, target| Request::Command {
        service: KEY,
        command,
        target,
    };
    let main_group = Target {
        logger: false,
        group: true,
    };
    for (request, text) in [
        (Request::Query(KEY), format!("02 51 10 {KEY_HEX}")),
        (
            command(Command::Up, Target::MAIN),
            format!("02 43 12 {KEY_HEX} 75 00"),
        ),
        (
            command(Command::Hangup, Target::LOGGER),
            format!("02 43 12 {KEY_HEX} 68 01"),
        ),
        (
            command(Command::User2, main_group),
            format!("02 43 12 {KEY_HEX} 32 02"),
        ),
    ] {
        assert_eq!(encoded(|out| request.encode(out)), hex(&text));
        assert_eq!(Request::decode(single_packet(&hex(&text))), Ok(request));
    }
}

#[test]
fn perp_207_replies_match_their_fixed_bytes() {
    let (status, status_bytes) = sample_status();
    for (reply, bytes) in [
        (Reply::Code(ErrorCode::SUCCESS), hex("02 45 04 00000000")),
        (Reply::Code(ErrorCode::ENOTDIR), hex("02 45 04 14000000")),
        (Reply::Status(status), status_bytes),
    ] {
        assert_eq!(encoded(|out| reply.encode(out)), bytes);
        assert_eq!(Reply::decode(single_packet(&bytes)), Ok(reply));
    }
}

#[test]
fn extension_requests_match_their_fixed_bytes() {
    for (request, bytes) in [
        (Request::Hello(1), "02 48 05 70657270 01".to_owned()),
        (Request::List, "02 4c 00".to_owned()),
        (Request::Subscribe, "02 55 00".to_owned()),
        (Request::Inspect(KEY), format!("02 49 10 {KEY_HEX}")),
        (
            Request::Wait {
                service: KEY,
                aim: Aim::Restart,
            },
            format!("02 57 11 {KEY_HEX} 72"),
        ),
    ] {
        assert_eq!(encoded(|out| request.encode(out)), hex(&bytes));
        assert_eq!(Request::decode(single_packet(&hex(&bytes))), Ok(request));
    }
}

/// Splits `payload` into packets and decodes them as one reply of type `kind`. Also checks that the
/// reply encodes to the same packets.
fn assembled(kind: u8, payload: &[u8]) -> Reply {
    let mut assembler = Assembler::default();
    let mut bytes = Vec::new();
    let (full, last) = payload.split_at(payload.len() / 255 * 255);
    for chunk in full.chunks(255) {
        let part = Packet::new(2, b'+', chunk).unwrap();
        part.write_to(&mut bytes);
        assert_eq!(assembler.push(part), Ok(None));
    }
    let last = Packet::new(2, kind, last).unwrap();
    last.write_to(&mut bytes);
    let reply = assembler.push(last).unwrap().unwrap();
    assert_eq!(encoded(|out| reply.encode(out)), bytes);
    reply
}

#[test]
fn extension_replies_match_their_fixed_bytes() {
    assert_eq!(assembled(b'H', &[1]), Reply::Hello(1));
    assert_eq!(
        assembled(b'M', &hex("0201000000000000")),
        Reply::Missed(258)
    );

    let (status, status_packet) = sample_status();
    let rest = hex("08 04 01 03000000 0209 02000000 61ff 02000000 6f6b");
    let Reply::Details(details) =
        assembled(b'D', &[&hex(KEY_HEX), &status_packet[3..], &rest].concat())
    else {
        panic!("the reply has the wrong type")
    };
    assert_eq!(details.service, KEY);
    assert_eq!(details.status, status);
    assert_eq!(details.state, State::Backoff);
    assert_eq!(details.log_state, Some(State::Up));
    assert!(details.has_declared_ready);
    assert_eq!(details.restarts, 3);
    assert_eq!(details.last_end, Some(End::Signal(9)));
    assert_eq!(details.name.as_encoded_bytes(), &b"a\xff"[..]);
    assert_eq!(details.reason.as_deref(), Some("ok"));

    let bytes = hex(&format!(
        "{KEY_HEX} 400000000000000b 00000002 01 03 07000000 01000000 61 00000000"
    ));
    let Reply::Event(event) = assembled(b'V', &bytes) else {
        panic!("the reply has the wrong type")
    };
    assert_eq!(event.time, unix(1, 2));
    assert!(event.logger);
    assert_eq!(event.state, State::Starting);
    assert_eq!(event.pid, Pid::new(7));
    assert_eq!(event.service, KEY);
    assert_eq!(event.name, "a");
    assert_eq!(event.reason, None);
}

#[test]
fn reason_code_and_logger_counters_are_decoded_after_the_reason_text() {
    let rest = hex("04 08 00 00000000 0000 01000000 61 00000000 19 01 02 07000000");
    let payload = [&hex(KEY_HEX), &sample_status().1[3..], &rest].concat();
    let Reply::Details(details) = assembled(b'D', &payload) else {
        panic!("the reply has the wrong type")
    };
    assert_eq!(details.reason_code, ReasonCode::LoggerFailing);
    assert!(details.shares_name);
    assert_eq!(details.log_failures, 2);
    assert_eq!(details.log_restarts, Some(7));

    let Reply::Outcome(outcome) =
        assembled(b'O', &hex(&format!("{KEY_HEX} 00 0a 0000 00000000 10")))
    else {
        panic!("the reply has the wrong type")
    };
    assert_eq!(outcome.reason_code, ReasonCode::AddressInUse);
}

#[test]
fn a_reason_of_any_length_arrives_whole() {
    for len in 1..800_u32 {
        let reason = "r".repeat(len as usize);
        let payload = [
            &hex(&format!("{KEY_HEX} 00 0a 0103")),
            &len.to_le_bytes()[..],
            reason.as_bytes(),
        ]
        .concat();
        let Reply::Outcome(outcome) = assembled(b'O', &payload) else {
            panic!("the reply has the wrong type")
        };
        assert!(!outcome.reached);
        assert_eq!(outcome.state, State::Failed);
        assert_eq!(outcome.end, Some(End::Code(3)));
        assert_eq!(outcome.reason, Some(reason));
    }
}

#[test]
fn unknown_trailing_fields_are_ignored_and_invalid_fields_are_refused() {
    let outcome = |rest: &str| {
        Reply::decode(Packet::new(2, b'O', &hex(&format!("{KEY_HEX} {rest}"))).unwrap())
    };
    assert_eq!(
        outcome("01 04 0000 00000000 ffff"),
        outcome("01 04 0000 00000000")
    );
    assert_eq!(outcome("01 0b 0000 00000000"), Err(DecodeError::Value(11)));
    assert_eq!(outcome("01 04 0000 ffffffff"), Err(DecodeError::Length));
}

#[test]
fn a_reply_that_never_ends_is_refused() {
    let mut assembler = Assembler::default();
    let part = Packet::new(2, b'+', &[0; 255]).unwrap();
    assert_eq!(
        (0..5000).find_map(|_| assembler.push(part).err()),
        Some(DecodeError::Length)
    );
}

#[test]
fn a_status_without_a_logger_encodes_the_logger_as_zeros() {
    let bytes = encoded(|out| {
        Reply::Status(Status {
            log: None,
            ..sample_status().0
        })
        .encode(out)
    });
    assert_eq!(bytes[3 + 28] & ServiceFlags::HAS_LOG.bits(), 0);
    assert_eq!(&bytes[3 + 48..], &[0; 18][..]);
}

#[test]
fn a_zero_timestamp_from_perp_207_decodes_as_the_activation_time() {
    let (status, mut bytes) = sample_status();
    bytes[3 + 34..3 + 46].fill(0);
    let main = ProcessStatus {
        since: status.since,
        ..status.main
    };
    assert_eq!(
        Reply::decode(single_packet(&bytes)),
        Ok(Reply::Status(Status { main, ..status }))
    );
}

#[test]
fn each_invalid_packet_gives_its_own_decode_error() {
    for (text, error) in [
        (format!("01 51 10 {KEY_HEX}"), DecodeError::Version(1)),
        ("02 5a 00".to_owned(), DecodeError::Kind(b'Z')),
        ("02 59 01 00".to_owned(), DecodeError::Reserved),
        ("02 51 01 00".to_owned(), DecodeError::Length),
        (format!("02 51 11 {KEY_HEX} 00"), DecodeError::Length),
        (
            format!("02 43 12 {KEY_HEX} 7a 00"),
            DecodeError::Letter {
                service: KEY,
                letter: b'z',
            },
        ),
    ] {
        assert_eq!(Request::decode(single_packet(&hex(&text))), Err(error));
    }
    let mut bytes = sample_status().1;
    bytes[3 + 12..3 + 16].copy_from_slice(&1_000_000_000_u32.to_be_bytes());
    assert_eq!(
        Reply::decode(single_packet(&bytes)),
        Err(DecodeError::Timestamp)
    );
}

#[test]
fn exactly_the_protocols_letters_are_commands() {
    for letter in 0..=u8::MAX {
        let expected = LETTERS.contains(&letter).then_some(letter);
        assert_eq!(Command::from_letter(letter).map(Command::letter), expected);
    }
}

#[test]
fn an_error_code_is_displayed_as_success_errno_text_or_number() {
    let texts =
        [ErrorCode::SUCCESS, ErrorCode::ENOENT, ErrorCode(9999)].map(|code| code.to_string());
    assert_eq!(
        texts,
        [
            "success",
            "No such file or directory (ENOENT)",
            "unknown error 9999"
        ]
    );
}

#[test]
fn pid_rejects_the_numbers_that_kill_takes_for_a_group() {
    assert_eq!([0, 1 << 31, u32::MAX].map(Pid::new), [None; 3]);
}

#[test]
fn a_payload_has_at_most_255_bytes() {
    assert!(Packet::new(2, b'Y', &[0; 255]).is_some());
    assert!(Packet::new(2, b'Y', &[0; 256]).is_none());
}

#[test]
fn a_timestamp_is_displayed_as_a_date_or_else_in_hexadecimal() {
    assert_eq!(
        unix(1 << 31, 0).to_string(),
        "2038-01-19T03:14:08.000000000Z"
    );
    assert_eq!(
        Tain::from(UNIX_EPOCH - Duration::from_millis(1)).to_string(),
        "1969-12-31T23:59:59.999000000Z"
    );
    assert_eq!(Tain::ZERO.to_string(), "@000000000000000000000000");
}

fn stamps() -> impl Strategy<Value = Tain> {
    (1..=u64::MAX, 0..1_000_000_000_u32).prop_map(|(seconds, nanos)| {
        let bytes = [&seconds.to_be_bytes()[..], &nanos.to_be_bytes()].concat();
        Tain::from_bytes(bytes.try_into().unwrap()).unwrap()
    })
}

fn requests() -> impl Strategy<Value = Request> {
    let command = prop::option::of((prop::sample::select(LETTERS), any::<bool>(), any::<bool>()));
    (any::<u64>(), any::<u64>(), command).prop_map(|(device, inode, command)| {
        let service = ServiceKey { device, inode };
        match command {
            None => Request::Query(service),
            Some((letter, logger, group)) => Request::Command {
                service,
                command: Command::from_letter(letter).unwrap(),
                target: Target { logger, group },
            },
        }
    })
}

fn statuses() -> impl Strategy<Value = Status> {
    let process = || {
        (any::<u32>(), stamps(), any::<u8>()).prop_map(|(pid, since, flags)| ProcessStatus {
            pid: Pid::new(pid),
            since,
            flags: ProcessFlags::from_bits_retain(flags),
        })
    };
    (process(), stamps(), any::<u8>(), process(), process()).prop_map(
        |(daemon, since, flags, main, log)| {
            let flags = ServiceFlags::from_bits_retain(flags);
            let log = flags.contains(ServiceFlags::HAS_LOG).then_some(log);
            Status {
                daemon_pid: daemon.pid,
                daemon_since: daemon.since,
                since,
                flags,
                main,
                log,
            }
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(207),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_request_round_trips_and_no_prefix_of_it_is_a_packet(request in requests()) {
        let bytes = encoded(|out| request.encode(out));
        prop_assert!((0..bytes.len()).all(|len| Packet::split(&bytes[..len]).is_none()));
        prop_assert_eq!(Request::decode(single_packet(&bytes)), Ok(request));
    }

    #[test]
    fn a_status_round_trips(status in statuses()) {
        let bytes = encoded(|out| Reply::Status(status).encode(out));
        prop_assert_eq!(bytes.len(), 3 + 66);
        prop_assert_eq!(Reply::decode(single_packet(&bytes)), Ok(Reply::Status(status)));
    }

    #[test]
    fn packed_integers_round_trip(small: u8, medium: u32, large: u64) {
        let bytes = encoded(|out| _ = Packer::new(out).u8(small).u64(large).u32(medium));
        let mut fields = Unpacker::new(&bytes);
        prop_assert_eq!((fields.u8(), fields.u64()), (Ok(small), Ok(large)));
        prop_assert_eq!((fields.u64(), fields.u32()), (Err(TooShort), Ok(medium)));
    }

    #[test]
    fn a_timestamp_round_trips_through_system_time(stamp in stamps()) {
        prop_assert!(stamp.to_system_time().is_none_or(|time| Tain::from(time) == stamp));
        prop_assert!(!stamp.to_string().is_empty());
    }

    #[test]
    fn a_payload_of_the_wrong_length_is_refused(
        kind in prop::sample::select(&b"QCSE"[..]),
        payload in prop::collection::vec(any::<u8>(), 0..80),
    ) {
        let packet = Packet::new(2, kind, &payload).unwrap();
        let accepted = Request::decode(packet).is_ok() || Reply::decode(packet).is_ok();
        let has_right_length =
            matches!((kind, payload.len()), (b'Q', 16) | (b'C', 18) | (b'S', 66) | (b'E', 4));
        prop_assert!(!accepted || has_right_length);
    }
}
