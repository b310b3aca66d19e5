//! Adoption in unusual environments: overlayfs, a full disk, a restricted `/proc`, a time namespace.

use super::run_in_namespaces;
use crate::support::{SLEEP, Shell, assert_contains, assert_root};

/// Shell code that kills perpd, and waits until a new one has adopted `web`. The script must define
/// a function `start` that starts perpd.
const CRASH_AND_ADOPT: &str =
    "kill -9 $perpd; wait $perpd || :; start; await 'grep -q \"web: adopted\" .log'";

#[test]
#[ignore = "needs mount namespaces"]
fn a_service_is_adopted_after_overlayfs_has_copied_up_its_directory() {
    let sh = Shell::new();
    sh.base
        .service("web", &format!("echo $$ >> pids; cd /; {SLEEP}"));
    run_in_namespaces(
        &sh,
        &format!(
            "mkdir .layers; mount -t tmpfs tmpfs .layers; cd .layers; mkdir lower upper work base; cp -a ../web lower
            mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work,userxattr overlay base; cd base
            export PERP_BASE=$PWD; start() {{ perpd 2>> .log & perpd=$!; }}
            start; await '[ -s web/pids ]'; {CRASH_AND_ADOPT}
            perpctl start web; [ $(wc -l < web/pids) = 1 ]"
        ),
    );
}

#[test]
#[ignore = "needs mount namespaces"]
fn without_room_for_a_new_state_file_the_old_one_is_kept_up_to_date() {
    let sh = Shell::new();
    let web = sh
        .base
        .service("web", &format!("echo >&5; {SLEEP}"))
        .conf("ready = fd:5");
    run_in_namespaces(
        &sh,
        &format!(
            "mkdir .control; mount -t tmpfs -o size=64k tmpfs .control; start() {{ perpd 2> .log & perpd=$!; }}
            start; perpctl start web; cat /dev/zero > .control/ballast || :
            perpctl reexec; perpctl restart web; : > .log; {CRASH_AND_ADOPT}; perpctl restart web; : > .log; {CRASH_AND_ADOPT}; perpctl start web"
        ),
    );
    assert_eq!(web.starts(), 3);
}

#[test]
#[ignore = "needs root for a second user, and mount namespaces"]
fn as_root_a_process_that_proc_hides_is_neither_started_again_nor_signalled() {
    assert_root();
    for level in [1, 2] {
        let sh = Shell::new();
        let web = sh
            .base
            .service("web", "echo $$ > pid; exec ../../sleep 600");
        sh.base.unprivileged_tool("perpd");
        sh.base.chown_to_unprivileged_user();
        // A process whose program is unreadable cannot be traced, so `hidepid` hides it.
        run_in_namespaces(
            &sh,
            &format!(
                "install -m 111 /bin/sleep ..; mount -o remount,hidepid={level} /proc
                start() {{ runuid 65534:65534 ../perpd 2>> .log & perpd=$!; }}
                start; await 'grep -q sleep /proc/$(cat web/pid)/comm'; {CRASH_AND_ADOPT}
                perpctl kill web; await 'grep -q \"cannot send SIGKILL\" .log'; [ $(wc -l < web/calls) = 1 ]
                kill $(cat web/pid); await '[ $(wc -l < web/calls) = 3 ]'"
            ),
        );
        assert_eq!(web.starts(), 2);
    }
}

#[test]
#[ignore = "needs root for a second user, and mount namespaces"]
fn as_root_a_main_process_whose_log_pipe_is_unrecoverable_restarts_with_its_logger() {
    assert_root();
    let sh = Shell::new();
    let web = sh
        .base
        .service("web", "echo $$; exec runuid 65534:65534 sleep 600")
        .logger("exec runuid 65534:65534 cat >> log");
    run_in_namespaces(
        &sh,
        &format!(
            "start() {{ setpriv --bounding-set -sys_ptrace perpd 2>> .log & perpd=$!; }}
            start; perpctl start web; {CRASH_AND_ADOPT}
            grep -q 'its log pipe cannot be taken back' .log; perpctl -L down web; perpctl pause web
            await '! perpls web | grep -q \"/[0-9]*$\"'; perpctl -L up web; await '[ $(wc -l < web/log) = 2 ]'"
        ),
    );
    assert_eq!(web.starts(), 2);
}

#[test]
#[ignore = "needs mount, PID and time namespaces"]
fn a_perpd_in_another_time_namespace_does_not_start_living_services_again() {
    let sh = Shell::new();
    let web = sh.base.service("web", &format!("echo $$ > pid; {SLEEP}"));
    let script = "perpd 2>> .log & perpd=$!
        await '[ -s web/pid ]'; kill -9 $perpd; wait $perpd || :
        for clock in boottime monotonic; do
            code=0; unshare --time --$clock 1000 --fork perpd 2>> .log || code=$?
            [ $code = 111 ] && [ $(wc -l < web/calls) = 1 ] || exit 1
        done
        main=$(cat web/pid); kill $main; await '! grep -qs State:.S /proc/$main/status'
        unshare --time --boottime 1000 --fork perpd 2>> .log &
        await '[ $(wc -l < web/calls) = 2 ]'
        perpd=$!; perphup -t; wait $perpd; exit";
    run_in_namespaces(&sh, script);
    assert_contains(
        &sh.read(".log"),
        "is from another time namespace, and its services still run",
    );
    assert_eq!(web.starts(), 2);
}
