//! Tests of the stored formats: the samples that every release must load, and the state file's
//! slots.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::options::is_flash;
use super::state::saved::SavedService;
use super::state::slots::SlotFile;
use super::state::{load, slots};
use super::upgrade::handover::Handover;
use crate::definition::settings::{NotifyAddress, Settings};
use crate::proto::State;
use crate::serialize::envelope::FormatError;
use crate::serialize::{Encode, Version};
use crate::supervisor::{
    BlockReason, MonoTime, Reason, Role, ServiceId, Supervisor, SupervisorSnapshot, Trigger,
};

// A real perpd wrote these samples. Never regenerate them: a new format version gets new files.
const STATE_FILE_V1: &[u8] = include_bytes!("../../tests/samples/record.v1");
const HANDOVER_V1: &[u8] = include_bytes!("../../tests/samples/handover.v1");
const STATE_FILE_V2: &[u8] = include_bytes!("../../tests/samples/record.v2");
const HANDOVER_V2: &[u8] = include_bytes!("../../tests/samples/handover.v2");

const WEB: &str =
    "needs = disk\nready = notify\nready-timeout = 1h\nwatchdog = 2h\nkill = tree\nstderr = log
    listen = tcp:127.0.0.1:8080 udp:[::1]:5353 unix:socket\nstop-signal = 10\nrestart = on-failure
    restart-limit = 5/1m\nreset-timeout = 1h\nessential = yes";

fn restore(saved_services: Vec<SavedService>) -> Supervisor {
    let snapshots = (0..)
        .map(ServiceId::from_index)
        .zip(saved_services.into_iter().map(|service| service.snapshot));
    let mut supervisor = Supervisor::restore(
        snapshots.collect(),
        SupervisorSnapshot::default(),
        MonoTime::ORIGIN,
    );
    supervisor.resumed(MonoTime::ORIGIN);
    supervisor
}

fn assert_version_1_services(saved_services: Vec<SavedService>) {
    use State::{Backoff, Done, Down, Failed, Paused, Resetting, Starting, Stopping, Up, Waiting};
    let supervisor = restore(saved_services);
    let by_name: BTreeMap<_, _> = supervisor
        .ids()
        .map(|id| (supervisor.name(id).to_str().unwrap(), id))
        .collect();
    let state = |id, role| {
        supervisor
            .process_report(id, role)
            .map(|report| report.state)
    };
    let found: Vec<_> = by_name
        .iter()
        .map(|(&name, &id)| {
            (
                name,
                state(id, Role::Main).unwrap(),
                state(id, Role::Logger),
            )
        })
        .collect();
    let expected = [
        ("broken", Backoff, None),
        ("checked", Starting, None),
        ("crasher", Backoff, None),
        ("disk", Done, None),
        ("down", Down, None),
        ("draining", Down, Some(Stopping)),
        ("failed", Failed, None),
        ("flawed", Failed, None),
        ("leaving", Resetting, Some(Up)),
        ("paused", Paused, None),
        ("plain", Up, Some(Up)),
        ("resetting", Resetting, None),
        ("runit", Up, Some(Up)),
        ("slow", Starting, None),
        ("stopping", Stopping, None),
        ("waiting", Waiting, None),
        ("web", Up, Some(Up)),
    ];
    assert_eq!(found, expected);
    assert_eq!(
        supervisor.view(by_name["web"]).unwrap().settings,
        Settings::from_bytes(WEB.as_bytes()).ok().as_ref()
    );
}

#[test]
fn version_1_samples_load_with_every_service_state() {
    assert_version_1_services(load::decode(STATE_FILE_V1).unwrap().saved_services);
    assert_version_1_services(
        Handover::decode(HANDOVER_V1)
            .unwrap()
            .services
            .into_iter()
            .flatten()
            .collect(),
    );
}

