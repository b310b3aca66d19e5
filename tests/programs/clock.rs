//! Supervision across a step of the wall clock, such as a router makes when it first gets the time.

use std::fs;
use std::time::Duration;

use perp::lasagna::tain::Tain;

use crate::support::{Base, Daemon, RunResult, SLEEP};

const YEAR: Duration = Duration::from_secs(365 * 86_400);

#[test]
#[ignore = "needs faketime"]
fn a_wall_clock_step_delays_no_restart_and_changes_no_uptime() {
    let base = Base::new();
    let crashing = base.service("crashing", "exit 1");
    let steady = base
        .service("steady", "")
        .main(SLEEP, "echo $PERP_SVSECS > uptime");
    let setting = base.scratch.path().join("clock");
    let set_clock = |offset| {
        let draft = setting.with_extension("draft");
        fs::write(&draft, offset).unwrap();
        fs::rename(&draft, &setting).unwrap();
    };
    set_clock("+0");
    let library =
        RunResult::of(
            base.command("faketime")
                .args(["-f", "+0", "printenv", "LD_PRELOAD"]),
        )
        .stdout;
    let mut command = base.tool("perpd");
    command
        .env("LD_PRELOAD", library.trim())
        .env("FAKETIME_TIMESTAMP_FILE", &setting);
    let perpd = Daemon::from(
        &base,
        command
            .env("FAKETIME_NO_CACHE", "1")
            .env("DONT_FAKE_MONOTONIC", "1"),
    );
    perpd.await_sleep(&steady);

    for offset in ["-10y", "+10y"] {
        set_clock(offset);
        let since = perpd.status(&steady).unwrap().main.since;
        assert!(
            since.abs_diff(Tain::now()) > 9 * YEAR,
            "stamps follow the step"
        );
        assert_eq!(since > Tain::now(), offset.starts_with('+'));
        crashing.await_lines("calls", crashing.lines("calls").len() + 4);
    }
    perpd.send_command(&steady, 'd');
    let uptime: u64 = steady.await_lines("uptime", 1)[0].parse().unwrap();
    assert!((1..3600).contains(&uptime));
}
