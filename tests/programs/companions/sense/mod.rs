//! Tests of perpsense, most of them with a real perpd.

mod client;
mod perpd_restarts;
mod protocol;
mod records;
mod socket;

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{Base, Job, TEST_TIMEOUT, read, uninterrupted, until, wait_for};

const NONCE: &str = "7913cca7f893415eb98d0b32891f0729";
const HANDSHAKE: &str = "{\"Virtue-protocol-version\": 0.1}\n";

fn socket_of(base: &Base) -> PathBuf {
    base.path.join(".control/sense.sock")
}

fn launch(base: &Base, arguments: &[&str]) -> Job {
    Job::start(
        base.tool("perpsense")
            .args(arguments)
            .stderr(base.daemon_log()),
    )
}

/// Starts perpsense and connects a client. Returns once perpsense has perpd's list, or has found
/// that no perpd runs.
fn start(base: &Base) -> (Job, Client) {
    let server = launch(base, &[]);
    let reports_perpd_status = |line: &str| {
        line.starts_with("perpsense following") || line.starts_with("perpsense warning")
    };
    until(|| {
        read(base.scratch.path().join("perpd.log"))
            .lines()
            .any(reports_perpd_status)
    });
    (server, Client::connect(&socket_of(base)))
}

fn request(second: &str, third: &str) -> String {
    format!(
        "{{\"Virtue-protocol-version\": 0.1, \"request\": {}}}\n",
        json!([NONCE, second, third])
    )
}

struct Client(BufReader<UnixStream>);

impl Client {
    #[track_caller]
    fn connect(socket: &Path) -> Self {
        let stream = wait_for(|| UnixStream::connect(socket).ok());
        stream.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
        Self(BufReader::new(stream))
    }

    fn send(&self, bytes: impl AsRef<[u8]>) {
        self.0.get_ref().write_all(bytes.as_ref()).unwrap();
    }

    #[track_caller]
    fn read_through(&mut self, end: u8) -> String {
        let mut bytes = Vec::new();
        self.0.read_until(end, &mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    #[track_caller]
    fn line(&mut self) -> String {
        self.read_through(b'\n')
    }

    /// Reads one reply, and returns its items after the nonce.
    #[track_caller]
    fn reply(&mut self) -> Vec<Value> {
        let line = self.line();
        assert!(
            line.starts_with(&format!(
                "{{\"Virtue-protocol-version\": 0.1, \"reply\": [\"{NONCE}\", "
            )),
            "{line}"
        );
        serde_json::from_str::<Value>(&line).unwrap()["reply"]
            .as_array()
            .unwrap()[1..]
            .to_vec()
    }

    #[track_caller]
    fn ask(&mut self, second: &str, third: &str) -> Vec<Value> {
        self.send(request(second, third));
        self.reply()
    }

    #[track_caller]
    fn send_command(&mut self, command: &str, sensor: &str) -> String {
        let [result] = <[Value; 1]>::try_from(self.ask(command, sensor)).unwrap();
        result.as_str().unwrap().to_owned()
    }

    /// Returns the name and the UUID of each sensor.
    #[track_caller]
    fn sensors(&mut self) -> Vec<(String, String)> {
        let reply = self.ask("discovery", "*");
        assert_eq!((reply.len(), &reply[0]), (2, &json!("discovery")));
        serde_json::from_value(reply[1].clone()).unwrap()
    }

    fn uuid(&mut self, name: &str) -> Option<String> {
        self.sensors()
            .into_iter()
            .find(|sensor| sensor.0 == name)
            .map(|sensor| sensor.1)
    }

    /// Sends a request and reads all the records of its reply. The data of a raw record is added to
    /// it as the member `bytes`.
    #[track_caller]
    fn read_records(&mut self, second: &str, third: &str) -> Vec<Value> {
        self.send(request(second, third));
        let mut records = Vec::new();
        loop {
            match <[Value; 4]>::try_from(self.reply()) {
                Err(closing) => {
                    assert_eq!((closing.len(), closing[1].as_str().unwrap().len()), (2, 36));
                    return records;
                }
                Ok([_, tag, _, mut record]) => {
                    assert_eq!(tag, "perp");
                    if record["type"] == "raw" {
                        let mut bytes = vec![0; record["length"].as_u64().unwrap() as usize];
                        self.0.read_exact(&mut bytes).unwrap();
                        record["bytes"] = json!(bytes);
                    }
                    records.push(record);
                }
            }
        }
    }

    #[track_caller]
    fn records(&mut self, sensor: &str) -> Vec<Value> {
        self.read_records("records", sensor)
    }

    #[track_caller]
    fn filter(&mut self, sensor: &str, text: &str) -> Vec<Value> {
        self.read_records(sensor, &format!("filter '{text}'"))
    }

    /// Reads records until one has all these members.
    #[track_caller]
    fn await_record(&mut self, sensor: &str, members: Value) -> Value {
        wait_for(|| {
            self.records(sensor)
                .into_iter()
                .find(|record| has_members(record, &members))
        })
    }

    #[track_caller]
    fn assert_closed(mut self) {
        let closed = |error: std::io::Error| {
            if error.kind() == ErrorKind::ConnectionReset {
                Ok(0)
            } else {
                Err(error)
            }
        };
        assert_eq!(uninterrupted(|| self.0.read(&mut [0]).or_else(closed)), 0);
    }
}

fn has_members(record: &Value, members: &Value) -> bool {
    members
        .as_object()
        .unwrap()
        .iter()
        .all(|(key, value)| record[key] == *value)
}

fn numbers(records: &[Value]) -> Vec<u64> {
    records
        .iter()
        .map(|record| record["number"].as_u64().unwrap())
        .collect()
}
