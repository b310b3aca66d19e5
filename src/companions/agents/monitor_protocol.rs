//! The messages between runagents and a monitor, on a private `SOCK_SEQPACKET` socket pair.
//!
//! runagents sends a [`RunState`] as one byte. The monitor sends a [`MonitorMessage`] as one
//! packet.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use super::limits::ResourceUsage;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// A longer packet is truncated, which loses only the end of an error message.
pub(super) const MAX_PACKET_LEN: usize = 4096;

/// Whether the program should run. The monitor applies this to the descendants that have left the
/// program's process group.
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
    /// The program's process leads a process group, and has stopped itself before its exec.
    Started(Pid),
    Measured {
        usage: ResourceUsage,
        /// The time of the measurement, by [`clock`]. runagents may read the message much later.
        taken: Duration,
        /// The last state that the monitor has received.
        run_state: RunState,
        /// A descendant has been seen outside the program's process group at some time.
        has_left_group: bool,
        /// The program has exited. With `--wait-for-children`, so have all its descendants.
        has_finished: bool,
    },
    /// The final message. An error says why the program could not be started or killed.
    Ended(ResourceUsage, Result<Exit, String>),
}

/// Reads the monotonic clock. Unlike an `Instant`, the result can be sent to another process.
pub(super) fn clock() -> Duration {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// A packet starts with this many `u64`s: its kind, three values that depend on the kind, a time,
/// and the six fields of the usage. An error message may follow.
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
