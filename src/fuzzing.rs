//! The fuzz targets that `fuzz/` runs. Each target takes any bytes, and panics if a property does
//! not hold. The tests below run the same targets on reproducible mutations of their seed inputs.

use std::time::Duration;

#[cfg(feature = "companions")]
pub use crate::companions::{
    agents::fuzzing::spawner,
    cap::fuzzing::capability,
    fuzzing::{sensing, shell},
};
use crate::daemon;
use crate::definition::settings::Settings;
use crate::definition::shell::{BranchMerge, InitialState, ShellScript};
use crate::lasagna::pkt::Packet;
use crate::log::colour::{Colours, for_display};
use crate::log::lines::LineBuffer;
use crate::proto::{Assembler, Reply, Request};
use crate::serialize::{Encode, Version};
use crate::supervisor::{
    Action, Leftovers, MonoTime, Role, ServiceAction, ServiceId, ServiceSnapshot, Supervisor,
    SupervisorSnapshot,
};
use crate::sys::process::{Exit, Pid};
use crate::text_file::{Source, TextFile};

/// Checks that any request or reply that decodes can be encoded and decoded again unchanged.
pub fn packets(mut bytes: &[u8]) {
    let mut assembler = Assembler::default();
    while let Some((packet, rest)) = Packet::split(bytes) {
        bytes = rest;
        if let Ok(request) = Request::decode(packet) {
            let mut again = Vec::new();
            request.encode(&mut again);
            assert_eq!(
                Packet::split(&again).map(|(packet, _)| Request::decode(packet)),
                Some(Ok(request))
            );
        }
        if let Ok(Some(reply)) = assembler.push(packet) {
            assert_eq!(reread(&reply), Some(reply));
        }
    }
}

/// Encodes `reply`, and decodes the result.
fn reread(reply: &Reply) -> Option<Reply> {
    let mut bytes = Vec::new();
    let mut assembler = Assembler::default();
    reply.encode(&mut bytes);
    let mut unread = &bytes[..];
    loop {
        let (packet, rest) = Packet::split(unread)?;
        unread = rest;
        if let Some(reply) = assembler.push(packet).ok()? {
            return Some(reply);
        }
    }
}

