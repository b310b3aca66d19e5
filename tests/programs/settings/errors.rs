//! How perpd reads `service.conf`, and what happens when the file is invalid.

use std::fs;
use std::os::unix::fs::symlink;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use perp::proto::ProcessFlags;

use crate::support::{Base, Daemon, SLEEP, assert_contains, procfs, until};

#[test]
fn each_error_names_file_line_and_cause_and_fails_its_own_service_alone() {
    let many_addresses: String = (0..257).map(|number| format!(" unix:{number}")).collect();
    let cases = [
        (
            "restrat = never",
            "there is no key 'restrat'; the nearest is 'restart'",
        ),
        (
            "TimeoutStop = 1",
            "there is no key 'TimeoutStop'; the keys are needs, ready, ",
        ),
        (
            "user = www",
            "there is no key 'user'; the keys are needs, ready, ",
        ),
        (
            "need = db",
            "there is no key 'need'; the nearest is 'needs'",
        ),
        ("\x1b[2J = 1", r"there is no key '\x1b[2J'"),
        ("Essential = no", "essential is repeated from line 2"),
        ("[Unit]", "this file has no sections"),
        ("restart: never", "there is no '='"),
        (
            "restart = sometimes",
            "restart must be one of always, on-failure, never, not 'sometimes'",
        ),
        (
            "restart =",
            "restart must be one of always, on-failure, never, but is empty",
        ),
        ("restart = never#x", "restart must be one of"),
        ("restart = 'never", "restart must be closed with the quote"),
        (
            "needs = \"a\" \"b\"",
            "needs must be in one pair of quotes or none",
        ),
        (
            "needs = ../db",
            "needs must be names of services in the base, not '../db'",
        ),
        (
            "ready = fd",
            "ready must be one of started, notify, fd:N, check, exit",
        ),
        (
            "ready = fd:0",
            "ready must be fd: and a descriptor from 1 to 1023",
        ),
        (
            "ready-timeout = 0",
            "ready-timeout must be none or a duration of at least 1ms",
        ),
        (
            "restart-delay = 0...5",
            "restart-delay must be a duration, or two with",
        ),
        (
            "stop-timeout = 1,5s",
            "stop-timeout must be none or a duration such as",
        ),
        (
            "watchdog = 99999999999999999999h",
            "watchdog must be none or a duration such as",
        ),
        (
            "check-failures = 0",
            "check-failures must be a number from 1 to 10000",
        ),
        (
            "restart-delay = 2s..1s",
            "restart-delay must be a range whose first end is the smaller",
        ),
        (
            "restart-limit = 5",
            "restart-limit must be none or COUNT/DURATION",
        ),
        (
            "stop-signal = 0",
            "stop-signal must be a signal's name or number",
        ),
        (
            "stop-signal = RTMIN+99",
            "stop-signal must be a signal's name or number",
        ),
        ("kill = all", "kill must be one of main, group, tree"),
        ("listen = tcp:80", "listen must be tcp:ADDR:PORT"),
        ("listen = tcp:a-name:80", "listen must be tcp:ADDR:PORT"),
        (
            "listen = udp:127.0.0.1:65536",
            "listen must be tcp:ADDR:PORT",
        ),
        (
            "listen = unix:a unix:a",
            "listen must be different addresses",
        ),
        (
            &format!("listen ={many_addresses}"),
            "listen must be at most 256 addresses",
        ),
        (
            "listen = unix:a\nready = fd:3",
            "listen takes descriptor 3, which is also that of readiness; use ready = fd:4",
        ),
        ("kill = \0", "there is a NUL byte"),
    ];
    let base = Base::new();
    let service = |(number, (line, _))| {
        base.service(format!("s{number}"), SLEEP)
            .conf(&format!("#\nessential = 1\n{line}"))
    };
    let services: Vec<_> = cases.into_iter().enumerate().map(service).collect();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    for (number, (_, cause)) in cases.into_iter().enumerate() {
        perpd.await_log(&format!("s{number}: failed: service.conf, line 3: {cause}"));
        let main = perpd.status(&services[number]).unwrap().main;
        assert_eq!((main.pid, main.flags), (None, ProcessFlags::FAILING));
    }
}

