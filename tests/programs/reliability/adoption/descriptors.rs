//! How a new perpd recovers log pipes and listening sockets, and adopts under a descriptor limit.

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use perp::proto::Pid;

use super::kill_and_wait;
use crate::support::{Base, Daemon, GATE, RunResult, SLEEP, Service, assert_root, procfs, until};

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
    perpd.send_logger_command(&web, 'k');
    perpd.send_command(&web, 'k');
    until(|| web.starts() == 2 && web.lines("log-calls").len() == 3);
    web.touch("go");
    assert_eq!(
        web.await_lines("log", 2),
        [first, perpd.await_sleep(&web)].map(|pid| pid.to_string())
    );
}

const LISTENING: &str = "listen = unix:socket\nrestart-delay = 0";

/// Returns the identity of the main process's listening socket, such as `socket:[1234]`.
fn socket_of(perpd: &Daemon, service: &Service) -> PathBuf {
    procfs::descriptors(perpd.await_sleep(service))[&3].clone()
}

fn holds(perpd: &Daemon, socket: &PathBuf) -> bool {
    procfs::descriptors(perpd.pid())
        .values()
        .any(|file| file == socket)
}

#[test]
fn a_socket_that_only_a_leftover_process_holds_is_bound_again_once_it_is_free() {
    let base = Base::new();
    let start = format!("[ -e worker ] || {{ sleep 600 & echo $! > worker; }}; {SLEEP}");
    let web = base.service("web", &start).conf(LISTENING);
    let perpd = Daemon::start(&base);
    let main = perpd.await_sleep(&web);
    let worker = web.await_pid("worker");
    perpd.crash();
    // perpd can recover a socket only from the main process, not from its children.
    kill_and_wait(main);
    let perpd = Daemon::start(&base);
    perpd.await_log("is still in use, will keep trying");
    kill_and_wait(worker);
    perpd.await_sleep(&web);
    UnixStream::connect(web.file("socket")).unwrap();
    assert!(!perpd.log().contains("error"), "{}", perpd.log());
}

#[test]
#[ignore = "needs pidfd_getfd, which Yama's default allows only to root"]
fn as_root_a_socket_is_recovered_from_main_with_its_queued_connections() {
    assert_root();
    let base = Base::new();
    let web = base.service("web", SLEEP).conf(LISTENING);
    let perpd = Daemon::start(&base);
    let socket = socket_of(&perpd, &web);
    perpd.crash();

    let perpd = Daemon::start(&base);
    assert!(holds(&perpd, &socket));
    let mut queued = UnixStream::connect(web.file("socket")).unwrap();
    perpd.send_command(&web, 'k');
    until(|| web.starts() == 2);
    assert_eq!(socket_of(&perpd, &web), socket);
    assert!(queued.write(b"x").is_ok());
    assert!(!perpd.log().contains("error"), "{}", perpd.log());
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn without_pidfd_getfd_a_socket_is_bound_again_at_the_next_start() {
    use crate::support::seccomp;

    let base = Base::new();
    let web = base.service("web", SLEEP).conf(LISTENING);
    let perpd = Daemon::start(&base);
    let socket = socket_of(&perpd, &web);
    perpd.crash();

    let perpd = seccomp::denying(&[libc::SYS_pidfd_getfd], &[], libc::EPERM, || {
        Daemon::start(&base)
    });
    assert!(!holds(&perpd, &socket));
    let mut queued = UnixStream::connect(web.file("socket")).unwrap();
    perpd.send_command(&web, 'k');
    until(|| web.starts() == 2);
    assert_ne!(socket_of(&perpd, &web), socket);
    assert!(queued.write(b"x").is_err());
    assert!(!perpd.log().contains("error"), "{}", perpd.log());
}

#[test]
fn too_few_descriptors_to_adopt_all_is_an_error_that_disturbs_nothing() {
    let base = Base::new();
    let services = base.copies(&base.service("model", SLEEP).logged().inactive(), 20);
    let perpd = Daemon::start(&base);
    let pids = main_pids(&perpd, &services);
    perpd.crash();
    RunResult::of(&mut base.perpd_after("ulimit -n 50")).assert_failed(111, "cannot adopt ");
    // This limit is enough for the services, but not for a pidfd for each process.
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
