//! Samples of a main process and its descendants, from `/proc`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};

use super::message::SensorLevel;
use super::record::NewRecord;
use crate::sys::process::Pid;
use crate::sys::procfs;
use crate::sys::start_time::{Liveness, StartTime};
use crate::sys::usage::{SHORTEST_INTERVAL, Usage};
use crate::text::json::Value;
use crate::text::unicode;

/// Of one process's record: bytes of its command line, and its files and their bytes.
const MAX_COMMAND_LEN: usize = 4096;
const MAX_FILES: usize = 128;
const MAX_PATHS_LEN: usize = 8192;

pub(super) struct Sampler {
    main: Pid,
    /// While perpd is away, nobody says when the pid becomes another's.
    start_time: Option<StartTime>,
    /// The processor time at the last sample.
    last: Option<(Duration, Instant)>,
}

impl Sampler {
    pub fn new(main: Pid) -> Self {
        Self {
            main,
            start_time: StartTime::of(main).ok().flatten(),
            last: None,
        }
    }

    /// Nothing, if main has ended or cannot be seen. Processes are described until `room` bytes are used.
    pub fn sample(&mut self, level: SensorLevel, mut room: usize, now: Instant) -> Vec<NewRecord> {
        let is_alive = self
            .start_time
            .is_none_or(|start_time| start_time.liveness(self.main) == Ok(Liveness::Alive));
        let Some(usage) = is_alive.then(|| Usage::of_family(self.main)).flatten() else {
            return Vec::new();
        };
        let earlier = self
            .last
            .replace((usage.processor, now))
            .filter(|&(_, then)| now - then >= SHORTEST_INTERVAL);
        let tenths = earlier
            .map(|(used, then)| (10.0 * usage.percent_since(used, now - then)).round() as u64);
        let mut sample = Value::object()
            .with("pid", self.main)
            .with("processes", usage.processes.len() as u64)
            .with(
                "cpu_seconds",
                Value::literal(format_args!(
                    "{}.{:03}",
                    usage.processor.as_secs(),
                    usage.processor.subsec_millis()
                )),
            )
            .with(
                "cpu_percent",
                tenths
                    .map(|tenths| Value::literal(format_args!("{}.{}", tenths / 10, tenths % 10))),
            )
            .with("memory_bytes", usage.resident_bytes);
        if level >= SensorLevel::High {
            let counts = usage
                .processes
                .iter()
                .filter_map(|&pid| procfs::descriptor_count(pid));
            sample = sample.with("threads", usage.threads).with(
                "descriptors",
                counts.map(|count| count as u64).reduce(|a, b| a + b),
            );
        }
        let (mut described, mut left_out) = (Vec::new(), usage.processes.iter());
        if level == SensorLevel::Adversarial {
            while let Some(&pid) = (room > 0).then(|| left_out.next()).flatten() {
                let new_records = describe(pid);
                room = room.saturating_sub(new_records.iter().map(NewRecord::size).sum());
                described.extend(new_records);
            }
            sample = sample.with("omitted", left_out.len() as u64);
        }
        // The sample comes last, so that the rest cannot push it out.
        described
            .into_iter()
            .chain([NewRecord::new("sample", sample)])
            .collect()
    }
}

fn describe(pid: Pid) -> Vec<NewRecord> {
    let Some(mut command) = procfs::command_line(pid, MAX_COMMAND_LEN as u64 + 1) else {
        return Vec::new();
    };
    let mut is_cut = command.len() > MAX_COMMAND_LEN;
    if is_cut {
        // A character that we have cut does not make it raw.
        let unfinished = str::from_utf8(&command[..MAX_COMMAND_LEN])
            .err()
            .filter(|error| error.error_len().is_none());
        command.truncate(unfinished.map_or(MAX_COMMAND_LEN, |error| error.valid_up_to()));
    }
    let (mut files, mut room) = (Vec::new(), MAX_PATHS_LEN);
    for (_, path) in procfs::open_files(pid) {
        let Some(left) = room
            .checked_sub(path.as_os_str().len())
            .filter(|_| files.len() < MAX_FILES)
        else {
            is_cut = true;
            break;
        };
        room = left;
        files.push(unicode(path.as_os_str()).into());
    }
    let words = command
        .split_inclusive(|&byte| byte == 0)
        .map(|word| word.strip_suffix(b"\0").unwrap_or(word));
    let members = Value::object()
        .with("pid", pid)
        .with(
            "command",
            Value::Array(
                words
                    .map(|word| unicode(OsStr::from_bytes(word)).into())
                    .collect(),
            ),
        )
        .with("files", Value::Array(files))
        .with("truncated", Value::literal(is_cut));
    let raw = str::from_utf8(&command)
        .is_err()
        .then(|| NewRecord::raw(pid, command));
    [NewRecord::new("process", members)]
        .into_iter()
        .chain(raw)
        .collect()
}
