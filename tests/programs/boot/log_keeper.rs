//! The log keeper: the process that `perpboot -x` leaves behind to hold perpd's log pipe and
//! restart its logger. The tests restart perpd themselves, as init would.

use nix::sys::signal::Signal::{SIGKILL, SIGTERM};
use perp::proto::Pid;

use crate::support::{Job, ProcessGuard, Shell, procfs, until};

const LOG: &str = ".boot/log/current";

/// Makes a base whose service has no logger, and prints a line whenever the file `speak` appears.
fn shell() -> Shell {
    let sh = Shell::new();
    sh.base.expect_orphans();
    sh.script(".boot/rc.perp", "exec perpd");
    sh.script(".boot/rc.log", "echo $$ >> loggers; exec tinylog log");
    sh.base.service(
        "talker",
        "while :; do [ -e speak ] && rm speak && echo speaks >&2; sleep 0.02; done",
    );
    sh
}

/// Starts perpd in a session of its own, as init does, and returns when its service has been logged.
fn boot(sh: &Shell, command: &str) -> Job {
    let spoken = sh.read(LOG).matches("speaks").count();
    let perpd = sh.start(&format!("setsid {command}"));
    sh.await_text(LOG, &format!("perpd[{}]", perpd.pid()));
    sh.write("talker/speak", "");
    until(|| sh.read(LOG).matches("speaks").count() > spoken);
    perpd
}

fn crash(mut perpd: Job) {
    perpd.signal(SIGKILL);
    perpd.await_exit();
}

fn keeper_of(logger: Pid) -> ProcessGuard {
    ProcessGuard(Pid::new(procfs::status(logger, "PPid").parse().unwrap()).unwrap())
}

#[test]
fn a_restarted_perpd_keeps_its_logger_and_the_log_keeper_exits_after_a_shutdown() {
    let sh = shell();
    let first = boot(&sh, "perpboot -x");
    let keeper = keeper_of(sh.await_pid(".boot/loggers", 1));
    crash(first);
    let mut second = boot(&sh, "perpboot -x");
    second.signal_group(SIGTERM);
    second.await_exit();
    keeper.await_end();
    sh.await_text(LOG, "all services have stopped");
    assert_eq!(sh.read(".boot/loggers").lines().count(), 1);
}

#[test]
fn the_log_keeper_restarts_a_logger_that_exits() {
    let sh = shell();
    let mut perpd = boot(&sh, "perpboot -x");
    let logger = sh.await_pid(".boot/loggers", 1);
    let keeper = keeper_of(logger);
    sh.signal(logger, SIGTERM);
    until(|| !procfs::is_alive(logger));
    perpd.terminate();
    keeper.await_end();
    sh.await_text(LOG, "all services have stopped");
    sh.await_text("stderr", "./rc.log has ended, and will be restarted");
}

#[test]
fn the_pipe_is_taken_over_from_a_logger_that_an_older_perpboot_started() {
    let sh = shell();
    // rundeux imitates an older `perpboot -x`: it starts the logger once and execs the program.
    let old_way =
        "sh -c 'cd .boot; exec rundeux -x sh -c \"exec perpd 2>&1\" :: ./rc.log 2> /dev/null'";
    let first = boot(&sh, old_way);
    let old_logger = ProcessGuard(sh.await_pid(".boot/loggers", 1));
    crash(first);
    let mut second = boot(&sh, "perpboot -x");
    old_logger.await_end();
    second.terminate();
    sh.await_text(LOG, "all services have stopped");
    until(|| sh.run("runlock -qc .boot/log/tinylog.pid").code == 0);
}
