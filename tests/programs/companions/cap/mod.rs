//! Tests of runcap. Most of them speak the protocol directly, on the broker's first connection.

mod client;
mod confinement;
mod executables;
mod frames;
mod makers;
mod objects;
mod paths;
mod peer;

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use perp::proto::Pid;

use crate::support::{Job, ProcessGuard, Shell, procfs, read, wait_for};
use peer::{Call, Id, Peer, Reply, receive_with_files};

const FS_OP: Id = Id(0);
const CONN_MAKER: Id = Id(1 << 8);
const FS_OP_MAKER: Id = Id(2 << 8);
const UNION_MAKER: Id = Id(3 << 8);
const FAB_MAKER: Id = Id(4 << 8);

/// A program that sends its connection to the test through its stdout, which is a socket, and
/// exits. It makes a raw system call because perl has no `sendmsg`.
const HAND_OVER: &str = r#"perl -e '
    require "syscall.ph";
    my ($byte, $word) = ("x", length pack "L!", 0);
    my $vector = pack "P L!", $byte, 1;
    my $control = pack "L! i i i x![L!]", $word + 12, 1, 1, $ENV{PLASH_COMM_FD};
    my $header = pack "L! I x![L!] P L! P L! i x![L!]", 0, 0, $vector, 1, $control, length $control, 0;
    syscall(&SYS_sendmsg, 1, $header, 0) == 1 or die $!'"#;

/// A broker that serves the directory `root`. A file called `secret` lies beside that directory.
struct Broker {
    /// This field comes first, so that the connection is closed before the broker's exit is
    /// awaited.
    peer: Peer,
    process: ProcessGuard,
    /// The leader of runcap's process group, which the broker's children join. They must not join
    /// the group of the tests: if that group is orphaned, as under `setsid`, their exit makes the
    /// kernel send it SIGHUP and SIGCONT while another test has a stopped process.
    group_leader: Job,
    sh: Shell,
}

impl Broker {
    fn start(layout: &str) -> Self {
        Self::launch(layout, "", Job::start)
    }

    fn launch(layout: &str, options: &str, start: impl FnOnce(&mut Command) -> Job) -> Self {
        let sh = Shell::new();
        sh.output(&format!(
            "echo secret > secret; mkdir root; cd root; {layout}"
        ));
        let (ours, theirs) = UnixStream::pair().unwrap();
        let root = sh.path("root").display().to_string();
        let line = format!("umask 022; exec runcap --root {root} {options} {HAND_OVER} 2> log");
        let group_leader = Job::start(sh.command("exec sleep 600").process_group(0));
        let mut program = start(
            sh.command(&line)
                .process_group(group_leader.pid().get().cast_signed())
                .stdout(Stdio::from(OwnedFd::from(theirs))),
        );
        assert!(program.await_exit().success(), "{}", sh.read("log"));
        let connection = receive_with_files(&ours, 1).1.remove(0);
        Self {
            peer: Peer::new(connection),
            process: ProcessGuard(wait_for(|| procfs::find(&root))),
            group_leader,
            sh,
        }
    }

    fn pid(&self) -> Pid {
        self.process.0
    }

    /// Opens another connection, which exports only `FS_OP`.
    fn fork(&self) -> Peer {
        Peer::new(
            self.peer
                .call(FS_OP, Call::new("Fork"))
                .expect("RFrk")
                .files
                .remove(0),
        )
    }

    #[track_caller]
    fn ask(&self, tag: &str, path: &str) -> Reply {
        self.peer.call(FS_OP, Call::new(tag).text(path))
    }

    #[track_caller]
    fn object(&self, path: &str) -> Id {
        self.ask("Gobj", path).object()
    }

    #[track_caller]
    fn open(&self, flags: i32, path: &str) -> Reply {
        self.peer.call(FS_OP, Call::open(flags, path))
    }

    /// Counts the broker's open descriptors. It makes a request first, so that the broker has
    /// handled everything that was sent earlier.
    fn descriptors(&self) -> usize {
        self.ask("Gcwd", "");
        procfs::descriptors(self.pid()).len()
    }

    fn log(&self) -> String {
        read(self.sh.path("log"))
    }
}

fn text_of(file: OwnedFd) -> String {
    std::io::read_to_string(File::from(file)).unwrap()
}
