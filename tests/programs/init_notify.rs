//! perpd under a service manager that speaks sd_notify(3).

use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::{
    Base, Daemon, GATE, Job, SLEEP, TEST_TIMEOUT, procfs, program, read, source, uninterrupted,
};

struct MockManager {
    socket: UnixDatagram,
    path: PathBuf,
}

impl MockManager {
    fn new(base: &Base) -> Self {
        let path = base.scratch.path().join("manager");
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
        Self { socket, path }
    }

    fn set_notify_socket<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("NOTIFY_SOCKET", &self.path)
    }

    /// Receives the next message and returns its first line.
    fn next(&self) -> String {
        let mut buffer = [0; 256];
        let len = uninterrupted(|| self.socket.recv(&mut buffer));
        String::from_utf8_lossy(&buffer[..len])
            .lines()
            .next()
            .unwrap()
            .to_owned()
    }

    fn next_except_watchdog(&self) -> String {
        loop {
            let line = self.next();
            if line != "WATCHDOG=1" {
                return line;
            }
        }
    }
}

#[test]
fn perpd_reports_readiness_its_watchdog_and_its_stop_across_an_upgrade() {
    let base = Base::new();
    let web = base.directory("web").main(SLEEP, GATE);
    let manager = MockManager::new(&base);
    let mut command = base.perpd_after("export WATCHDOG_USEC=100000 WATCHDOG_PID=$$");
    let mut perpd = Daemon::launch(
        &base,
        manager.set_notify_socket(&mut command),
        base.daemon_log(),
    );
    for is_upgraded in [false, true] {
        if is_upgraded {
            assert_eq!(base.run("perpctl reexec").code, 0);
        }
        assert_eq!(manager.next_except_watchdog(), "READY=1");
        assert!(perpd.status(&web).is_some());
        assert_eq!(
            [manager.next(), manager.next(), manager.next()],
            ["WATCHDOG=1"; 3]
        );
    }
    perpd.signal(Signal::SIGTERM);
    assert_eq!(manager.next_except_watchdog(), "STOPPING=1");
    assert_eq!(manager.next(), "WATCHDOG=1");
    web.touch("go");
    perpd.await_exit();
}

#[test]
fn perpd_sends_no_keep_alive_if_watchdog_pid_names_another_process() {
    let base = Base::new();
    let manager = MockManager::new(&base);
    let mut command = base.perpd_after("export WATCHDOG_USEC=100000 WATCHDOG_PID=1");
    Daemon::from(&base, manager.set_notify_socket(&mut command)).shut_down();
    assert_eq!([manager.next(), manager.next()], ["READY=1", "STOPPING=1"]);
}

#[test]
fn under_perpboot_keep_alives_are_sent_and_an_exit_of_perpd_does_not_stop_the_unit() {
    let base = Base::new();
    let boot = base
        .directory(".boot")
        .script("rc.log", "exec cat > /dev/null");
    boot.script("rc.perp", &format!("exec {}", program("perpd").display()));
    let manager = MockManager::new(&base);
    let mut command = base.command("sh");
    command
        .args(["-c", "WATCHDOG_USEC=100000 WATCHDOG_PID=$$ exec \"$0\""])
        .arg(program("perpboot"));
    let mut perpboot = Job::start(manager.set_notify_socket(&mut command));
    assert_eq!([manager.next(), manager.next()], ["READY=1", "WATCHDOG=1"]);
    assert_eq!(base.run("perphup -q -t").code, 0);
    assert_eq!(
        [
            manager.next_except_watchdog(),
            manager.next_except_watchdog()
        ],
        ["STATUS=Shutting down", "READY=1"]
    );
    perpboot.terminate();
}

#[test]
fn scripts_do_not_inherit_the_variables_of_the_service_manager() {
    let base = Base::new();
    let names = "NOTIFY_SOCKET WATCHDOG_USEC WATCHDOG_PID LISTEN_FDS LISTEN_PID LISTEN_FDNAMES INVOCATION_ID";
    let note = "env >> seen; echo >> done";
    let web = base
        .directory("web")
        .main(note, note)
        .logger(&format!("{note}; exec cat"))
        .conf("restart = never");
    let inherited = format!("for name in {names}; do export $name=outer; done");
    let perpd = Daemon::from(&base, &mut base.perpd_after(&inherited));
    web.await_lines("done", 3);
    assert!(!read(web.file("seen")).contains("=outer"));
    assert_eq!(
        procfs::variable(perpd.pid(), "LISTEN_PID").unwrap(),
        "outer"
    );
    perpd.await_log("cannot use NOTIFY_SOCKET=outer");
}

#[test]
fn the_shipped_unit_waits_for_readiness_and_limits_neither_tasks_nor_the_stop() {
    let unit = read(source("contrib/init/perp.service"));
    for setting in [
        "Type=notify",
        "NotifyAccess=all",
        "TasksMax=infinity",
        "TimeoutStopSec=infinity",
    ] {
        assert!(unit.lines().any(|line| line == setting), "{setting}");
    }
}
