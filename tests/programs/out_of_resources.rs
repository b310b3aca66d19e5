//! How perpd behaves when it is out of resources: processes or descriptors.

use std::io::Write;

use nix::sys::signal::Signal;
use perp::proto::ProcessFlags;

use crate::support::{
    Base, Daemon, ProcessGuard, RunResult, SLEEP, assert_contains, procfs, suspend, until, wire,
};

fn soft_limit(perpd: &Daemon, name: &str) -> String {
    let limits = procfs::file(perpd.pid(), "limits");
    let line = limits
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap();
    line.split_whitespace().next().unwrap().to_owned()
}

fn set_soft_limit(base: &Base, perpd: &Daemon, option: &str, value: &str) {
    let mut prlimit = base.unprivileged("prlimit");
    prlimit.args([
        format!("--pid={}", perpd.pid()),
        format!("--{option}={value}:"),
    ]);
    assert_eq!(RunResult::of(&mut prlimit), RunResult::new(0, "", ""));
}

#[test]
fn a_failed_fork_is_reported_and_retried_and_loses_no_reset() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let other = base.service("other", SLEEP);
    base.chown_to_unprivileged_user();
    let perpd = Daemon::from(&base, &mut base.unprivileged_tool("perpd"));
    perpd.await_sleep(&web);
    let untouched = perpd.await_sleep(&other);
    let original_limit = soft_limit(&perpd, "Max processes");

    set_soft_limit(&base, &perpd, "nproc", "0");
    perpd.send_command(&web, 'k');
    let failing = perpd.await_status(&web, |status| {
        status.main.flags.contains(ProcessFlags::FAILING)
    });
    assert_eq!(failing.main.pid, None);
    perpd.await_log("web: cannot fork for main, will keep trying: Try again (EAGAIN)");

    set_soft_limit(&base, &perpd, "nproc", &original_limit);
    assert_eq!(
        web.await_lines("calls", 3),
        ["start web", "reset web signal 9 SIGKILL", "start web"]
    );
    assert_eq!(
        perpd.status(&web).unwrap().main.flags,
        ProcessFlags::empty()
    );
    assert_eq!(perpd.await_sleep(&other), untouched);
}

#[test]
fn services_beyond_the_descriptor_limit_are_activated_when_descriptors_are_freed() {
    let base = Base::new();
    let model = base.service("model", SLEEP).logged().inactive();
    let services = base.copies(&model, 20);
    let perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    perpd.await_log("cannot activate yet, will keep trying: Too many open files (EMFILE)");
    let (running, waiting): (Vec<_>, Vec<_>) = services
        .iter()
        .partition(|service| perpd.status(service).is_some());
    assert!(running.len() > waiting.len() && !waiting.is_empty());

    perpd.await_sleep(running[0]);
    perpd.send_command(running[0], 'k');
    assert_eq!(
        running[0].await_lines("calls", 3)[2],
        "start copy0000",
        "a restart needs no descriptor"
    );
    for service in &running {
        service.set_active(false);
    }
    perpd.rescan();
    for service in waiting {
        perpd.await_sleep(service);
    }
}

#[test]
fn clients_cannot_take_the_descriptors_that_services_need() {
    let base = Base::new();
    let model = base.service("model", SLEEP).logged().inactive();
    let perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    let idle: Vec<_> = (0..16).map(|_| perpd.connect()).collect();
    for client in &idle {
        assert_eq!(
            wire::ask(client, &wire::query(&model)),
            wire::code(libc::ENOTDIR)
        );
    }
    let services = base.copies(&model, 12);
    perpd.rescan();
    assert!(
        services
            .iter()
            .all(|service| perpd.status(service).is_some()),
        "activated by this very scan"
    );
}

#[test]
fn idle_connections_cannot_keep_an_operator_out() {
    // The three counts leave spare descriptors, too few for all clients, and too few for all
    // services.
    for services in [0, 14, 20] {
        let base = Base::new();
        base.copies(&base.service("model", SLEEP).logged(), services);
        let perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
        let _idle: Vec<_> = (0..50).map(|_| perpd.connect()).collect();
        assert_eq!(base.run("perpls").code, 0, "with {services} services");
    }
}