/// Checks that valid settings round-trip through serialization, and that an error is one line of
/// text.
pub fn service_conf(bytes: &[u8]) {
    match Settings::from_bytes(bytes) {
        Ok(settings) => {
            assert_eq!(
                Settings::decode_exact(&settings.encode_to_vec(), Version::CURRENT),
                Some(settings)
            )
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
}

/// Checks that no line of a text file holds a newline or a NUL, and that UTF-16 reads like UTF-8.
/// The analysis of shell scripts also runs, and must not panic.
pub fn text(bytes: &[u8]) {
    let read = |bytes: Vec<u8>| -> Option<Vec<Vec<u8>>> {
        let file = TextFile::decode(Source::Stdin, bytes).ok()?;
        if let Some(script) = ShellScript::of(&file) {
            script.analyse(&InitialState {
                variables: &[],
                branch_merge: BranchMerge::Unknown,
            });
        }
        file.lines()
            .map(|line| Some(line.ok()?.text.to_vec()))
            .collect()
    };
    let lines = read(bytes.to_vec());
    for line in lines.iter().flatten() {
        assert!(!line.contains(&b'\n') && !line.contains(&0));
    }
    if let Ok(text) = str::from_utf8(bytes) {
        let marked = format!("\u{feff}{}", text.strip_prefix('\u{feff}').unwrap_or(text));
        assert_eq!(
            read(marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            lines
        );
    }
}

/// Checks that a logger's pieces are the same however the input is divided among reads, and that no
/// control character gets through. The first byte chooses the width, and the second the size of a
/// read.
pub fn lines(bytes: &[u8]) {
    let [width, read_len, input @ ..] = bytes else {
        return;
    };
    let width = usize::from(*width) + 4;
    let pieces = |colours: Colours, read_len: usize| {
        let mut lines = LineBuffer::new();
        let mut pieces = Vec::new();
        lines.set_colours(colours);
        // The final `None` stands for the end of input.
        for read in input.chunks(read_len).map(Some).chain([None]) {
            match read {
                Some(read) => drop(lines.fill(|mut space| std::io::Write::write(&mut space, read))),
                None => lines.finish(),
            }
            while let Some(piece) = lines.next(width) {
                assert!(piece.text.len() <= width);
                for (index, &byte) in piece.text.iter().enumerate() {
                    let is_colour =
                        colours == Colours::Keep && begins_with_colour(&piece.text[index..]);
                    assert!(byte >= b' ' || byte == b'\t' || is_colour);
                }
                pieces.push((piece.text.to_vec(), piece.ends_line));
                // A colour is never divided, so tinylog cuts the line at one that does not fit.
                if piece.text.is_empty() && !piece.ends_line {
                    lines.skip_line();
                }
            }
        }
        pieces
    };
    for colours in [Colours::Replace, Colours::Remove, Colours::Keep] {
        assert_eq!(
            pieces(colours, usize::from(*read_len) + 1),
            pieces(colours, 4096)
        );
        let displayed = for_display(input, colours);
        for (index, &byte) in displayed.iter().enumerate() {
            assert!(
                byte >= b' ' || b"\t\n".contains(&byte) || begins_with_colour(&displayed[index..])
            );
        }
    }
}

fn begins_with_colour(text: &[u8]) -> bool {
    let Some(parameters) = text.strip_prefix(b"\x1b[") else {
        return false;
    };
    parameters
        .iter()
        .find(|byte| !b"0123456789;:".contains(byte))
        == Some(&b'm')
}

/// Decodes the bytes both as a state file and as a handover, and supervises any services that
/// result. Checksums are ignored, since they would reject nearly every input.
pub fn state(bytes: &[u8]) {
    for snapshots in daemon::snapshots_in(bytes) {
        if !snapshots.is_empty() {
            supervise(snapshots);
        }
    }
}

/// Restores a supervisor and drives it through exits and a shutdown, without real processes. The
/// supervisor must not panic, and must always run out of actions.
fn supervise(snapshots: Vec<ServiceSnapshot>) {
    let mut now = MonoTime::ORIGIN + Duration::from_secs(1000);
    let snapshots = (0..).map(ServiceId::from_index).zip(snapshots).collect();
    let mut supervisor = Supervisor::restore(snapshots, SupervisorSnapshot::default(), now);
    supervisor.adopted(now);
    let mut pids = (1 << 23..).filter_map(Pid::new);
    for round in 0..60 {
        now = now + Duration::from_millis(round * round);
        let ids: Vec<_> = supervisor.ids().collect();
        let role = [Role::Main, Role::Logger, Role::Check][round as usize % 3];
        let running: Vec<_> = ids
            .into_iter()
            .filter_map(|id| supervisor.snapshot(id)?.pid(role))
            .collect();
        for pid in running {
            supervisor.exited(pid, Exit::Code(round as u8 % 2), now);
        }
        if round == 30 {
            supervisor.shut_down(now);
        }
        for turn in 0.. {
            assert!(turn < 100_000, "the daemon would spin");
            match supervisor.next_action() {
                Some(Action::For(id, ServiceAction::Spawn(role, _))) => {
                    supervisor.spawned(id, role, pids.next().ok_or(nix::Error::EAGAIN), now)
                }
                Some(Action::For(id, ServiceAction::PollKilledLeftovers(_))) => {
                    supervisor.leftovers_found(id, Leftovers::Gone, now)
                }
                Some(Action::For(id, ServiceAction::MeasureLog)) => {
                    supervisor.log_measured(id, 0, now)
                }
                Some(Action::For(id, ServiceAction::Release)) => supervisor.released(id, now),
                Some(_) => {}
                None if supervisor.tick(now) => {}
                None => break,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use proptest::prelude::*;
    use proptest::sample::{Index, select};
    use proptest::test_runner::{RngSeed, TestRunner};

    /// Runs `target` on each file in the folder `seeds`, and then on mutations of those files.
    fn mutate(seeds: &str, target: fn(&[u8])) {
        let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(seeds)).unwrap();
        let mut seeds: Vec<_> = files
            .map(|file| fs::read(file.unwrap().path()).unwrap())
            .collect();
        seeds.sort();
        for seed in &seeds {
            target(seed);
        }
        // Each edit is a position, a number of bytes to remove there, and a byte to insert or none.
        let edits = prop::collection::vec((any::<Index>(), 0..2_usize, any::<Option<u8>>()), 1..4);
        let config = ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(207),
            failure_persistence: None,
            ..Default::default()
        };
        let outcome = TestRunner::new(config).run(&(select(seeds), edits), |(mut bytes, edits)| {
            for (index, removed, added) in edits {
                let index = index.index(bytes.len());
                bytes.splice(index..index + removed, added);
            }
            target(&bytes);
            Ok(())
        });
        outcome.unwrap();
    }

    #[test]
    fn every_target_holds_for_mutations_of_its_seeds() {
        mutate("fuzz/seeds/packets", super::packets);
        mutate("fuzz/seeds/service_conf", super::service_conf);
        mutate("fuzz/seeds/text", super::text);
        mutate("fuzz/seeds/lines", super::lines);
        mutate("tests/samples", super::state);
    }

    #[cfg(feature = "companions")]
    #[test]
    fn every_companion_target_holds_for_mutations_of_its_seeds() {
        mutate("fuzz/seeds/capability", super::capability);
        mutate("fuzz/seeds/sensing", super::sensing);
        mutate("fuzz/seeds/shell", super::shell);
        mutate("fuzz/seeds/spawner", super::spawner);
    }
}
