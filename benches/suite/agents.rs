//! A round trip through runagents, beside one through bare pipes. The agent is `cat` in both.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::report::{Named, Report};
use crate::suites::Suite;

const TRIPS: u32 = 2000;

/// The benchmark is itself the controller, so that the same code is timed for both.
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
        let ((stdin, requests), (answers, stdout)) = (pipe(), pipe());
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

    /// The controller only sleeps, and its pipes are opened through `/proc`.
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
        let is_asleep = |pid: &String| {
            fs::read_to_string(format!("/proc/{}/comm", pid.trim()))
                .is_ok_and(|name| name == "sleep\n")
        };
        let find = |_| {
            thread::sleep(Duration::from_millis(10));
            fs::read_to_string(scratch.join("pid"))
                .ok()
                .filter(is_asleep)
        };
        let pid = (0..1000).find_map(find).unwrap();
        let stream = |number| format!("/proc/{}/fd/{number}", pid.trim());
        let (requests, answers) = (
            File::create(stream(1)).unwrap(),
            File::open(stream(0)).unwrap(),
        );
        Self {
            child,
            requests,
            answers,
            request: b"1#ping\n1W#\n",
            answer: b"1#ping\n",
        }
    }

    fn microseconds(&mut self) -> f64 {
        let (began, mut answer) = (Instant::now(), vec![0; self.answer.len()]);
        for _ in 0..TRIPS {
            self.requests.write_all(self.request).unwrap();
            self.answers.read_exact(&mut answer).unwrap();
            assert_eq!(answer, self.answer);
        }
        (began.elapsed() / TRIPS).as_secs_f64() * 1e6
    }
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
