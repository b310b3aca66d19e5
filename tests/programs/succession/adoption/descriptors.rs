//! How a new perpd recovers log pipes and listening sockets, and adopts under a descriptor limit.

use std::io::Write;
use std::os::unix::net::UnixStream;

use perp::proto::Pid;

use super::kill_and_wait;
use crate::support::{Base, Daemon, GATE, Ran, SLEEP, Service, procfs, until};

fn main_pids(perpd: &Daemon, services: &[Service]) -> Vec<Pid> {
    services
        .iter()
        .map(|service| perpd.await_sleep(service))
        .collect()
}

#[test]
fn the_log_pipe_keeps_unread_lines_when_both_its_processes_restart() {
    let base = Base::new();
    let web = base
        .service("web", &format!("echo $$; {SLEEP}"))
        .logger(&format!("{GATE}; exec cat >> log"));
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    perpd.crash();
    let perpd = Daemon::start(&base);
    perpd.order_logger(&web, 'k');
    perpd.order(&web, 'k');
    until(|| web.starts() == 2 && web.lines("log-calls").len() == 3);
    web.touch("go");
    assert_eq!(
        web.await_lines("log", 2),
        [first, perpd.await_sleep(&web)].map(|pid| pid.to_string())
    );
}

#[test]
fn a_socket_is_taken_back_or_else_bound_afresh_once_it_is_free() {
    let base = Base::new();
    let web = base.service(
        "web",
        &format!("[ -e worker ] || {{ sleep 600 & echo $! > worker; }}; {SLEEP}"),
    );
    let web = web.conf("listen = unix:socket\nrestart-delay = 0");
    let perpd = Daemon::start(&base);
    let (main, worker) = (perpd.await_sleep(&web), web.await_pid("worker"));
    perpd.crash();
    // With main gone, there is no process to take it from.
    kill_and_wait(main);
    let perpd = Daemon::start(&base);
    perpd.await_log("is still in use, will keep trying");
    kill_and_wait(worker);
    let socket = procfs::descriptors(perpd.await_sleep(&web))[&3].clone();
    perpd.crash();

    let perpd = Daemon::start(&base);
    let is_taken_back = procfs::descriptors(perpd.pid())
        .values()
        .any(|file| *file == socket);
    let mut waiting = UnixStream::connect(web.file("socket")).unwrap();
    perpd.order(&web, 'k');
    until(|| web.starts() == 3);
    assert_eq!(
        procfs::descriptors(perpd.await_sleep(&web))[&3] == socket,
        is_taken_back
    );
    assert_eq!(waiting.write(b"x").is_ok(), is_taken_back);
    // Yama's default keeps it from all but root.
    assert!(
        is_taken_back
            || !nix::unistd::geteuid().is_root()
            || procfs::status(perpd.pid(), "Seccomp") != "0"
    );
    assert!(!perpd.log().contains("error"), "{}", perpd.log());
}

#[test]
fn too_few_descriptors_to_adopt_all_is_an_error_that_disturbs_nothing() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).logged().inactive(), 20);
    let perpd = Daemon::start(&base);
    let pids = main_pids(&perpd, &services);
    perpd.crash();
    Ran::of(&mut base.perpd_after("ulimit -n 50")).assert_failed(111, "cannot adopt ");
    // Enough for the services, but not for a pidfd for each process.
    let mut perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 90"));
    assert_eq!(main_pids(&perpd, &services), pids);
    perpd.shut_down();
    assert_eq!(base.scripts(), []);
}

#[test]
fn adoption_fits_the_same_descriptor_limit_and_pidfds_are_closed_for_new_services() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).inactive(), 30);
    for service in &services {
        service.set_conf("listen = unix:socket");
    }
    for service in &services[9..] {
        service.set_active(false);
    }
    let start = || Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    let mut perpd = start();
    for count in [9, 17] {
        for service in &services[..count] {
            service.set_active(true);
        }
        perpd.rescan();
        let pids = main_pids(&perpd, &services[..count]);
        if count == 17 {
            // Use up the rest of the descriptors before the second crash.
            for service in &services {
                service.set_active(true);
            }
            perpd.rescan();
            perpd.await_log("will keep trying");
        }
        perpd.crash();
        perpd = start();
        assert_eq!(main_pids(&perpd, &services[..count]), pids);
    }
}
