//! The keys `stop-signal`, `stop-timeout`, `reset-timeout`, `kill` and `stderr`.

use std::fs;
use std::path::PathBuf;

use nix::sys::signal::Signal;
use perp::proto::Pid;

use crate::support::{
    Base, Daemon, ProcessGuard, SLEEP, Service, assert_contains, procfs, read, until,
};

#[test]
fn the_stop_signal_is_what_down_and_deactivation_send_and_term_stays_term() {
    let base = Base::new();
    let realtime = libc::SIGRTMIN() + 3;
    let cases = [
        ("USR1", libc::SIGUSR1),
        ("sigint", libc::SIGINT),
        ("1", libc::SIGHUP),
        ("RTMIN+3", realtime),
    ];
    let services = cases.map(|(name, _)| {
        base.service(name, SLEEP)
            .conf(&format!("stop-signal = {name}"))
    });
    let mut perpd = Daemon::start(&base);
    for letter in ['t', 'd'] {
        for service in &services {
            let pid = perpd.await_sleep(service);
            perpd.send_command(service, letter);
            until(|| !procfs::is_alive(pid));
        }
    }
    for service in &services {
        perpd.send_command(service, 'u');
    }
    for service in &services {
        service.await_lines("calls", 5);
    }
    perpd.shut_down();
    for (service, (_, number)) in services.iter().zip(cases) {
        let calls = service.lines("calls");
        let signals: Vec<i32> = calls
            .iter()
            .filter_map(|call| call.split(' ').nth(3)?.parse().ok())
            .collect();
        assert_eq!(signals, [libc::SIGTERM, number, number]);
    }
}

#[test]
fn the_timeouts_end_a_main_and_a_reset_that_would_hold_up_a_shutdown() {
    let base = Base::new();
    let web = base
        .directory("web")
        .main(&format!("trap '' TERM; {SLEEP}"), SLEEP);
    let web = web.conf("stop-timeout = 100ms\nreset-timeout = 1s");
    let mut perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    perpd.shut_down();
    assert_contains(&perpd.log(), "web: main ended by signal 9 SIGKILL");
    assert_contains(&perpd.log(), "web: main reset ended by signal 9 SIGKILL");
}

/// Creates a service of three processes: `main`, its `child`, and a `daemon` that has left both its
/// parent and its session. On SIGUSR1 each appends its name to `signalled` and keeps running. The
/// reset script writes to `living` which of `child` and `daemon` are still alive.
fn family(base: &Base, name: &str, kill: &str) -> Service {
    let member = "trap 'echo $1 >> signalled' USR1; echo $$ > $1; while :; do sleep 0.02; done";
    let reset = "for m in child daemon; do grep -qs '^State:.[RSD]' /proc/$(cat $m)/status && echo $m; done > living";
    let service = base.directory(name).main(
        "./member child & (setsid ./member daemon &); exec ./member main",
        reset,
    );
    service.script("member", member).conf(&format!(
        "kill = {kill}\nstop-signal = USR1\nrestart = never"
    ))
}

/// Stops a `family`, and then kills its main process. Asserts which members got the stop signal, and
/// which are still alive afterwards.
fn stop_family(perpd: &Daemon, service: &Service, signalled: &[&str], living: &[&str]) {
    let [_, child, daemon] = ["main", "child", "daemon"].map(|member| service.await_pid(member));
    let descendants = [
        ("child", ProcessGuard(child)),
        ("daemon", ProcessGuard(daemon)),
    ];
    perpd.send_command(service, 'd');
    service.await_lines("signalled", signalled.len());
    perpd.send_command(service, 'k');
    perpd.await_down(service);
    for (member, process) in descendants {
        if !living.contains(&member) {
            process.await_end();
        }
    }
    let mut got = service.lines("signalled");
    got.sort();
    assert_eq!(got, signalled);
    assert_eq!(service.lines("living"), living);
}

#[test]
fn kill_main_reaches_main_alone_and_kill_group_its_group() {
    let base = Base::new();
    let alone = family(&base, "alone", "main");
    let group = family(&base, "group", "group");
    let perpd = Daemon::start(&base);
    stop_family(&perpd, &alone, &["main"], &["child", "daemon"]);
    stop_family(&perpd, &group, &["child", "main"], &["daemon"]);
}

/// A cgroup for one perpd, below the test's own. It is emptied and removed when it is dropped.
struct ScratchCgroup(PathBuf);

impl ScratchCgroup {
    /// Returns `None` if there is no cgroup v2 hierarchy, or if this user cannot write to it.
    fn new(base: &Base) -> Option<Self> {
        let mounts = read("/proc/self/mounts");
        let mount = mounts.lines().find(|line| line.contains(" cgroup2 "))?;
        let mount_point = mount.split(' ').nth(1)?;
        let cgroups = read("/proc/self/cgroup");
        let own = cgroups.lines().find_map(|line| line.strip_prefix("0::"))?;
        let path =
            PathBuf::from(format!("{mount_point}{own}")).join(base.scratch.path().file_name()?);
        fs::create_dir(&path).ok()?;
        Some(Self(path))
    }

