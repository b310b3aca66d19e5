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

// The kinds of packet.
const STARTED: u64 = 0;
const MEASURED: u64 = 1;
const EXITED: u64 = 2;
const KILLED: u64 = 3;
const FAILED: u64 = 4;

impl MonitorMessage {
    pub fn encode(&self) -> Vec<u8> {
        let no_usage = ResourceUsage::default();
        let mut time_taken = Duration::ZERO;
        let mut text = "";
        let (head, usage): ([u64; 4], _) = match self {
            Self::Started(pid) => ([STARTED, pid.get().into(), 0, 0], &no_usage),
            Self::Measured {
                usage,
                taken,
                run_state,
                has_left_group,
                has_finished,
            } => {
                time_taken = *taken;
                let head = [
                    MEASURED,
                    *run_state as u64,
                    u64::from(*has_left_group),
                    u64::from(*has_finished),
                ];
                (head, usage)
            }
            Self::Ended(usage, Ok(Exit::Code(code))) => ([EXITED, (*code).into(), 0, 0], usage),
            Self::Ended(usage, Ok(Exit::Signal(signal))) => {
                ([KILLED, signal.0.into(), 0, 0], usage)
            }
            Self::Ended(usage, Err(error)) => {
                text = error;
                ([FAILED, 0, 0, 0], usage)
            }
        };
        let times = [time_taken, usage.user, usage.kernel]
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
            *number = u64::from_ne_bytes(*bytes);
            packet = rest;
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
            STARTED => Self::Started(Pid::new(first.try_into().ok()?)?),
            MEASURED => Self::Measured {
                usage,
                taken,
                run_state: RunState::decode(first)?,
                has_left_group: second != 0,
                has_finished: third != 0,
            },
            EXITED => Self::Ended(usage, Ok(Exit::Code(first.try_into().ok()?))),
            KILLED => Self::Ended(
                usage,
                Ok(Exit::Signal(SignalNumber(first.try_into().ok()?))),
            ),
            _ => Self::Ended(usage, Err(String::from_utf8_lossy(packet).into_owned())),
        })
    }
}
