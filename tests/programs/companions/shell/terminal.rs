//! Pseudo-terminals, at perpshd's end and at perpsh's.

use nix::sys::signal::Signal;

use super::{Server, message};
use crate::support::{ProcessGuard, Terminal, assert_contains, procfs, until};

#[test]
fn a_terminal_echoes_merges_the_streams_and_sends_no_close() {
    let server = Server::start();
    let peer = server.peer();
    let script = "read line </dev/tty; stty size; echo \"<$line>\" >&2; cat; exit 6";
    peer.spawn(message![1, "spawn", "sh", {"args" => ["-c", script], "pty" => true}]);
    peer.send(message![1, "resize", 132, 43]);
    peer.send(message![1, "stdin", "hé\x7fi\r"]);
    peer.await_stdout("\r\n43 132\r\n<hi>\r\n");
    peer.send(message![1, "stdin", "unfinished"]);
    peer.send(message![1, "stdin"]);
    let run = peer.finish(1);
    assert_eq!(
        (&run.stdout[..], run.stderr.len(), run.closes, run.exit),
        (&b"unfinishedunfinished"[..], 0, 0, (6, 0))
    );
}

#[test]
fn terminal_output_precedes_the_exit_and_no_descendant_delays_the_exit() {
    let server = Server::start();
    let peer = server.peer();
    let script = "trap '' HUP; sleep 600 & echo $! > pid; stty size; seq 30000";
    peer.spawn(message![1, "spawn", "sh", {"args" => ["-c", script], "pty" => true}]);
    let _descendant = ProcessGuard(server.sh.await_pid("pid", 1));
    let lines: String = (1..=30_000).map(|number| format!("{number}\r\n")).collect();
    assert!(peer.finish(1).stdout == format!("24 80\r\n{lines}").as_bytes());
}

fn perpsh(server: &Server, words: &[&str]) -> Terminal {
    let terminal = Terminal::start(
        &server.sh.base,
        "perpsh",
        &[&["--to", &server.address.to_string()], words].concat(),
    );
    until(|| !terminal.has_original_modes());
    terminal
}

#[test]
fn a_shell_gets_resizes_and_ctrl_c_and_perpsh_restores_the_terminal() {
    let server = Server::start();
    let mut terminal = perpsh(&server, &["shell"]);
    terminal.press("echo $TERM $(stty size); sh -c 'trap \"stty size\" WINCH; echo wait$0; while :; do sleep 0.02; done' ing\r");
    terminal.await_output("xterm 24 80\r\nwaiting");
    terminal.resize(&server.sh.base, 101, 37);
    terminal.await_output("37 101");
    terminal.press("\x03");
    terminal.press("exit $?\r");
    assert_eq!(terminal.job.await_exit().code(), Some(130));
    terminal.await_original_modes();
}

#[test]
fn a_shell_can_be_joined_after_its_client_has_detached() {
    let server = Server::start();
    let mut first = perpsh(&server, &["shell"]);
    first.press("mark=kept; cat\r~~.\r~x\r\x04echo $((6 * 7))\r");
    first.await_output("42");
    assert_contains(&first.output, "~.\r\n");
    assert_contains(&first.output, "~x\r\n");
    first.press("~.");
    assert_eq!(first.job.await_exit().code(), Some(0));
    let channel = server.channels()[0].to_string();
    first.await_output(&format!("left channel {channel}"));
    first.await_original_modes();

    let mut second = perpsh(&server, &["join", &channel]);
    second.job.signal(Signal::SIGTERM);
    assert_eq!(second.job.await_exit().code(), Some(143));
    second.await_original_modes();

    let mut third = perpsh(&server, &["join", &channel]);
    third.press("echo $mark; exit 9\r");
    third.await_output("kept");
    assert_eq!(third.job.await_exit().code(), Some(9));
    assert_eq!(procfs::children(server.job.pid()), []);
}

#[test]
fn a_channel_without_a_terminal_is_joined_line_by_line_and_left_open() {
    let server = Server::start();
    let peer = server.peer();
    peer.script(5, "while read line; do echo \"<$line>\"; done");
    let mut terminal = Terminal::start(
        &server.sh.base,
        "perpsh",
        &["--to", &server.address.to_string(), "join", "5"],
    );
    terminal.press("one\r");
    terminal.await_output("<one>");
    assert!(terminal.has_original_modes());
    terminal.press("\x04");
    assert_eq!(terminal.job.await_exit().code(), Some(0));
    peer.send(message![5, "stdin", "two\n"]);
    peer.await_stdout("<two>");
}

#[test]
fn input_that_a_terminal_refuses_does_not_make_perpshd_spin() {
    let server = Server::start();
    let peer = server.peer();
    let script = "stty raw -echo; echo ready; exec sleep 600 <&- >&- 2>&-";
    let pid = peer.spawn(message![1, "spawn", "sh", {"args" => ["-c", script], "pty" => true}]);
    peer.await_stdout("ready");
    until(|| procfs::file(pid, "comm") == "sleep\n");
    for _ in 0..3 {
        peer.send(message![1, "stdin", ("x".repeat(50_000))]);
    }
    assert_eq!(peer.channels(), [1]);
    // Each turn of perpshd's loop makes a read, so the I/O counters stop only if it sleeps.
    let mut last = String::new();
    until(|| {
        let now = procfs::file(server.job.pid(), "io");
        std::mem::replace(&mut last, now.clone()) == now
            && procfs::waits_without_timeout(server.job.pid())
    });
}

#[test]
fn without_a_terminal_a_shell_reads_its_input_to_the_end() {
    let server = Server::start();
    assert_eq!(
        server.sh.output(&format!(
            "echo 'test -t 0 || echo piped' | {} shell",
            server.perpsh()
        )),
        "piped\n"
    );
}