#[test]
fn version_2_samples_load_with_every_service_state() {
    let from_state_file = load::decode(STATE_FILE_V2).unwrap().saved_services;
    let handed_over = Handover::decode(HANDOVER_V2)
        .unwrap()
        .services
        .into_iter()
        .flatten()
        .collect();
    for saved_services in [from_state_file, handed_over] {
        let supervisor = restore(saved_services);
        let mut found = Vec::new();
        for id in supervisor.ids() {
            let main = supervisor.process_report(id, Role::Main).unwrap();
            found.push((
                supervisor.name(id).to_str().unwrap(),
                main.state,
                main.reason,
            ));
            let settings = supervisor.view(id).unwrap().settings;
            let is_by_path =
                settings.is_some_and(|settings| settings.notify_socket == NotifyAddress::Path);
            assert_eq!(is_by_path, supervisor.name(id) == "own-stop");
        }
        found.sort_by_key(|(name, state, _)| (*name, state.to_string()));
        let expected = [
            ("db", State::Stopping, Reason::PendingStop),
            ("extended", State::Starting, Reason::After(Trigger::Start)),
            ("failing-logger", State::Up, Reason::After(Trigger::Start)),
            (
                "own-stop",
                State::Stopping,
                Reason::After(Trigger::StoppingItself),
            ),
            (
                "replaced",
                State::Stopping,
                Reason::After(Trigger::Deactivation),
            ),
            (
                "replaced",
                State::Waiting,
                Reason::BlockReason(BlockReason::NameInUse),
            ),
            ("stalled", State::Down, Reason::After(Trigger::Deactivation)),
            ("web", State::Resetting, Reason::After(Trigger::WantedDown)),
        ];
        assert_eq!(found, expected);
    }
}

#[test]
fn version_2_samples_re_encode_byte_for_byte() {
    assert!(Handover::decode(HANDOVER_V2).unwrap().encode() == HANDOVER_V2);
    for content in slots::read(STATE_FILE_V2).unwrap().slots {
        assert_eq!(
            SavedService::decode_exact(content, Version::CURRENT)
                .unwrap()
                .encode_to_vec(),
            content
        );
    }
}

#[test]
fn a_truncated_state_file_is_rejected_and_a_flipped_bit_is_never_misread() {
    for len in 0..STATE_FILE_V1.len() {
        assert_eq!(
            slots::read(&STATE_FILE_V1[..len]).err(),
            Some(FormatError::Truncated),
            "{len}"
        );
    }
    let whole = slots::read(STATE_FILE_V1).unwrap();
    for index in 0..STATE_FILE_V1.len() {
        let mut bytes = STATE_FILE_V1.to_vec();
        bytes[index] ^= 1 << (index % 8);
        assert!(
            slots::read(&bytes).ok().is_none_or(|read| read == whole),
            "{index}"
        );
    }
}

#[test]
fn flash_is_detected_by_file_system_type_or_under_an_overlay() {
    let mounts = |kind: &'static str| {
        move || format!("20 1 31:5 / /overlay rw,noatime - {kind} /dev/mtdblock5 rw\n")
    };
    for kind in [0x72b6, 0x2405_1905, 0x5941_ff53] {
        assert!(is_flash(kind, String::new), "{kind:x}");
    }
    let overlay = 0x794c_7630;
    let tmpfs = 0x0102_1994;
    for name in ["jffs2", "ubifs", "yaffs2"] {
        assert!(is_flash(overlay, mounts(name)), "{name}");
    }
    assert!(!is_flash(overlay, mounts("ext4")));
    assert!(!is_flash(tmpfs, mounts("jffs2")));
}

fn bytes_of(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 50, rng_seed: RngSeed::Fixed(207), failure_persistence: None, ..Default::default() })]

    #[test]
    fn slots_hold_the_latest_content_of_each_service_and_are_reused(changes in prop::collection::vec((0..4_u8, any::<Option<u8>>()), 0..200)) {
        let mut slots = SlotFile::create(tempfile::tempfile().unwrap(), b"preface", [].into_iter()).unwrap();
        let mut expected = BTreeMap::new();
        for (index, len) in changes {
            let id = ServiceId::from_index(index.into());
            let content = len.map(|len| vec![index; 1 + usize::from(len)]);
            match &content {
                Some(content) => slots.put(id, content).unwrap(),
                None => slots.erase(id).unwrap(),
            }
            expected.insert(index, content);
            let bytes = bytes_of(&slots.file);
            let mut found = slots::read(&bytes).unwrap().slots;
            found.sort_unstable();
            prop_assert!(found.iter().eq(expected.values().flatten()));
            // The file has at most one slot of each size for each service.
            prop_assert!(bytes.len() < 4 * 2 * 1024);
        }
    }
}
