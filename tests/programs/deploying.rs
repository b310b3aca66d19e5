//! A service's directory is replaced while it runs.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use perp::proto::Pid;

use crate::support::{
    Base, Daemon, GATE, Job, SLEEP, Service, assert_contains, procfs, read, until,
};

/// Two releases of an application, `r1` and `r2`, outside the base directory. `base/NAME` is a link
/// to `current/NAME`, and `current` is a link to `r1` until [`Releases::switch`] is called.
struct Releases {
    base: Base,
    root: PathBuf,
}

impl Releases {
    fn new() -> Self {
        let base = Base::new();
        let root = base.path.parent().unwrap().join("app");
        fs::create_dir(&root).unwrap();
        symlink("r1", root.join("current")).unwrap();
        Self { base, root }
    }

    /// Creates a service in both releases. Every start and reset appends a line to one shared file,
    /// which [`Self::events`] reads.
    fn service(&self, name: &str, reset: &str) -> [Service; 2] {
        symlink(
            self.root.join("current").join(name),
            self.base.path.join(name),
        )
        .unwrap();
        ["r1", "r2"].map(|release| {
            fs::create_dir_all(self.root.join(release)).unwrap();
            let note = |event| {
                format!(
                    "echo {event}-{name}-{release} >> {}/order",
                    self.root.display()
                )
            };
            let service = self.base.directory(self.root.join(release).join(name));
            service.main(
                &format!("{}; {SLEEP}", note("start")),
                &format!("{reset}; {}", note("gone")),
            )
        })
    }

    fn switch(&self) {
        relink("r2", &self.root.join("current"));
    }

    fn events(&self) -> Vec<String> {
        read(self.root.join("order"))
            .lines()
            .map(str::to_owned)
            .collect()
    }
}

fn relink(target: &str, link: &Path) {
    let draft = link.with_file_name(".new-link");
    symlink(target, &draft).unwrap();
    fs::rename(draft, link).unwrap();
}

/// Returns the row of `perpctl status` for `name`, without its uptime. Asserts that the row is the
/// same whether the service is named or all are listed.
fn status_row(base: &Base, name: &str) -> String {
    let [named, listed] = [
        format!("perpctl status {name}"),
        "perpctl status".to_owned(),
    ]
    .map(|line| {
        let table = base.run(&line).stdout;
        let rows: Vec<_> = table.lines().filter(|row| row.starts_with(name)).collect();
        assert_eq!(rows.len(), 1, "{table}");
        // Drop the uptime column, because it may change between the two commands.
        let mut words: Vec<_> = rows[0].split_whitespace().collect();
        words.remove(3);
        words.join(" ")
    });
    assert_eq!(named, listed);
    named
}

#[track_caller]
fn assert_shown(base: &Base, state: &str, pid: Pid, reason: &str) {
    let row = status_row(base, "web");
    assert_contains(&row, &format!("web {state} {pid} "));
    assert_contains(&row, reason);
}

#[test]
fn stop_reaches_a_service_that_was_replaced_and_the_next_scan_starts_nothing() {
    let releases = Releases::new();
    let [old, new] = releases.service("web", ":");
    let perpd = Daemon::start(&releases.base);
    let pid = perpd.await_sleep(&old);
    releases.switch();
    assert_shown(&releases.base, "up", pid, "its directory has been replaced");

    assert_eq!(releases.base.run("perpctl stop web").stderr, "web: down\n");
    assert!(!procfs::is_alive(pid));
    perpd.rescan();
    perpd.await_down(&new);
    assert_eq!(releases.events(), ["start-web-r1", "gone-web-r1"]);
    assert_eq!(releases.base.run("perpctl start web").code, 0);
    perpd.await_sleep(&new);
}

#[test]
fn commands_reach_a_service_whose_entry_was_removed() {
    let releases = Releases::new();
    let [old, _] = releases.service("web", ":");
    let perpd = Daemon::start(&releases.base);
    let pid = perpd.await_sleep(&old);
    fs::remove_file(releases.base.path.join("web")).unwrap();
    assert_shown(&releases.base, "up", pid, "its directory is gone");
    assert_eq!(releases.base.run("perpctl pause web").code, 0);
    until(|| procfs::is_stopped(pid));
    assert_eq!(releases.base.run("perpctl stop ./web").code, 0);
    assert!(!procfs::is_alive(pid));
}

#[test]
fn stopping_the_old_directory_under_its_new_name_leaves_the_replacement_to_start() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let next = base.service(".next", SLEEP);
    let perpd = Daemon::start(&base);
    let old = perpd.await_sleep(&web);
    fs::rename(&web.path, base.path.join(".old")).unwrap();
    fs::rename(&next.path, &web.path).unwrap();
    assert_eq!(base.run("perpctl stop .old").code, 0);
    perpd.rescan();
    assert_ne!(perpd.await_sleep(&web), old);
}

