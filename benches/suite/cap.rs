//! Compares an open through runcap with the minimum cost of passing a descriptor over a socket.
//!
//! The benchmark executes itself as runcap's client and as the bare server, with `ROLE` set.

use std::env;
use std::fs::{self, File};
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use perp::capability::Broker;
use rustix::net::{
    RecvAncillaryBuffer, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, recvmsg,
    sendmsg,
};

use crate::report::Report;
use crate::suites::Suite;

const ROLE: &str = "PERP_BENCH_ROLE";
const ROUND_TRIPS: u32 = 20_000;

/// Acts as the client or the bare server if `ROLE` says so. Returns false if it does not.
pub fn run_as_child_if_asked() -> bool {
    match env::var(ROLE).as_deref() {
        Ok("client") => run_client(),
        Ok("server") => run_bare_server(),
        _ => return false,
    }
    true
}

/// Opens a file through runcap many times, and prints the mean time in microseconds.
fn run_client() {
    let mut broker = Broker::inherited().unwrap();
    let mean = microseconds_each(|| drop(broker.open("/tls/server.key").unwrap()));
    print!("{mean}");
}

/// Answers each message on stdin, which is a socket, with the same open descriptor.
fn run_bare_server() {
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().unwrap());
    let file = File::open("root/tls/server.key").unwrap();
    while socket.read(&mut [0; 64]).unwrap() > 0 {
        let mut space = [MaybeUninit::uninit(); 64];
        let files = [file.as_fd()];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&files));
        sendmsg(
            &socket,
            &[IoSlice::new(b"x")],
            &mut control,
            SendFlags::empty(),
        )
        .unwrap();
    }
}

fn microseconds_each(mut round_trip: impl FnMut()) -> f64 {
    let began = Instant::now();
    for _ in 0..ROUND_TRIPS {
        round_trip();
    }
    began.elapsed().as_secs_f64() * 1e6 / f64::from(ROUND_TRIPS)
}

fn time_brokered_open(suite: &Suite, scratch: &Path) -> f64 {
    let mut runcap = suite.command("runcap --root root --read-only", scratch);
    runcap.arg(env::current_exe().unwrap()).env(ROLE, "client");
    let output = runcap.stdout(Stdio::piped()).output().unwrap();
    String::from_utf8(output.stdout).unwrap().parse().unwrap()
}

fn time_bare_exchange(scratch: &Path) -> f64 {
    let (mut socket, server_end) = UnixStream::pair().unwrap();
    let mut server = Command::new(env::current_exe().unwrap())
        .env(ROLE, "server")
        .current_dir(scratch)
        .stdin(OwnedFd::from(server_end))
        .spawn()
        .unwrap();
    let mean = microseconds_each(|| {
        socket.write_all(b"x").unwrap();
        let mut space = [MaybeUninit::uninit(); 64];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        recvmsg(
            &socket,
            &mut [IoSliceMut::new(&mut [0; 64])],
            &mut control,
            RecvFlags::empty(),
        )
        .unwrap();
        assert_eq!(control.drain().count(), 1);
    });
    drop(socket);
    server.wait().unwrap();
    mean
}

pub fn run(suites: &[Suite], report: &mut Report) {
    let scratch = tempfile::tempdir().unwrap();
    fs::create_dir_all(scratch.path().join("root/tls")).unwrap();
    fs::write(scratch.path().join("root/tls/server.key"), "key").unwrap();
    report.compare(
        ["A brokered open, µs (target: 3 times the bare one)"],
        15,
        &mut ["runcap", "a bare socket"],
        |candidate| match *candidate {
            "runcap" => [time_brokered_open(&suites[0], scratch.path())],
            _ => [time_bare_exchange(scratch.path())],
        },
    );
}
