//! How fast lines go from a pipe into files, on tmpfs.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::compare;

const MEGABYTES: usize = 200;

pub fn run(suites: &[&Path]) {
    let megabyte: String = (0..10_000).map(|number| format!("{number:x<99}\n")).collect();
    let tinylog = |suite: &Path| (suite.join("tinylog"), "-t -k99 -s16000000 ./log");
    let mut others = vec![("cat", ("sh".into(), "-c cat>log"))];
    others.extend(suites.get(1).map(|peer| ("the peer", tinylog(peer))));
    if Command::new("s6-log").stderr(Stdio::null()).status().is_ok() {
        others.push(("s6-log", ("s6-log".into(), "-b n99 s16000000 t ./log")));
    }
    for (name, other) in others {
        compare(
            &format!("tinylog -t, MB/s (other: {name})"),
            9,
            &[tinylog(suites[0]), other],
            |(program, arguments)| {
                let scratch = tempfile::tempdir_in("/dev/shm").unwrap();
                let mut command = Command::new(program);
                command
                    .args(arguments.split(' '))
                    .current_dir(scratch.path())
                    .stdin(Stdio::piped())
                    .stderr(Stdio::null());
                let began = Instant::now();
                let mut logger = command.spawn().unwrap();
                (0..MEGABYTES)
                    .for_each(|_| logger.stdin.as_ref().unwrap().write_all(megabyte.as_bytes()).unwrap());
                assert!(logger.wait().unwrap().success());
                MEGABYTES as f64 / began.elapsed().as_secs_f64()
            },
        );
    }
}
