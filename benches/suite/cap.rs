//! A brokered open, beside the least that passing a descriptor can cost.
//!
//! The benchmark runs itself as the client, and as the bare server.

use std::env;
use std::fs::{self, File};
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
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

/// `false` unless this process is one of those.
pub fn run_as_child_if_asked() -> bool {
    match env::var(ROLE).as_deref() {
        Ok("client") => {
            let mut broker = Broker::inherited().unwrap();
            print!(
                "{}",
                microseconds_each(|| drop(broker.open("/tls/server.key").unwrap()))
            );
        }
        Ok("server") => {
            let (mut socket, file) = (
                UnixStream::from(io::stdin().as_fd().try_clone_to_owned().unwrap()),
                File::open("root/tls/server.key").unwrap(),
            );
            while socket.read(&mut [0; 64]).unwrap() > 0 {
                let (mut space, files) = ([MaybeUninit::uninit(); 64], [file.as_fd()]);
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
        _ => return false,
    }
    true
}

fn microseconds_each(mut round_trip: impl FnMut()) -> f64 {
    let began = Instant::now();
    (0..ROUND_TRIPS).for_each(|_| round_trip());
    began.elapsed().as_secs_f64() * 1e6 / f64::from(ROUND_TRIPS)
}

pub fn run(suites: &[Suite], report: &mut Report) {
    let (scratch, own) = (tempfile::tempdir().unwrap(), env::current_exe().unwrap());
    fs::create_dir_all(scratch.path().join("root/tls")).unwrap();
    fs::write(scratch.path().join("root/tls/server.key"), "key").unwrap();
    let brokered = || {
        let mut runcap = suites[0].command("runcap --root root --read-only", scratch.path());
        String::from_utf8(
            runcap
                .arg(&own)
                .env(ROLE, "client")
                .stdout(Stdio::piped())
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
        .parse()
        .unwrap()
    };
    let bare = || {
        let (mut socket, theirs) = UnixStream::pair().unwrap();
        let mut server = Command::new(&own)
            .env(ROLE, "server")
            .current_dir(&scratch)
            .stdin(OwnedFd::from(theirs))
            .spawn()
            .unwrap();
        let each = microseconds_each(|| {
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
        each
    };
    report.compare(
        ["A brokered open, µs (target: 3 times the bare one)"],
        15,
        &mut ["runcap", "a bare socket"],
        |candidate| {
            [if *candidate == "runcap" {
                brokered()
            } else {
                bare()
            }]
        },
    );
}
