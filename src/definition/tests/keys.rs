//! The syntax, the keys and the values of `service.conf`.

use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::definition::conf::{self, ConfKind};
use crate::definition::settings::{
    Address, CheckInterval, Delay, KillScope, Limit, NotifyAddress, Ready, Restart, Settings,
};
use crate::text_file::{Source, TextFile};

fn parse(text: &str) -> Settings {
    Settings::from_bytes(text.as_bytes()).unwrap()
}

#[track_caller]
fn assert_rejected(text: &str, expected: &str) {
    let error = Settings::from_bytes(text.as_bytes())
        .unwrap_err()
        .to_string();
    assert!(error.contains(expected), "{text:?} gave: {error}");
}

fn names(names: &[&str]) -> Vec<Rc<OsStr>> {
    names.iter().map(|name| OsStr::new(name).into()).collect()
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn a_file_of_comments_and_blank_lines_gives_the_defaults() {
    assert_eq!(parse(""), Settings::default());
    assert_eq!(parse("# kill = tree\n\n   \n"), Settings::default());
}

#[test]
fn each_key_sets_its_own_field() {
    let text = "
        needs = db cache
        ready = notify
        ready-timeout = 11s
        notify-socket = path
        check-interval = 12s
        check-timeout = 13s
        check-failures = 7
        watchdog = 14s
        restart = on-failure
        restart-delay = 2s..15s
        restart-limit = 5/1m
        stop-signal = INT
        stop-timeout = 16s
        reset-timeout = 17s
        kill = tree
        stderr = log
        listen = unix:socket
        essential = yes
    ";
    let expected = Settings {
        needs: names(&["db", "cache"]),
        ready: Ready::Notify,
        ready_timeout: Some(seconds(11)),
        notify_socket: NotifyAddress::Path,
        check_interval: CheckInterval::Every(seconds(12)),
        check_timeout: seconds(13),
        check_failures: 7,
        watchdog: Some(seconds(14)),
        restart: Some(Restart::OnFailure),
        restart_delay: Delay {
            min: seconds(2),
            max: seconds(15),
        },
        restart_limit: Some(Limit {
            count: 5,
            window: seconds(60),
        }),
        stop_signal: Signal::SIGINT.into(),
        stop_timeout: Some(seconds(16)),
        reset_timeout: Some(seconds(17)),
        kill: KillScope::Tree,
        logs_stderr: true,
        listen: vec![Address::Unix("socket".into())],
        essential: true,
    };
    assert_eq!(parse(text), expected);
}

#[test]
fn keys_and_keywords_ignore_case_and_accept_underscores() {
    assert_eq!(
        parse("STOP_TIMEOUT=2S\nRestart = On_Failure"),
        parse("stop-timeout = 2s\nrestart = on-failure")
    );
}

#[test]
fn a_value_may_have_quotes_and_a_trailing_comment() {
    for text in [
        "kill = group # why",
        "kill = 'group'",
        "kill = \"group\" # why",
    ] {
        assert_eq!(parse(text).kill, KillScope::Group, "{text}");
    }
    assert_rejected("kill = 'group", "closed with the quote that opens it");
    assert_rejected("kill = 'group' tree", "in one pair of quotes or none");
}

#[test]
fn a_hash_within_a_word_or_within_quotes_is_not_a_comment() {
    assert_eq!(parse("needs = a#b #c").needs, names(&["a#b"]));
    assert_eq!(parse("needs = 'a #b'").needs, names(&["a", "#b"]));
    assert_eq!(parse("needs = #a").needs, names(&[]));
}

#[test]
fn an_invalid_line_is_reported_with_its_number() {
    assert_rejected("\nkill tree", "line 2: there is no '='");
    assert_rejected(
        "kill = tree\n\nKILL = main",
        "line 3: kill is repeated from line 1",
    );
    assert_rejected(
        "kill =",
        "kill must be one of main, group, tree, but is empty",
    );
}

#[test]
fn an_unknown_key_gets_the_nearest_key_or_a_list_of_all() {
    assert_rejected("restrat = never", "the nearest is 'restart'");
    assert_rejected("zzzzzzzzzz = 1", "the keys are needs, ready, ");
}

#[test]
fn an_error_quotes_only_the_start_of_a_long_value() {
    let text = format!("kill = {}", "x".repeat(500));
    assert_rejected(&text, &format!("not '{}'", "x".repeat(80)));
}

#[test]
fn ready_accepts_each_kind_of_readiness() {
    for (value, ready) in [
        ("started", Ready::Started),
        ("notify", Ready::Notify),
        ("fd:1", Ready::Descriptor(1)),
        ("fd:1023", Ready::Descriptor(1023)),
        ("check", Ready::Check),
        ("exit", Ready::Exit),
    ] {
        assert_eq!(parse(&format!("ready = {value}")).ready, ready);
    }
    assert_rejected("ready = fd:0", "a descriptor from 1 to 1023");
    assert_rejected("ready = fd:1024", "a descriptor from 1 to 1023");
    assert_rejected("ready = soon", "one of started, notify, fd:N, check, exit");
}

#[test]
fn a_stop_timeout_may_be_zero_but_a_watchdog_may_not() {
    assert_eq!(parse("stop-timeout = 0s").stop_timeout, Some(seconds(0)));
    assert_rejected("watchdog = 0s", "none or a duration of at least 1ms");
    assert_rejected("stop-timeout = soon", "none or a duration such as");
}

#[test]
fn a_count_is_from_one_to_ten_thousand() {
    assert_eq!(parse("check-failures = 10000").check_failures, 10_000);
    assert_rejected("check-failures = 0", "a number from 1 to 10000");
    assert_rejected("check-failures = 10001", "a number from 1 to 10000");
}

#[test]
fn a_restart_delay_is_one_duration_or_an_ascending_range() {
    assert_eq!(parse("restart-delay = 3s"), parse("restart-delay = 3s..3s"));
    assert_rejected("restart-delay = 5s..1s", "first end is the smaller");
    assert_rejected("restart-delay = 1s...5s", "two with '..' between them");
}

#[test]
fn a_restart_limit_needs_a_count_and_a_window() {
    for value in ["5", "0/1m", "5/0s", "5/", "/1m"] {
        assert_rejected(&format!("restart-limit = {value}"), "COUNT/DURATION");
    }
}

#[test]
fn a_stop_signal_is_a_name_or_a_number() {
    for value in ["hup", "SIGHUP", "1"] {
        let settings = parse(&format!("stop-signal = {value}"));
        assert_eq!(settings.stop_signal, Signal::SIGHUP);
    }
    assert_rejected("stop-signal = bang", "a signal's name or number");
}

#[test]
fn essential_accepts_the_usual_words_for_yes_and_no() {
    for value in ["yes", "true", "on", "1"] {
        assert!(parse(&format!("essential = {value}")).essential);
    }
    for value in ["no", "false", "off", "0"] {
        assert!(!parse(&format!("essential = {value}")).essential);
    }
    assert_rejected("essential = maybe", "yes or no");
}

#[test]
fn dependencies_lose_repeats_and_trailing_slashes() {
    assert_eq!(parse("needs = b/, a,b  c").needs, names(&["b", "a", "c"]));
}

#[test]
fn a_dependency_must_be_a_visible_name_in_the_base() {
    for name in ["a/b", ".hidden", "/"] {
        assert_rejected(&format!("needs = {name}"), "names of services in the base");
    }
}

#[test]
fn listen_accepts_tcp_udp_and_unix_addresses() {
    let expected = [
        Address::Tcp("127.0.0.1:80".parse().unwrap()),
        Address::Tcp("[::1]:80".parse().unwrap()),
        Address::Udp("0.0.0.0:53".parse().unwrap()),
        Address::Unix("/run/Web_1".into()),
    ];
    let settings = parse("listen = tcp:localhost:80 TCP:[::1]:80 udp:*:53 unix:/run/Web_1");
    assert_eq!(settings.listen, expected);
    assert_eq!(settings.listen_descriptors(), 3..7);
}

#[test]
fn listen_rejects_host_names_repeats_and_too_many_addresses() {
    for address in ["tcp:example.org:80", "tcp:80", "tcp:*:65536", "unix:"] {
        assert_rejected(&format!("listen = {address}"), "tcp:ADDR:PORT");
    }
    assert_rejected("listen = tcp:localhost:80 tcp:127.0.0.1:80", "twice");
    let many: Vec<_> = (1..=257).map(|port| format!("tcp:*:{port}")).collect();
    assert_rejected(&format!("listen = {}", many.join(" ")), "at most 256");
}

#[test]
fn the_readiness_descriptor_must_not_be_that_of_a_socket() {
    assert_rejected("ready = fd:4\nlisten = unix:a unix:b", "use ready = fd:5");
    assert_eq!(
        parse("ready = fd:5\nlisten = unix:a unix:b").ready,
        Ready::Descriptor(5)
    );
}

#[test]
fn the_defaults_file_rejects_the_keys_that_belong_to_one_service() {
    for text in ["needs = db", "listen = unix:a", "essential = yes"] {
        let file = TextFile::decode(Source::Stdin, text.into()).unwrap();
        let Err(error) = conf::apply(&file, ConfKind::Defaults, &mut Settings::default()) else {
            panic!("{text} was accepted");
        };
        assert!(error.to_string().contains("cannot be a default"), "{error}");
    }
}

#[test]
fn health_checks_are_on_by_default_only_with_ready_check() {
    assert_eq!(parse("").health_interval(), None);
    assert_eq!(parse("ready = check").health_interval(), Some(seconds(10)));
    assert_eq!(
        parse("ready = check\ncheck-interval = none").health_interval(),
        None
    );
}

#[test]
fn spellings_from_other_supervisors_mean_the_same_as_the_usual_ones() {
    for (habit, usual) in [
        ("stop-timeout = 1min", "stop-timeout = 60s"),
        ("stop-timeout = 10 seconds", "stop-timeout = 10s"),
        ("stop-timeout = Infinity", "stop-timeout = none"),
        ("check-timeout = infinity", "check-timeout = 8760h"),
        ("restart-delay = 1m30s..2d", "restart-delay = 90s..48h"),
        ("restart-limit = 5/1 minute", "restart-limit = 5/1m"),
        ("restart = No", "restart = never"),
        ("listen = 127.0.0.1:8080", "listen = tcp:127.0.0.1:8080"),
        ("listen = [::1]:80 *:81", "listen = tcp:[::1]:80 tcp:*:81"),
        ("; kill = tree\nneeds = db ; why", "needs = db"),
        ("needs = 'db' ;why", "needs = db"),
        ("[Service] # web\nkill = tree", "kill = tree"),
    ] {
        assert_eq!(parse(habit), parse(usual), "{habit}");
    }
    assert_eq!(parse("needs = a;b").needs, names(&["a;b"]));
    assert_eq!(parse("needs = 'a ;b'").needs, names(&["a", ";b"]));
    assert_rejected("[Unit]", "line 1: this file has no sections");
    assert_rejected("listen = 8080", "tcp:ADDR:PORT");
    assert_rejected("restart-delay = infinity", "a duration such as");
}