#[test]
fn a_replacement_waits_for_the_old_service_which_stays_listed_and_can_be_killed() {
    let releases = Releases::new();
    let [old, new] = releases.service("web", ":");
    let old = old.main(&format!("trap '' TERM; {SLEEP}"), ":");
    let new = new.logged();
    let perpd = Daemon::start(&releases.base);
    let pid = perpd.await_sleep(&old);
    releases.switch();

    let ran = releases.base.run("perpctl restart --timeout 300ms web");
    ran.assert_failed(
        1,
        "still waiting (the service that had its name has yet to stop); 'perpctl kill'",
    );
    assert_shown(
        &releases.base,
        "stopping",
        pid,
        "waits until it has stopped",
    );
    assert_eq!(releases.base.run("perpctl status web").code, 1);
    assert_eq!(new.starts(), 0);
    assert_eq!(new.lines("log-calls").len(), 0);

    assert_eq!(releases.base.run("perpctl kill web").code, 0);
    perpd.await_sleep(&new);
    assert!(!procfs::is_alive(pid));
}

#[test]
fn a_restart_of_several_replaced_services_stops_dependents_first() {
    let releases = Releases::new();
    releases.service("db", ":");
    let [web, _] = releases
        .service("web", GATE)
        .map(|web| web.conf("needs = db"));
    let perpd = Daemon::start(&releases.base);
    perpd.await_sleep(&web);
    until(|| releases.events().len() == 2);
    releases.switch();
    let mut restart = Job::start(
        releases
            .base
            .tool("perpctl")
            .args(["-q", "restart", "db", "web"]),
    );
    web.await_lines("calls", 2);
    web.touch("go");
    assert!(restart.await_exit().success());
    assert_eq!(releases.events()[2..4], ["gone-web-r1", "gone-db-r1"]);
    assert_eq!(releases.events().len(), 6);
    fs::write(releases.root.join("r2/web/go"), "").unwrap();
}

#[test]
fn a_replacement_with_invalid_settings_leaves_the_old_service_running() {
    let releases = Releases::new();
    let [old, new] = releases.service("web", ":");
    new.set_conf("restrat = never");
    let perpd = Daemon::start(&releases.base);
    let pid = perpd.await_sleep(&old);
    releases.switch();
    releases
        .base
        .run("perpctl restart web")
        .assert_failed(1, "line 1: there is no key 'restrat'");
    assert_shown(&releases.base, "up", pid, "has been replaced");
}

#[test]
fn watch_notices_every_way_of_changing_what_an_entry_leads_to() {
    let changes: [fn(&Releases); 5] = [
        Releases::switch,
        // A directory in the path of the link's target is exchanged for another.
        |releases| {
            fs::rename(releases.root.join("r1"), releases.root.join("r0")).unwrap();
            fs::rename(releases.root.join("r2"), releases.root.join("r1")).unwrap();
        },
        // The directory that holds the link `current` is exchanged for another.
        |releases| {
            let moved = releases.root.with_extension("old");
            fs::rename(&releases.root, &moved).unwrap();
            fs::create_dir(&releases.root).unwrap();
            symlink(moved.join("r2"), releases.root.join("current")).unwrap();
        },
        // A directory in the path is emptied, removed while it is open, and then replaced.
        |releases| {
            let _in_use = fs::File::open(releases.root.join("r1")).unwrap();
            fs::rename(releases.root.join("r1/web"), releases.root.join("old")).unwrap();
            until(|| releases.events().contains(&"gone-web-r1".to_owned()));
            fs::remove_dir(releases.root.join("r1")).unwrap();
            fs::rename(releases.root.join("r2"), releases.root.join("r1")).unwrap();
            until(|| releases.events().contains(&"start-web-r2".to_owned()));
        },
        // The link is missing for a while.
        |releases| {
            fs::remove_file(releases.root.join("current")).unwrap();
            until(|| releases.events().contains(&"gone-web-r1".to_owned()));
            symlink("r2", releases.root.join("current")).unwrap();
        },
    ];
    for change in changes {
        let releases = Releases::new();
        let [old, _] = releases.service("web", ":");
        let perpd = Daemon::from(&releases.base, releases.base.tool("perpd").arg("--watch"));
        perpd.await_sleep(&old);
        change(&releases);
        until(|| releases.events().contains(&"start-web-r2".to_owned()));
    }
}

#[test]
fn watch_notices_an_update_of_a_config_map() {
    let base = Base::new();
    let versions = ["..1", "..2"].map(|version| {
        fs::create_dir(base.path.join(version)).unwrap();
        base.service(format!("{version}/web"), SLEEP)
    });
    symlink("..1", base.path.join("..data")).unwrap();
    symlink("..data/web", base.path.join("web")).unwrap();
    let perpd = Daemon::from(&base, base.tool("perpd").arg("--watch"));
    let old = perpd.await_sleep(&versions[0]);
    relink("..2", &base.path.join("..data"));
    perpd.await_sleep(&versions[1]);
    assert!(!procfs::is_alive(old));
}

#[test]
fn an_alias_is_reported_once_and_shown_as_one() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    symlink("web", base.path.join("www")).unwrap();
    let mut perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    perpd.rescan();
    assert_eq!(status_row(&base, "web"), format!("web up {pid} 0 -"));
    assert_eq!(
        status_row(&base, "www"),
        format!("www up {pid} 0 - it is an alias of web")
    );
    perpd.shut_down();
    perpd.assert_logged("www: it is an alias of web", 1);
}

#[test]
fn perpd_warns_when_an_old_directory_stays_active_under_another_name() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    fs::rename(&web.path, base.path.join("web.old")).unwrap();
    base.service("web", SLEEP);
    perpd.rescan();
    perpd.await_log("web.old: it is still active, and so runs beside the new web");
}
