//! Each request in each of its spellings, and how invalid requests are treated.

use std::ffi::OsStr;
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;

use serde_json::json;

use super::{Client, HANDSHAKE, NONCE, request, socket_of, start};
use crate::support::{Base, Daemon, RunResult, SLEEP};

#[test]
fn replies_match_the_published_example_exchange() {
    let base = Base::new();
    base.service("procs", SLEEP);
    let _perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    let uuid = client.uuid("procs").unwrap();
    assert_eq!(
        (
            uuid.split('-').map(str::len).collect::<Vec<_>>(),
            &uuid[14..15]
        ),
        (vec![8, 4, 4, 4, 12], "4")
    );
    let reply = |items: &str| {
        format!("{{\"Virtue-protocol-version\": 0.1, \"reply\": [\"{NONCE}\", {items}]}}\n")
    };
    client.send(HANDSHAKE);
    assert_eq!(client.line(), HANDSHAKE);
    client.send(request("discovery", "*"));
    assert_eq!(
        client.line(),
        reply(&format!(r#""discovery", [["procs", "{uuid}"]]"#))
    );
    client.send(request("increase", "procs"));
    assert_eq!(client.line(), reply(r#""high""#));
    client.send(request("records", "procs"));
    assert_eq!(
        client.reply()[..3],
        [json!("procs"), json!("perp"), json!(uuid)]
    );
    let closing = std::iter::repeat_with(|| client.line()).find(|line| !line.contains("\"perp\""));
    assert_eq!(closing.unwrap(), reply(&format!(r#""procs", "{uuid}""#)));
}

#[test]
fn a_handshake_is_answered_in_any_spelling_and_another_version_refused() {
    let base = Base::new();
    let (_server, mut client) = start(&base);
    for (greeting, answer) in [
        ("{Virtue-protocol-version: 0.1}\n\0", HANDSHAKE),
        ("{\"Virtue-protocol-verion\":\"0.1\"}", HANDSHAKE),
        ("{\"Virtue-protocol-version\": 0.2}\n", "{}\n"),
    ] {
        client.send(greeting);
        assert_eq!(client.line(), answer);
    }
}

#[test]
fn a_request_is_read_however_it_is_framed_and_quoted() {
    let base = Base::new();
    base.service("a }b", SLEEP);
    base.service("my web", SLEEP);
    let _perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    let line = request("low", "a }b");
    let uuid = client.uuid("my web").unwrap();
    for spelling in [
        line.trim_end().to_owned(),
        format!("\u{feff}\r\n\0\n{}\r\n\0", line.trim_end()),
        line.replace("version", "verion")
            .replace("low", "LOW")
            .replace("a }", r"\u0061 }"),
        format!("{{Virtue-protocol-version: 0.1, request: [{NONCE}, low, my web]}}\r"),
        format!(
            "{{request: [{NONCE}, low, {}, more], Virtue-protocol-version: 0.1}}",
            uuid.to_uppercase()
        ),
    ] {
        client.send(&spelling);
        assert_eq!(client.reply(), ["low"]);
        for byte in spelling.bytes() {
            client.send([byte]);
        }
        assert_eq!(client.reply(), ["low"]);
    }
    client.send(format!(
        "{{Virtue-protocol-version: 0.1, request: [{NONCE}, my web, record 999]}}"
    ));
    assert_eq!(client.reply(), ["my web"]);

    client.send(request("connect", "*") + &line.repeat(2000));
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    for _ in 0..2000 {
        assert_eq!(client.reply(), ["low"]);
    }
    client.assert_closed();
}

#[test]
fn any_nonce_comes_back_as_a_string_and_an_empty_request_is_answered() {
    let base = Base::new();
    let (_server, mut client) = start(&base);
    for (written, meant) in [
        ("x", "x"),
        ("0123", "0123"),
        (r#""\"\n\\é""#, "\"\n\\é"),
        (&"9".repeat(40), &"9".repeat(40)),
    ] {
        client.send(format!(
            "{{Virtue-protocol-version: 0.1, request: [{written}, discovery, anything]}}"
        ));
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&client.line()).unwrap()["reply"],
            json!([meant, "discovery", []])
        );
    }
    client.send("{Virtue-protocol-version: 0.1, request: []}");
    assert_eq!(
        client.line(),
        "{\"Virtue-protocol-version\": 0.1, \"reply\": []}\n"
    );
}

#[test]
fn the_echo_and_discover_probes_are_answered() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    client.send("echo\0discover\0");
    assert_eq!(
        client.read_through(0),
        RunResult::of(base.command("uname").arg("-r"))
            .stdout
            .replace('\n', "\0")
    );
    assert_eq!(
        client.read_through(0),
        format!("[[\"web\", \"{}\"]]\0", client.uuid("web").unwrap())
    );
}

#[test]
fn the_nine_state_commands_act_on_one_sensor_and_on_no_service() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let _db = base.service("db", SLEEP);
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    let (_server, mut client) = start(&base);
    let commands = "increase increase increase off decrease on decrease decrease decrease high low adversarial default low reset increase";
    let results = commands
        .split(' ')
        .map(|command| client.send_command(command, "web"))
        .collect::<Vec<_>>()
        .join(" ");
    assert_eq!(
        results,
        "high adversarial adversarial off high on default low low high low adversarial default low reset high"
    );
    assert_eq!(client.send_command("decrease", "db"), "low");
    assert_eq!((perpd.await_sleep(&web), web.starts()), (pid, 1));
}

#[test]
fn any_service_name_can_name_a_sensor_and_is_sent_as_text() {
    let base = Base::new();
    for name in [
        &b"\"\n\x1b\\"[..],
        b"caf\xe9",
        b"on",
        b"record 1",
        b"records",
    ] {
        base.service(OsStr::from_bytes(name), SLEEP);
    }
    let _perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    let names: Vec<_> = client.sensors().into_iter().map(|(name, _)| name).collect();
    assert_eq!(
        names,
        ["\"\n\x1b\\", r"caf\xe9", "on", "record 1", "records"]
    );
    for name in names {
        assert_eq!(client.send_command("on", &name), "on");
        assert_eq!(client.ask(&name, "record 01")[1]["number"], 1);
    }
}

#[test]
fn an_invalid_request_closes_only_its_connection_after_the_earlier_replies() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    let (_server, mut other_client) = start(&base);
    let good = request("on", "web");
    let lines = [
        request("dance", "web"),
        request("on", "we"),
        request("web", "record x"),
        request("nobody", "record 1"),
        good.replace("0.1", "0.2"),
        good.replace("request", "reply"),
        good.replace("request", "requst"),
        good.replace(NONCE, ""),
        good.replace(NONCE, &"n".repeat(41)),
        good.replace(",\"web\"", ""),
        request("discovery", "*").replace(",\"*\"", ""),
        good.replace('}', ""),
        good.replace(',', " "),
        "{}".to_owned(),
        "[]".to_owned(),
        "GET / HTTP/1.0".to_owned(),
        "{a:".to_owned() + &"[".repeat(16),
        "{a:".to_owned() + &" ".repeat(16 << 10),
    ];
    for wrong in lines
        .iter()
        .map(String::as_bytes)
        .chain([&b"{\"\xff\": 1}"[..]])
    {
        let mut client = Client::connect(&socket_of(&base));
        client.send([good.as_bytes(), wrong].concat());
        assert_eq!(client.reply(), ["on"]);
        client.assert_closed();
        assert_eq!(other_client.send_command("on", "web"), "on");
    }
}