#[test]
fn with_no_descriptor_to_spare_services_are_still_restarted() {
    let base = Base::new();
    let web = base.service("web", "exit 3").logged();
    base.chown_to_unprivileged_user();
    let perpd = Daemon::from(&base, &mut base.unprivileged_tool("perpd"));
    let original_limit = soft_limit(&perpd, "Max open files");
    set_soft_limit(&base, &perpd, "nofile", "3");
    perpd.rescan();
    let waiting = perpd.connect();
    perpd.await_log("cannot read the base directory: Too many open files (EMFILE)");
    perpd.await_log("cannot accept a client: Too many open files (EMFILE)");
    let calls = web.lines("calls").len();
    until(|| web.lines("calls").len() >= calls + 3);

    set_soft_limit(&base, &perpd, "nofile", &original_limit);
    assert_eq!(wire::ask(&waiting, &wire::query(&web))[1], b'S');
    assert_contains(&base.run("perpls").stdout, "[+ ");
}

#[test]
fn pending_requests_are_executed_before_a_client_is_dropped_to_free_its_descriptor() {
    let base = Base::new();
    let model = base.service("model", SLEEP).inactive();
    let services: Vec<_> = (0..10)
        .map(|number| base.service(format!("web{number}"), SLEEP))
        .collect();
    let perpd = Daemon::from(&base, &mut base.perpd_after("ulimit -n 64"));
    base.copies(&model, 40);
    let clients: Vec<_> = services.iter().map(|_| perpd.connect()).collect();
    for client in &clients {
        assert_eq!(
            wire::ask(client, &wire::query(&model)),
            wire::code(libc::ENOTDIR)
        );
    }
    suspend(perpd.pid());
    for (mut client, service) in clients.into_iter().zip(&services) {
        let requests = [
            wire::query(service).repeat(100),
            wire::command(service, b'd'),
        ]
        .concat();
        client.write_all(&requests).unwrap();
    }
    perpd.rescan();
    perpd.signal(Signal::SIGCONT);
    for service in &services {
        perpd.await_down(service);
    }
}

#[test]
fn scripts_still_run_after_the_hard_descriptor_limit_is_lowered() {
    let base = Base::new();
    let web = base.service("web", &format!("ulimit -Sn >> limits; {SLEEP}"));
    base.chown_to_unprivileged_user();
    let perpd = base.unprivileged_tool("perpd");
    let mut limited = base.unprivileged("prlimit");
    let perpd = Daemon::from(
        &base,
        limited.arg("--nofile=100:400").arg(perpd.get_program()),
    );
    perpd.await_sleep(&web);
    let lower = [
        format!("--pid={}", perpd.pid()),
        "--nofile=200:200".to_owned(),
    ];
    assert_eq!(
        RunResult::of(base.unprivileged("prlimit").args(lower)).code,
        0
    );
    perpd.send_command(&web, 'k');
    assert_eq!(web.await_lines("limits", 2), ["100", "100"]);
}

#[test]
fn a_start_that_lacks_descriptors_for_its_settings_is_retried() {
    let base = Base::new();
    let web = base
        .service("web", SLEEP)
        .conf("ready = notify\nlisten = unix:socket");
    base.chown_to_unprivileged_user();
    let perpd = Daemon::from(&base, &mut base.unprivileged_tool("perpd"));
    let original_limit = soft_limit(&perpd, "Max open files");
    let main = ProcessGuard(perpd.await_sleep(&web));
    set_soft_limit(&base, &perpd, "nofile", "3");
    main.signal(Signal::SIGKILL);
    main.await_end();
    perpd.await_log(
        "web: cannot open descriptors for main, will keep trying: Too many open files (EMFILE)",
    );
    set_soft_limit(&base, &perpd, "nofile", &original_limit);
    assert_eq!(web.await_lines("calls", 3)[2], "start web");
}
