//! What passes between runagents and a warden: one packet each, on a socket that only they hold.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use super::limits::ResourceUsage;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// A longer one is cut, which loses only the end of an error's text.
pub(super) const MAX_PACKET_LEN: usize = 4096;

/// Whether the program is to run. Its warden sees to the strays: those outside its process group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RunState {
    Running = 1,
    Suspended = 2,
}

impl RunState {
    pub fn decode(number: u64) -> Option<Self> {
        [Self::Running, Self::Suspended]
            .into_iter()
            .find(|&known| known as u64 == number)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum MonitorMessage {
    /// It leads a process group, and has stopped before its exec.
    Started(Pid),
    Measured {
        usage: ResourceUsage,
        /// By [`clock`], since it may be heard much later.
        taken: Duration,
        /// The last that the warden was told.
        run_state: RunState,
        has_left_group: bool,
        has_finished: bool,
    },
    /// An error says why it never became the program.
    Ended(ResourceUsage, Result<Exit, String>),
}

/// The same in every process.
pub(super) fn clock() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// A packet is a kind, three values, a time and the totals, and then any text.
const NUMBERS: usize = 11;

impl MonitorMessage {
    pub fn encode(&self) -> Vec<u8> {
        let (head, usage, text): ([u64; 4], _, _) = match self {
            Self::Started(pid) => ([0, pid.get().into(), 0, 0], ResourceUsage::default(), ""),
            Self::Measured {
                usage,
                run_state,
                has_left_group,
                has_finished,
                ..
            } => (
                [
                    1,
                    *run_state as u64,
                    (*has_left_group).into(),
                    (*has_finished).into(),
                ],
                *usage,
                "",
            ),
            Self::Ended(usage, Ok(Exit::Code(code))) => ([2, (*code).into(), 0, 0], *usage, ""),
            Self::Ended(usage, Ok(Exit::Signal(signal))) => {
                ([3, signal.0.into(), 0, 0], *usage, "")
            }
            Self::Ended(usage, Err(error)) => ([4, 0, 0, 0], *usage, error.as_str()),
        };
        let taken = if let Self::Measured { taken, .. } = self {
            *taken
        } else {
            Duration::ZERO
        };
        let times = [taken, usage.user, usage.kernel]
            .map(|time| time.as_micros().try_into().unwrap_or(u64::MAX));
        let counts = [
            usage.peak_memory,
            usage.written,
            usage.created,
            usage.peak_active,
        ];
        head.into_iter()
            .chain(times)
            .chain(counts)
            .flat_map(u64::to_ne_bytes)
            .chain(text.bytes())
            .collect()
    }

    pub fn decode(mut packet: &[u8]) -> Option<Self> {
        let mut numbers = [0; NUMBERS];
        for number in &mut numbers {
            let (bytes, rest) = packet.split_first_chunk()?;
            (*number, packet) = (u64::from_ne_bytes(*bytes), rest);
        }
        let [
            kind,
            first,
            second,
            third,
            taken,
            user,
            kernel,
            peak_memory,
            written,
            created,
            peak_active,
        ] = numbers;
        let [taken, user, kernel] = [taken, user, kernel].map(Duration::from_micros);
        let usage = ResourceUsage {
            user,
            kernel,
            peak_memory,
            written,
            created,
            peak_active,
        };
        Some(match kind {
            0 => Self::Started(Pid::new(first.try_into().ok()?)?),
            1 => Self::Measured {
                usage,
                taken,
                run_state: RunState::decode(first)?,
                has_left_group: second != 0,
                has_finished: third != 0,
            },
            2 => Self::Ended(usage, Ok(Exit::Code(first.try_into().ok()?))),
            3 => Self::Ended(
                usage,
                Ok(Exit::Signal(SignalNumber(first.try_into().ok()?))),
            ),
            _ => Self::Ended(usage, Err(String::from_utf8_lossy(packet).into_owned())),
        })
    }
}
