//! Compares a round trip through runagents with one through bare pipes. The agent is `cat` in both.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::report::{Named, Report};
use crate::suites::Suite;

const TRIPS: u32 = 2000;

/// A connection to `cat`. The benchmark itself acts as the controller, so that the same code is
/// timed with and without runagents.
struct Echo {
    child: Child,
    requests: File,
    answers: File,
    request: &'static [u8],
    answer: &'static [u8],
}

impl Echo {
    fn bare() -> Self {
        let pipe = || nix::unistd::pipe2(nix::fcntl::OFlag::O_CLOEXEC).unwrap();
        let (stdin, requests) = pipe();
        let (answers, stdout) = pipe();
        let child = Command::new("/bin/cat")
            .stdin(stdin)
            .stdout(stdout)
            .spawn()
            .unwrap();
        Self {
            child,
            requests: requests.into(),
            answers: answers.into(),
            request: b"ping\n",
            answer: b"ping\n",
        }
    }

    /// Starts runagents with a controller that only sleeps, and opens that one's pipes through `/proc`.
    fn routed(suite: &Suite, scratch: &Path) -> Self {
        let mut command = suite.command(
            "runagents -tl=10 -d=600 -ml=64 --separator=/ --/ --controller",
            scratch,
        );
        command
            .args(["/bin/sh", "-c", "echo $$ > pid; exec /bin/sleep 600"])
            .stderr(Stdio::inherit());
        let child = command
            .args(["--/", "--in=*0.stdout", "--out=*0.stdin", "/bin/cat"])
            .spawn()
            .unwrap();
        let pid = await_sleeping_controller(scratch);
        let requests = File::create(format!("/proc/{pid}/fd/1")).unwrap();
        let answers = File::open(format!("/proc/{pid}/fd/0")).unwrap();
        Self {
            child,
            requests,
            answers,
            request: b"1#ping\n1W#\n",
            answer: b"1#ping\n",
        }
    }

    /// Returns the mean time of a round trip.
    fn microseconds(&mut self) -> f64 {
        let began = Instant::now();
        let mut answer = vec![0; self.answer.len()];
        for _ in 0..TRIPS {
            self.requests.write_all(self.request).unwrap();
            self.answers.read_exact(&mut answer).unwrap();
            assert_eq!(answer, self.answer);
        }
        (began.elapsed() / TRIPS).as_secs_f64() * 1e6
    }
}

/// Returns the controller's pid, once its shell has executed `sleep`.
fn await_sleeping_controller(scratch: &Path) -> String {
    for _ in 0..1000 {
        thread::sleep(Duration::from_millis(10));
        let Ok(text) = fs::read_to_string(scratch.join("pid")) else {
            continue;
        };
        let pid = text.trim();
        if fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|name| name == "sleep\n") {
            return pid.to_owned();
        }
    }
    panic!("the controller has not started");
}

impl Drop for Echo {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

pub fn run(suites: &[Suite], report: &mut Report) {
    let scratch = tempfile::tempdir().unwrap();
    report.compare(
        ["A round trip to an agent, µs (target: 4 times the pipes')"],
        51,
        &mut [
            Named("runagents", Echo::routed(&suites[0], scratch.path())),
            Named("bare pipes", Echo::bare()),
        ],
        |Named(_, echo)| [echo.microseconds()],
    );
}
