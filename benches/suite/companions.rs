//! Measures perpsense and perpshd against the time limits that their protocols' clients have.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::report::{Named, Report, milliseconds};
use crate::rig::Base;
use crate::suites::Suite;

/// A background process, which is terminated when it is dropped.
struct Server(Child);

impl Server {
    /// Returns the server with the first line of its log, which it writes once it is listening.
    fn start(command: &mut Command) -> (Self, String) {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stderr.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        (Self(child), line)
    }

    fn processor_time(&self) -> Duration {
        let figures = fs::read_to_string(format!("/proc/{}/schedstat", self.0.id())).unwrap();
        Duration::from_nanos(figures.split(' ').next().unwrap().parse().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        kill(Pid::from_raw(self.0.id().cast_signed()), Signal::SIGTERM).unwrap();
        self.0.wait().unwrap();
    }
}

pub fn run(suites: &[Suite], report: &mut Report) {
    shell(&suites[0], report);
    sampling(&suites[0], report);
    backlog(&suites[0], report);
}

fn shell(suite: &Suite, report: &mut Report) {
    let scratch = tempfile::tempdir().unwrap();
    // Without this flag, perpshd drops an ordinary user's datagrams, and adds a firewall rule for root's.
    let perpshd = "perpshd --listen 127.0.0.1:0 --trust-local-users";
    let (_server, line) = Server::start(&mut suite.command(perpshd, scratch.path()));
    let address: SocketAddr = line.rsplit(' ').next().unwrap().parse().unwrap();
    let perpsh =
        |words: &str| suite.command(&format!("perpsh --to {address} {words}"), scratch.path());

    let data: Vec<_> = (0..1_u32 << 20)
        .map(|index| (index.wrapping_mul(2_654_435_761) >> 24) as u8)
        .collect();
    fs::write(scratch.path().join("data"), &data).unwrap();
    report.compare(
        ["A megabyte through perpsh, whole, ms"],
        51,
        &mut ["perpsh run cat"],
        |_| {
            let began = Instant::now();
            let output = perpsh("run /bin/cat data")
                .stdout(Stdio::piped())
                .output()
                .unwrap();
            assert!(output.stdout == data);
            [milliseconds(began.elapsed())]
        },
    );

    let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let titles = [
        "From spawn to exit, the median of 1,001, ms",
        "The slowest of those, ms (target: 100)",
    ];
    report.compare(
        titles,
        1,
        &mut [Named("alone", 0), Named("beside two floods", 2)],
        |&mut Named(_, floods)| {
            let _floods: Vec<_> = (0..floods)
                .map(|_| Server(perpsh("run /usr/bin/yes").spawn().unwrap()))
                .collect();
            let run_echo = |_| {
                let began = Instant::now();
                let mut reply = [0; 64];
                socket
                    .send_to(b"\0\x83\x01\x65spawn\x69/bin/echo", address)
                    .unwrap();
                while !reply.starts_with(b"\0\x84\x01\x64exit") {
                    socket.recv(&mut reply).unwrap();
                }
                began.elapsed()
            };
            let mut times: Vec<_> = (0..1001).map(run_echo).collect();
            times.sort();
            [times[500], times[1000]].map(milliseconds)
        },
    );
}

fn sampling(suite: &Suite, report: &mut Report) {
    let base = Base::new(suite, 200);
    let _perpd = base.supervise();
    let (server, _) = Server::start(&mut base.command("perpsense"));
    report.compare(
        ["perpsense with 200 services, % of a core (target: 1)"],
        1,
        &mut ["the default level"],
        |_| {
            // Begin between two rounds of samples, so that the minute contains exactly six.
            thread::sleep(Duration::from_secs(2));
            let before = server.processor_time();
            let began = Instant::now();
            thread::sleep(Duration::from_secs(60));
            [100.0 * (server.processor_time() - before).div_duration_f64(began.elapsed())]
        },
    );
}

fn backlog(suite: &Suite, report: &mut Report) {
    let base = Base::new(suite, 1);
    let _perpd = base.supervise();
    let name = &base.names[0];
    let _server = Server::start(&mut base.command("perpsense"));
    let mut socket =
        BufReader::new(UnixStream::connect(base.path().join(".control/sense.sock")).unwrap());
    report.compare(
        ["A full ring of 1,024 records, ms (target: 1,000)"],
        5,
        &mut ["records"],
        |_| {
            // Each command adds a record, so these fill the ring.
            for _ in 0..600 {
                base.time(&format!("perpctl pause {name}"));
                base.time(&format!("perpctl continue {name}"));
            }
            let began = Instant::now();
            writeln!(
                socket.get_ref(),
                "{{Virtue-protocol-version: 0.1, request: [0, records, {name}]}}"
            )
            .unwrap();
            let records = (&mut socket)
                .lines()
                .take_while(|line| line.as_ref().unwrap().contains("\"perp\""));
            assert_eq!(records.count(), 1024);
            [milliseconds(began.elapsed())]
        },
    );
}
