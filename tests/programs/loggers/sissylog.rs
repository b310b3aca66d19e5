//! sissylog, in a namespace whose `/dev` is a scratch directory.

use std::fs;
use std::io::Read;
use std::os::unix::net::{UnixDatagram, UnixListener};

use nix::sys::signal::Signal;

use super::Pipe;
use crate::support::{Job, Shell, TEST_TIMEOUT, uninterrupted};

fn listen(sh: &Shell) -> UnixDatagram {
    fs::create_dir_all(sh.path("dev")).unwrap();
    let _ = fs::remove_file(sh.path("dev/log"));
    let socket = UnixDatagram::bind(sh.path("dev/log")).unwrap();
    socket.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
    socket
}

fn start(sh: &Shell, pipe: &Pipe, command: &str) -> Job {
    let mut command = sh.isolated(&format!(
        "mkdir -p dev; mount --bind dev /dev; exec {command} 2> stderr"
    ));
    Job::start(command.stdin(pipe.output.try_clone().unwrap()))
}

fn receive_whole(socket: &UnixDatagram) -> String {
    let mut buffer = [0; 2000];
    let len = uninterrupted(|| socket.recv(&mut buffer));
    String::from_utf8(buffer[..len].to_vec()).unwrap()
}

/// Receives a message and removes its timestamp.
fn receive(socket: &UnixDatagram) -> String {
    let message = receive_whole(socket);
    let (priority, rest) = message.split_once('>').unwrap();
    format!("{priority}>{}", &rest[16..])
}

/// Receives all messages of one run, and returns those between sissylog's start and stop notices.
fn receive_run(socket: &UnixDatagram) -> Vec<String> {
    assert!(receive(socket).ends_with(": sissylog: logging from stdin"));
    std::iter::repeat_with(|| receive(socket))
        .take_while(|message| !message.ends_with(": sissylog: stopping"))
        .collect()
}

/// Feeds `text` to the sissylog that `command` starts, and returns the messages that it sends.
fn relay(command: &str, text: &str) -> Vec<String> {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let socket = listen(&sh);
    let mut logger = start(&sh, &pipe, command);
    pipe.send(text);
    pipe.input = None;
    let messages = receive_run(&socket);
    pipe.finish(&mut logger);
    messages
}

#[test]
#[ignore = "needs mount namespaces"]
fn the_priority_comes_from_the_facility_and_the_first_word() {
    let lines = [
        "alert: a",
        "error:b",
        "warning: c",
        "notice: d",
        "debug: error: e",
        " error: f",
        "ERROR: %s%n",
    ];
    let expected = lines
        .iter()
        .zip([1, 3, 4, 5, 7, 6, 6])
        .map(|(line, level)| format!("<{}>web: {line}", 88 + level));
    assert_eq!(
        relay("sissylog web LOG_FTP", &lines.join("\r\n")),
        expected.collect::<Vec<_>>()
    );
    for (command, head) in [
        ("sissylog", "<30>sissylog"),
        ("runargv0 sissylog /bin/alias", "<30>alias"),
        ("sissylog k LOG_KERN", "<6>k"),
        ("sissylog l LOG_LOCAL0 surplus", "<30>l"),
    ] {
        assert_eq!(relay(command, "hello\n"), [format!("{head}: hello")]);
    }
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_long_line_is_split_into_messages_at_character_boundaries() {
    let first = format!("error:{}", "a".repeat(793));
    let second = "日".repeat(266);
    let exact = "c".repeat(800);
    let pieces = [
        format!("<27>w: {first}"),
        format!("<27>w: +{second}"),
        "<27>w: +日?".into(),
        format!("<30>w: {exact}"),
    ];
    assert_eq!(
        relay("sissylog w", &format!("{first}{second}日\0\n\n{exact}\r\n")),
        pieces
    );
}

#[test]
#[cfg(not(target_feature = "crt-static"))]
#[ignore = "needs mount namespaces and faketime"]
fn the_time_is_local_and_the_day_is_padded() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let socket = listen(&sh);
    fs::create_dir(sh.path("dev/shm")).unwrap();
    let mut logger = start(
        &sh,
        &pipe,
        "env TZ=XXX-9 faketime -f '2031-03-04 05:06:07' sissylog",
    );
    assert_eq!(
        receive_whole(&socket),
        "<30>Mar  4 05:06:07 sissylog: sissylog: logging from stdin"
    );
    pipe.finish(&mut logger);
}

#[test]
#[ignore = "needs mount namespaces"]
fn the_syslog_daemon_may_be_absent_restart_or_use_a_stream_socket() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    pipe.send("unheard\n");
    pipe.finish(&mut start(&sh, &pipe, "sissylog w"));

    let mut pipe = Pipe::new();
    let first = listen(&sh);
    let mut logger = start(&sh, &pipe, "sissylog w");
    receive(&first);
    first.shutdown(std::net::Shutdown::Both).unwrap();
    let second = listen(&sh);
    pipe.send("again\n");
    assert_eq!(receive(&second), "<30>w: again");

    second.shutdown(std::net::Shutdown::Both).unwrap();
    fs::remove_file(sh.path("dev/log")).unwrap();
    let third = UnixListener::bind(sh.path("dev/log")).unwrap();
    let mut text = String::new();
    pipe.send("streamed\n");
    pipe.finish(&mut logger);
    third.accept().unwrap().0.read_to_string(&mut text).unwrap();
    assert!(text.contains(" w: streamed\0<30>"), "{text:?}");
    assert_eq!(sh.read("stderr"), "");
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_slow_receiver_gets_every_line_across_a_term() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let socket = listen(&sh);
    pipe.send(
        &(0..3000)
            .map(|number| format!("{number}\n"))
            .collect::<String>(),
    );
    let mut logger = start(&sh, &pipe, "sissylog w");
    pipe.await_empty();
    logger.signal(Signal::SIGTERM);
    assert_eq!(
        receive_run(&socket),
        (0..3000)
            .map(|number| format!("<30>w: {number}"))
            .collect::<Vec<_>>()
    );
    pipe.finish(&mut logger);
}

#[test]
#[ignore = "needs mount namespaces"]
fn a_read_error_is_sent_as_a_notice() {
    let sh = Shell::new();
    let socket = listen(&sh);
    assert_eq!(
        start(&sh, &Pipe::new(), "sissylog w < .")
            .await_exit()
            .code(),
        Some(111)
    );
    receive(&socket);
    assert_eq!(
        receive(&socket),
        "<29>w: sissylog: stopping: cannot read stdin: Is a directory (EISDIR)"
    );
}

#[test]
#[ignore = "needs mount namespaces"]
fn urg_sends_an_unfinished_line_as_a_message_of_its_own() {
    let sh = Shell::new();
    let mut pipe = Pipe::new();
    let socket = listen(&sh);
    let mut logger = start(&sh, &pipe, "sissylog web");
    assert_eq!(receive(&socket), "<30>web: sissylog: logging from stdin");
    pipe.send("error: bad password");
    logger.signal(Signal::SIGURG);
    assert_eq!(receive(&socket), "<27>web: error: bad password");
    pipe.send("\nnext run\n");
    assert_eq!(receive(&socket), "<30>web: next run");
    pipe.finish(&mut logger);
}
