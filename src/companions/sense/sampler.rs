//! Samples the resource use of a service's main process and its descendants, from `/proc`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};

use super::message::SensorLevel;
use super::record::NewRecord;
use crate::sys::process::Pid;
use crate::sys::procfs;
use crate::sys::start_time::{Liveness, StartTime};
use crate::sys::usage::{MIN_SAMPLE_INTERVAL, Usage};
use crate::text::json::Value;
use crate::text::unicode;

/// The limits for one process's record: the bytes of its command line, the number of its open
/// files, and the total bytes of their paths.
const MAX_COMMAND_LEN: usize = 4096;
const MAX_FILES: usize = 128;
const MAX_PATHS_LEN: usize = 8192;

/// The processor time that the processes had used at one moment.
struct CpuReading {
    used: Duration,
    time: Instant,
}

pub(super) struct Sampler {
    main: Pid,
    /// The main process's start time, to detect that its pid has been reused. While perpd is not
    /// running, nothing else would report that.
    start_time: Option<StartTime>,
    previous: Option<CpuReading>,
}

impl Sampler {
    pub fn new(main: Pid) -> Self {
        Self {
            main,
            start_time: StartTime::of(main).ok().flatten(),
            previous: None,
        }
    }

    /// Takes one sample. Returns no records if the main process has exited or cannot be seen.
    ///
    /// At the adversarial level, each process also gets its own record, until `budget` bytes are
    /// used.
    pub fn sample(
        &mut self,
        level: SensorLevel,
        mut budget: usize,
        now: Instant,
    ) -> Vec<NewRecord> {
        if let Some(start_time) = self.start_time
            && start_time.liveness(self.main) != Ok(Liveness::Alive)
        {
            return Vec::new();
        }
        let Some(usage) = Usage::of_process_tree(self.main) else {
            return Vec::new();
        };
        let cpu_percent = self.update_cpu_percent(&usage, now);
        let cpu_seconds = Value::literal(format_args!(
            "{}.{:03}",
            usage.processor.as_secs(),
            usage.processor.subsec_millis()
        ));
        let mut sample = Value::object()
            .with("pid", self.main)
            .with("processes", usage.processes.len() as u64)
            .with("cpu_seconds", cpu_seconds)
            .with("cpu_percent", cpu_percent)
            .with("memory_bytes", usage.resident_bytes);
        if level >= SensorLevel::High {
            sample = sample
                .with("threads", usage.threads)
                .with("descriptors", count_descriptors(&usage.processes));
        }

        let mut records = Vec::new();
        if level == SensorLevel::Adversarial {
            let mut remaining = usage.processes.iter();
            while budget > 0
                && let Some(&pid) = remaining.next()
            {
                for record in describe_process(pid) {
                    budget = budget.saturating_sub(record.size());
                    records.push(record);
                }
            }
            sample = sample.with("omitted", remaining.len() as u64);
        }
        // The sample comes last, so that the other records cannot evict it from the ring.
        records.push(NewRecord::new("sample", sample));
        records
    }

    /// Stores the processor time, and returns the percentage used since the previous sample.
    /// Returns `None` if there was no previous sample, or if it is too recent for a meaningful
    /// figure.
    fn update_cpu_percent(&mut self, usage: &Usage, now: Instant) -> Option<Value> {
        let previous = self.previous.replace(CpuReading {
            used: usage.processor,
            time: now,
        })?;
        let elapsed = now - previous.time;
        if elapsed < MIN_SAMPLE_INTERVAL {
            return None;
        }
        let tenths = (10.0 * usage.percent_since(previous.used, elapsed)).round() as u64;
        Some(Value::literal(format_args!(
            "{}.{}",
            tenths / 10,
            tenths % 10
        )))
    }
}

/// Returns the total number of open descriptors, or `None` if no process can be inspected.
fn count_descriptors(processes: &[Pid]) -> Option<u64> {
    let mut total = None;
    for &pid in processes {
        if let Some(count) = procfs::descriptor_count(pid) {
            total = Some(total.unwrap_or(0) + count as u64);
        }
    }
    total
}

/// Returns a `process` record with the command line and the open files. If the command line is not
/// UTF-8, a `raw` record with its exact bytes follows.
fn describe_process(pid: Pid) -> Vec<NewRecord> {
    let Some(mut command) = procfs::command_line(pid, MAX_COMMAND_LEN as u64 + 1) else {
        return Vec::new();
    };
    let mut is_truncated = command.len() > MAX_COMMAND_LEN;
    if is_truncated {
        command.truncate(MAX_COMMAND_LEN);
        // A character that the truncation has split is dropped, so that text stays valid UTF-8.
        if let Err(error) = str::from_utf8(&command)
            && error.error_len().is_none()
        {
            command.truncate(error.valid_up_to());
        }
    }

    let mut files = Vec::new();
    let mut paths_len = 0;
    for (_, path) in procfs::open_files(pid) {
        paths_len += path.as_os_str().len();
        if paths_len > MAX_PATHS_LEN || files.len() >= MAX_FILES {
            is_truncated = true;
            break;
        }
        files.push(unicode(path.as_os_str()).into());
    }

    let mut arguments = Vec::new();
    for terminated in command.split_inclusive(|&byte| byte == 0) {
        let argument = terminated.strip_suffix(b"\0").unwrap_or(terminated);
        arguments.push(unicode(OsStr::from_bytes(argument)).into());
    }
    let members = Value::object()
        .with("pid", pid)
        .with("command", Value::Array(arguments))
        .with("files", Value::Array(files))
        .with("truncated", Value::literal(is_truncated));

    let mut raw = None;
    if str::from_utf8(&command).is_err() {
        raw = Some(NewRecord::raw(pid, command));
    }
    let mut records = vec![NewRecord::new("process", members)];
    records.extend(raw);
    records
}
