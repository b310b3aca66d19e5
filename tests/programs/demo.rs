//! The script `contrib/demo/run`, which `make demo` runs.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;

use crate::support::{
    Base, Job, RunResult, assert_contains, program, read, source, until, wait_for,
};

#[test]
#[ignore = "needs python3 or busybox"]
fn the_demo_serves_a_page_and_cleans_up_on_an_interrupt() {
    let scratch = Base::at("it's here");
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let instructions = scratch.scratch.path().join("advice");
    let mut command = scratch.command(source("contrib/demo/run"));
    command
        .arg(program("perpd").parent().unwrap())
        .stdout(File::create(&instructions).unwrap());
    command
        .env("TMPDIR", &scratch.path)
        .env("DEMO_PORT", address.port().to_string());
    let mut demo = Job::start(command.process_group(0));

    let mut web = wait_for(|| TcpStream::connect(address).ok());
    let mut page = String::new();
    web.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    web.read_to_string(&mut page).unwrap();
    assert_contains(&page, "perpd supervises");

    let export = wait_for(|| {
        read(&instructions)
            .lines()
            .find(|line| line.contains("export"))
            .map(str::to_owned)
    });
    let run_in_demo_shell = |line| {
        RunResult::of(
            scratch
                .command("sh")
                .arg("-c")
                .arg(format!("{export}; {line}")),
        )
        .stdout
    };
    until(|| run_in_demo_shell("perpls").contains("[+ +++ +++]  web"));
    until(|| run_in_demo_shell("perpls").contains("[+ !.. ---]  crasher"));
    until(|| !run_in_demo_shell("cat \"$PERP_BASE/web/log/current\"").is_empty());

    demo.signal_group(Signal::SIGINT);
    assert_eq!(demo.await_exit().code(), Some(0));
    assert_eq!(fs::read_dir(&scratch.path).unwrap().count(), 0);
    assert!(TcpStream::connect(address).is_err());
}
