//! The operator commands against a mock daemon that, like that of perp 2.07, supports only queries
//! and commands.

use perp::lasagna::tain::Tain;
use perp::proto::{Pid, ProcessFlags, ProcessStatus, Reply, ServiceFlags, Status};

use crate::support::mock::MockDaemon;
use crate::support::{Base, SLEEP, assert_contains, mode};

#[test]
fn status_reports_work_and_newer_commands_say_that_the_daemon_is_too_old() {
    let base = Base::new();
    base.service("web", SLEEP);
    let spare = base.service("spare", SLEEP).inactive();
    let spare_key = spare.key();
    let _perpd = MockDaemon::start(&base, move |request| {
        let since = Tain::now();
        let mut bytes = Vec::new();
        let main = ProcessStatus {
            pid: Pid::new(77),
            since,
            flags: ProcessFlags::empty(),
        };
        let status = Status {
            daemon_pid: None,
            daemon_since: since,
            since,
            flags: ServiceFlags::ACTIVE,
            main,
            log: None,
        };
        let reply = if request == perp::proto::Request::Query(spare_key) {
            Reply::Code(perp::proto::ErrorCode::ENOTDIR)
        } else {
            Reply::Status(status)
        };
        reply.encode(&mut bytes);
        Some(bytes)
    });
    let json = base.run("perpstat --json").stdout;
    assert_contains(&json, r#"{"name": "spare", "state": "inactive", "#);
    assert_contains(&json, r#"{"name": "web", "state": "up", "pid": 77, "#);
    assert_contains(
        &json,
        r#""restarts": null, "last_exit": null, "reason": null, "log": null}]"#,
    );
    assert!(
        !base
            .run("perpstat --prometheus")
            .stdout
            .contains("restarts_total{")
    );
    assert_eq!(base.run("perpctl status").code, 0);

    for line in [
        "perpctl start spare",
        "perpctl stop web",
        "perpctl restart web",
        "perpctl events",
        "perpok --ready web",
    ] {
        base.run(line)
            .assert_failed(111, "is too old for this, as perp 2.07's is");
    }
    assert_eq!(mode(&spare.path), 0o755);
}