    fn children(&self) -> Vec<PathBuf> {
        fs::read_dir(&self.0)
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.is_dir())
            .collect()
    }
}

impl Drop for ScratchCgroup {
    fn drop(&mut self) {
        let _ = fs::write(self.0.join("cgroup.kill"), "1");
        for child in self.children() {
            until(|| fs::remove_dir(&child).is_ok());
        }
        until(|| fs::remove_dir(&self.0).is_ok());
    }
}

fn cgroup_of(pid: Pid) -> String {
    procfs::file(pid, "cgroup")
        .lines()
        .find(|line| line.starts_with("0::"))
        .unwrap()
        .to_owned()
}

#[test]
#[ignore = "needs a writable cgroup v2 hierarchy, which usually takes root"]
fn as_root_kill_tree_reaches_other_sessions_and_leaves_no_cgroup() {
    let base = Base::new();
    let stopped = family(&base, "stopped", "tree");
    let cgroup = ScratchCgroup::new(&base).expect("cannot create a cgroup");
    let crashed = family(&base, "crashed", "tree");
    let join = format!("echo $$ > {}/cgroup.procs", cgroup.0.display());
    let perpd = Daemon::from(&base, &mut base.perpd_after(&join));
    stop_family(&perpd, &stopped, &["child", "daemon", "main"], &[]);

    // A service may create cgroups of its own, as a nested perpd would.
    let [main, _, daemon] = ["main", "child", "daemon"].map(|member| crashed.await_pid(member));
    assert!(cgroup_of(daemon).starts_with(&format!("{}/perp-crashed.", cgroup_of(perpd.pid()))));
    let nested = cgroup.children()[0].join("nested");
    fs::create_dir(&nested).unwrap();
    fs::write(nested.join("cgroup.procs"), daemon.to_string()).unwrap();
    let main = ProcessGuard(main);
    main.signal(Signal::SIGKILL);
    main.await_end();
    perpd.await_down(&crashed);
    assert_eq!(
        (crashed.lines("living"), cgroup.children()),
        (vec![], vec![])
    );
    assert!(!perpd.log().contains("kill = group"));
}

#[test]
fn without_a_cgroup_kill_tree_acts_as_kill_group_with_one_warning() {
    let base = Base::new();
    let services = ["a", "b"].map(|name| family(&base, name, "tree"));
    base.chown_to_unprivileged_user();
    let mut perpd = base.unprivileged_tool("perpd");
    // As root, perpd runs as `nobody`, who cannot create a cgroup. An ordinary user may have been
    // delegated one, so that user's perpd runs in a cgroup that allows no children.
    let cgroup = if nix::unistd::geteuid().is_root() {
        None
    } else {
        ScratchCgroup::new(&base)
    };
    if let Some(ScratchCgroup(path)) = &cgroup {
        perpd = base.perpd_after(&format!(
            "cd {}; echo $$ > cgroup.procs; echo 0 > cgroup.max.depth",
            path.display()
        ));
    }
    let perpd = Daemon::from(&base, &mut perpd);
    for service in &services {
        stop_family(&perpd, service, &["child", "main"], &["daemon"]);
    }
    perpd.assert_logged("kill = tree acts as kill = group: ", 1);
}

#[test]
fn stderr_goes_to_the_logger_only_with_stderr_set_to_log() {
    let base = Base::new();
    let service = |name| {
        let main = base.directory(name).main(
            &format!("echo $2 starts >&2; {SLEEP}"),
            "echo $2 resets >&2",
        );
        main.conf(&format!("stderr = {name}")).logged()
    };
    let inherit = service("inherit");
    let log = service("log");
    let unlogged = base
        .service("unlogged", &format!("echo no logger >&2; {SLEEP}"))
        .conf("stderr = log");
    let mut perpd = Daemon::start(&base);
    for service in [&inherit, &log, &unlogged] {
        perpd.await_sleep(service);
    }
    perpd.shut_down();
    assert_eq!(log.lines("log"), ["log starts", "log resets"]);
    assert!(inherit.lines("log").is_empty());
    for line in ["inherit starts\n", "inherit resets\n", "no logger\n"] {
        assert_contains(&perpd.log(), line);
    }
}

#[test]
#[ignore = "needs a writable cgroup v2 hierarchy, which usually takes root"]
fn as_root_two_perpds_that_share_a_service_directory_use_separate_cgroups() {
    let bases = [Base::new(), Base::new()];
    let web = bases[0].service("web", SLEEP).conf("kill = tree");
    std::os::unix::fs::symlink(&web.path, bases[1].path.join("web")).unwrap();
    let cgroup = ScratchCgroup::new(&bases[0]).expect("cannot create a cgroup");
    let join = format!("echo $$ > {}/cgroup.procs", cgroup.0.display());
    let [first, mut second] = bases
        .each_ref()
        .map(|base| Daemon::from(base, &mut base.perpd_after(&join)));
    let pid = first.await_sleep(&web);
    second.await_sleep(&web);
    second.shut_down();
    assert!(procfs::is_alive(pid));
}
