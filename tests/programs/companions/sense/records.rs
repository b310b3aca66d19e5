//! The records that a sensor stores, and the requests that read them.

use std::net::Shutdown;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::{Client, HANDSHAKE, has_members, numbers, request, socket_of, start};
use crate::support::{Base, Daemon, SLEEP, Service, suspend, until, wait_for};

fn of_type(records: Vec<Value>, kind: &str) -> Vec<Value> {
    records
        .into_iter()
        .filter(|record| record["type"] == kind)
        .collect()
}

/// Causes two changes of state for each of `times`, without starting or ending a process.
fn pause_and_continue(perpd: &Daemon, service: &Service, times: usize) {
    for _ in 0..times {
        for letter in ['p', 'c'] {
            perpd.send_command(service, letter);
        }
    }
}

/// Waits until perpsense has received the events for everything that perpd has done so far.
fn catch_up(base: &Base, perpd: &Daemon, client: &mut Client) {
    let name = format!("marker{}", client.sensors().len());
    base.service(&name, SLEEP);
    perpd.rescan();
    wait_for(|| client.uuid(&name));
}

#[test]
fn every_change_of_state_is_read_once_in_order() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged();
    let perpd = Daemon::start(&base);
    let pid = perpd.await_sleep(&web);
    let (_server, mut client) = start(&base);
    let mut other = Client::connect(&socket_of(&base));
    client.send_command("low", "web");
    let mut all = client.records("web");
    assert!(
        has_members(
            &all[0],
            &json!({"number": 1, "type": "state", "process": "log", "state": "up"})
        ),
        "{all:?}"
    );
    assert!(
        has_members(
            &all[1],
            &json!({"process": "main", "state": "up", "pid": pid.get()})
        ),
        "{all:?}"
    );
    assert_eq!(
        all[0]["time"]
            .as_str()
            .unwrap()
            .replace(char::is_numeric, "0"),
        "0000-00-00T00:00:00.000000Z"
    );
    assert_eq!(other.records("web"), [Value::Null; 0]);

    let known = all.len();
    perpd.send_command(&web, 'd');
    until(|| {
        all.extend([client.records("web"), other.records("web")].concat());
        all.last().unwrap()["state"] == "down"
    });
    assert_eq!(
        all[known..]
            .iter()
            .map(|record| record["state"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["stopping", "resetting", "down"]
    );
    assert_eq!(numbers(&all), (1..=all.len() as u64).collect::<Vec<_>>());
    for record in &all {
        assert_eq!(
            client.ask("web", &format!("record {}", record["number"])),
            [json!("web"), record.clone()]
        );
    }
    for absent in ["0", "99", "99999999999999999999999"] {
        assert_eq!(client.ask("web", &format!("record {absent}")), ["web"]);
    }
}

#[test]
fn a_filter_matches_a_member_or_a_substring_and_marks_nothing_as_read() {
    let base = Base::new();
    let web = base.service(
        "web",
        r#"exec perl -e 'sleep 600' -- --port=80 "it's \"so\"""#,
    );
    let perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    pause_and_continue(&perpd, &web, 2);
    client.send_command("adversarial", "web");
    until(|| {
        !client.filter("web", "command=perl").is_empty()
            && client.filter("web", "state=paused").len() == 2
    });
    client.send_command("off", "web");
    let all = client.filter("web", "");
    let mut count = |text| client.filter("web", text).len();
    assert_eq!(
        [
            count("pause"),
            count("state=pause"),
            count("number=2"),
            count("no such thing")
        ],
        [
            all.iter()
                .filter(|record| record.to_string().contains("pause"))
                .count(),
            0,
            1,
            0
        ]
    );
    assert_eq!(
        [count("--port=80"), count("it's \"so\"")],
        [count("command=perl"); 2]
    );
    assert_eq!(client.records("web"), all);
    assert_eq!(client.filter("web", ""), all);
}

#[test]
fn each_level_adds_to_the_samples_which_cover_the_descendants() {
    let base = Base::new();
    let hog = r#"perl -e '$x = "x" x $ARGV[0]; open F, "<calls"; 1 while (times)[0] < 0.1; open R, ">ready"; sleep 600' 20000000 &"#;
    let web = base
        .service("web", &format!("{hog}\necho $! > hog\n{SLEEP}"))
        .conf("kill = group");
    let perpd = Daemon::start(&base);
    let main = perpd.await_sleep(&web).get();
    let hog = web.await_pid("hog").get();
    until(|| web.file("ready").exists());
    let (_server, mut client) = start(&base);
    let sample = client.await_record(
        "web",
        json!({"type": "sample", "pid": main, "processes": 2, "cpu_percent": null}),
    );
    assert!(
        sample["memory_bytes"].as_u64() > Some(20_000_000)
            && sample["cpu_seconds"].as_f64() >= Some(0.1),
        "{sample}"
    );
    assert_eq!(
        (sample.get("threads"), sample.get("descriptors")),
        (None, None)
    );

    client.send_command("high", "web");
    assert!(
        client.await_record("web", json!({"threads": 2, "cpu_percent": 0.0}))["descriptors"]
            .as_u64()
            >= Some(8)
    );
    assert_eq!(client.filter("web", "type=process"), [Value::Null; 0]);

    client.send_command("adversarial", "web");
    client.await_record(
        "web",
        json!({"type": "process", "pid": main, "command": ["sleep", "600"], "truncated": false}),
    );
    let files = client.filter("web", &format!("pid={hog}"))[0]["files"].clone();
    assert!(
        files
            .as_array()
            .unwrap()
            .contains(&json!(web.file("calls"))),
        "{files}"
    );
}

#[test]
fn low_samples_nothing_off_records_nothing_and_reset_erases() {
    let base = Base::new();
    let services = ["low", "off", "clock"].map(|name| base.service(name, SLEEP));
    let perpd = Daemon::start(&base);
    for service in &services {
        perpd.await_sleep(service);
    }
    let (_server, mut client) = start(&base);
    for (command, sensor) in [
        ("high", "low"),
        ("low", "low"),
        ("high", "off"),
        ("off", "off"),
        ("high", "clock"),
    ] {
        client.send_command(command, sensor);
    }
    let last = numbers(&client.records("off")).pop().unwrap();
    client.records("low");
    for service in &services {
        pause_and_continue(&perpd, service, 1);
    }
    catch_up(&base, &perpd, &mut client);
    until(|| client.filter("clock", "threads").len() >= 3);
    let low = client.records("low");
    assert_eq!(
        (
            low.len(),
            of_type(low, "state").len(),
            client.records("off").len()
        ),
        (2, 2, 0)
    );

    perpd.send_command(&services[1], 'p');
    catch_up(&base, &perpd, &mut client);
    client.send_command("on", "off");
    let resumed = client.records("off");
    assert!(
        resumed[0]["type"] == "gap" && resumed[1]["state"] == "paused",
        "{resumed:?}"
    );

    client.send_command("reset", "off");
    assert_eq!(
        (
            client.filter("off", "type=state").len(),
            client.ask("off", "record 1").len()
        ),
        (0, 1)
    );
    perpd.send_command(&services[1], 'c');
    assert!(client.await_record("off", json!({"state": "up"}))["number"].as_u64() > Some(last));
}

#[test]
fn raw_records_are_sent_only_after_a_handshake() {
    let base = Base::new();
    base.service("web", r#"exec perl -e 'sleep 600' "$(printf 'a\377\nb')""#);
    base.service(
        "long",
        &format!(
            "exec perl -e 'open $f[$_], \"<calls\" for 0..200; sleep 600' {}",
            "€".repeat(2000)
        ),
    );
    let _perpd = Daemon::start(&base);
    let (_server, mut plain) = start(&base);
    plain.send_command("adversarial", "web");
    let process = plain.await_record(
        "web",
        json!({"command": ["perl", "-e", "sleep 600", "a\\xff\nb"]}),
    );
    let number = process["number"].as_u64().unwrap() + 1;
    assert_eq!(
        (
            plain.filter("web", "type=raw").len(),
            plain.ask("web", &format!("record {number}")).len()
        ),
        (0, 1)
    );

    let mut client = Client::connect(&socket_of(&base));
    client.send(HANDSHAKE);
    client.line();
    let exact =
        json!({"type": "raw", "pid": process["pid"], "bytes": b"perl\0-e\0sleep 600\0a\xff\nb\0"});
    assert!(has_members(
        &client.filter("web", &format!("number={number}"))[0],
        &exact
    ));
    client.await_record("web", exact);

    client.send_command("adversarial", "long");
    until(|| {
        client
            .filter("long", "truncated=true")
            .iter()
            .any(|record| record["files"].as_array().unwrap().len() == 128)
    });
    assert_eq!(client.filter("long", "type=raw"), [Value::Null; 0]);
}

#[test]
fn an_overflow_record_replaces_the_evicted_unread_records() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    let (_server, mut client) = start(&base);
    client.send_command("low", "web");
    let read = client.records("web").len() as u64;
    for _ in 0..6 {
        pause_and_continue(&perpd, &web, 100);
        catch_up(&base, &perpd, &mut client);
    }
    let records = client.records("web");
    assert!(
        has_members(
            &records[0],
            &json!({"type": "overflow", "lost": 1200 - 1023})
        ),
        "{}",
        records[0]
    );
    assert_eq!(
        numbers(&records),
        (read + 1200 - 1023..=read + 1200).collect::<Vec<_>>()
    );
    assert_eq!(client.ask("web", "record 1"), ["web"]);
}

#[test]
fn a_sensor_lasts_as_long_as_its_activation() {
    let base = Base::new();
    let web = base.service("web", SLEEP).logged();
    let spare = base.service("spare", SLEEP).inactive();
    let perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    let first = client.uuid("web").unwrap();
    assert_eq!(client.uuid("spare"), None);
    assert_eq!(base.run("perpctl restart web").code, 0);
    client.await_record(&first, json!({"state": "resetting"}));

    web.set_active(false);
    spare.set_active(true);
    perpd.rescan();
    until(|| {
        client
            .sensors()
            .iter()
            .map(|sensor| &sensor.0)
            .eq(["spare"])
    });
    assert_eq!(
        client.await_record("spare", json!({"process": "main"}))["number"],
        1
    );
    web.set_active(true);
    perpd.rescan();
    assert_ne!(wait_for(|| client.uuid("web")), first);
}

#[test]
fn the_records_of_many_descendants_do_not_evict_their_sample() {
    let base = Base::new();
    let family = format!(
        "for n in $(seq 70); do sh -c 'sleep 600; :' {} & done; wait",
        "x".repeat(4000)
    );
    base.service("web", &family).conf("kill = group");
    let _perpd = Daemon::start(&base);
    let (_server, mut client) = start(&base);
    client.send_command("adversarial", "web");
    let sample = client.await_record("web", json!({"type": "sample", "processes": 141}));
    assert!(
        (100..140).contains(&sample["omitted"].as_u64().unwrap()),
        "{sample}"
    );
}

#[test]
fn a_client_that_asks_and_disconnects_marks_no_record_as_read() {
    let base = Base::new();
    base.service("web", SLEEP);
    let _perpd = Daemon::start(&base);
    let (server, mut client) = start(&base);
    let mut closed_early = Client::connect(&socket_of(&base));
    closed_early.sensors();
    suspend(server.pid());
    closed_early.send(request("records", "web"));
    closed_early.0.get_ref().shutdown(Shutdown::Both).unwrap();
    server.signal(Signal::SIGCONT);
    client.sensors();
    assert_eq!(client.records("web")[0]["number"], 1);
}

#[test]
fn a_sensor_follows_a_rename() {
    let base = Base::new();
    let web = base.service("web", SLEEP);
    let perpd = Daemon::start(&base);
    perpd.await_sleep(&web);
    let (_server, mut client) = start(&base);
    let uuid = client.uuid("web").unwrap();
    std::fs::rename(&web.path, base.path.join("site")).unwrap();
    perpd.rescan();
    until(|| client.sensors() == [("site".to_owned(), uuid.clone())]);
}
