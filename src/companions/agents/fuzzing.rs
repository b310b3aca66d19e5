//! The fuzz target of runagents' parsers.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::command_line::RunPlan;
use super::limits::RunInstant;
use super::report;
use super::router::Router;
use super::routes::{RoutingTable, SinkId, SourceId};
use crate::text::json::Value;

/// Treats the first line as a command line, split at spaces, and the rest as the output of every
/// source.
///
/// Checks that errors are printable, that routing does not depend on the size of the reads, that
/// every sink is finished at the end, and that the report is valid JSON.
pub fn spawner(bytes: &[u8]) {
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    let line = parts.next().unwrap_or_default();
    let output = parts.next().unwrap_or_default();
    let words = line
        .split(|&byte| byte == b' ')
        .map(|word| OsStr::from_bytes(word).to_owned());
    match RunPlan::parse(words, |_| None).and_then(|plan| Ok((RoutingTable::new(&plan)?, plan))) {
        Err(complaint) => assert!(!complaint.contains(char::is_control), "{complaint:?}"),
        Ok((routes, mut plan)) => {
            plan.reporting.is_json = true;
            // The point at which a write limit takes effect does depend on the size of the reads.
            for group in &mut plan.programs {
                group.settings.limits.written = None;
            }
            let output = &output[..output.len().min(100_000)];
            assert_eq!(
                route(&plan, &routes, output, 3),
                route(&plan, &routes, output, usize::MAX)
            );
        }
    }
}

/// Returns the bytes that each sink receives.
fn route(plan: &RunPlan, routes: &RoutingTable, output: &[u8], read_len: usize) -> Vec<Vec<u8>> {
    let mut router = Router::new(plan, routes);
    let now = RunInstant::default();
    let sources = || (0..routes.sources.len()).map(SourceId);
    for source in sources() {
        for chunk in output.chunks(read_len) {
            router.read(source, chunk, now);
        }
    }
    let mut delivered = vec![Vec::new(); routes.sinks.len()];
    let mut deliver = |router: &mut Router| {
        for (sink, bytes) in (0..).map(SinkId).zip(&mut delivered) {
            while let waiting @ [_, ..] = router.buffers.waiting(sink) {
                bytes.extend_from_slice(waiting);
                router.buffers.take(sink, waiting.len());
            }
        }
    };
    deliver(&mut router);
    for source in sources() {
        router.end_source(source, now);
    }
    for program in plan.indices() {
        router.end_program(program, None, now);
    }
    deliver(&mut router);
    assert!((0..routes.sinks.len()).all(|sink| router.buffers.is_finished(SinkId(sink))));
    let report = Value::parse(report::write(plan, &router.programs).as_bytes());
    assert_eq!(
        report.as_ref().and_then(Value::items).map(<[_]>::len),
        Some(plan.programs.len())
    );
    delivered
}