#[test]
fn an_oversized_or_non_regular_file_is_refused_without_blocking() {
    let base = Base::new();
    let fits = base.service("fits", SLEEP).conf(&"#".repeat(64 << 10));
    base.service("large", SLEEP)
        .conf(&"#".repeat((64 << 10) + 1));
    mkfifo(
        &base.service("fifo", SLEEP).file("service.conf"),
        Mode::S_IRWXU,
    )
    .unwrap();
    fs::create_dir(base.service("folder", SLEEP).file("service.conf")).unwrap();
    symlink("nowhere", base.service("link", SLEEP).file("service.conf")).unwrap();
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&fits);
    perpd.await_log("large: failed: cannot read service.conf: it is larger than 64 KiB");
    perpd.await_log("fifo: failed: cannot read service.conf: it is not a regular file");
    perpd.await_log("folder: failed: cannot read service.conf: it is not a regular file");
    perpd.await_log(
        "link: failed: cannot read service.conf: it is a symbolic link to a missing file",
    );
}

#[test]
fn encoding_line_endings_case_and_quotes_do_not_change_the_meaning() {
    let text = "# note\r\n\r\n\tSTOP_Signal='Usr1'\t# a comment\r\nRestart = \"On_Failure\"\r\nessential = OFF # no\r\nneeds = # none";
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(unit)
            .collect()
    };
    let files: [Vec<u8>; 6] = [
        text.replace(' ', "\u{a0}").into(),
        text.into(),
        format!("\u{feff}{text}").into(),
        text.replace('\n', "").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    let base = Base::new();
    let service = |(number, file)| {
        base.service(format!("s{number}"), SLEEP)
            .write("service.conf", file, 0o644)
    };
    let services: Vec<_> = files.iter().enumerate().map(service).collect();
    let perpd = Daemon::start(&base);
    for service in services {
        perpd.await_sleep(&service);
        perpd.send_command(&service, 'd');
        assert_contains(&service.await_lines("calls", 2)[1], "SIGUSR1");
    }
}

#[test]
fn a_running_service_keeps_its_last_valid_settings_and_up_reads_a_fixed_file() {
    let base = Base::new();
    let web = base.service("web", SLEEP).conf("stop-signal = USR1");
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    web.set_conf("stop-signal = USR3");
    for _ in 0..3 {
        perpd.rescan();
        assert_eq!(perpd.await_sleep(&web), first);
    }
    perpd.send_command(&web, 'k');
    web.await_lines("calls", 3);
    perpd.await_sleep(&web);
    perpd.assert_logged("'USR3'; it keeps its last good settings", 1);

    perpd.send_command(&web, 'd');
    assert_contains(&web.await_lines("calls", 4)[3], "SIGUSR1");
    perpd.await_down(&web);
    perpd.send_command(&web, 'u');
    assert_eq!(perpd.status(&web).unwrap().main.pid, None);
    web.set_conf("");
    perpd.send_command(&web, 'u');
    assert!(perpd.status(&web).unwrap().main.pid.is_some());
}

#[test]
fn a_scan_brings_new_settings_to_a_running_service_without_disturbing_it() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    let first = perpd.await_sleep(&web);
    web.set_conf(
        "ready = notify\nready-timeout = 1ms\nwatchdog = 1ms\nneeds = absent\nstop-signal = USR2",
    );
    perpd.rescan();
    assert_eq!(perpd.await_sleep(&web), first);
    until(|| procfs::waits_without_timeout(perpd.pid()));
    assert_eq!(perpd.await_sleep(&web), first);

    // The loaded settings still apply after the service's directory is removed.
    fs::remove_dir_all(&web.path).unwrap();
    perpd.rescan();
    perpd.await_log("web: main ended by signal 12 SIGUSR2");
}
