//! `perpsense --ask`, the client. It also understands the replies of the protocol's other servers,
//! which differ in shape from perpsense's.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::io::{self, ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;

use super::framer::{Framer, SenseFrame};
use super::message::{self, MAX_REQUEST_LEN, Query};
use super::sensor::parse_uuid;
use crate::cli::{self, CliResult, Exit, Failure};
use crate::companions::random;
use crate::error::{Context, SystemError};
use crate::sys::socket;
use crate::text::json::Value;
use crate::text::{decimal, escaped, nearest, unicode};

const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

/// This timeout is short because the protocol's kernel server never answers a handshake in JSON.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_millis(500);

/// The limit for one line, and for one record's raw data. A discovery of 10,000 services takes
/// under a megabyte.
const MAX_REPLY_LEN: usize = 16 << 20;

/// The request that the command line describes.
pub(super) enum ClientRequest {
    Discovery,
    /// `id` is the sensor's name or UUID.
    Query {
        query: Query,
        id: String,
    },
}

/// One sensor in the reply to a discovery. Another server's UUIDs may have any form.
struct ListedSensor {
    name: String,
    uuid: String,
}

impl ClientRequest {
    /// Parses the value of `--ask` and the operands. The argument of `record` or `filter` may be in
    /// the same word as the request, or be the first operand.
    pub fn new(request: &OsStr, mut operands: &[OsString]) -> Result<Self, Failure> {
        let mut words = unicode(request);
        let takes_argument =
            words.eq_ignore_ascii_case("record") || words.eq_ignore_ascii_case("filter");
        if takes_argument && let [argument, rest @ ..] = operands {
            words = format!("{words} {}", unicode(argument));
            operands = rest;
        }
        if operands.len() > 1 {
            return Err(Failure::usage("too many operands; options come first"));
        }
        if words.eq_ignore_ascii_case("discovery") {
            return Ok(Self::Discovery);
        }
        let Some(query) = Query::parse_command(&words).or_else(|| Query::parse_selection(&words))
        else {
            return Err(Failure::usage(format_args!(
                "unknown request '{}'",
                escaped(&words)
            )));
        };
        let Some(sensor) = operands.first() else {
            return Err(Failure::usage("no sensor was named"));
        };
        Ok(Self::Query {
            query,
            id: unicode(sensor),
        })
    }

    /// Sends the request and prints the reply. `description` names the socket in error messages.
    pub fn send_and_print(self, socket: &Path, description: impl Display) -> CliResult {
        let stream =
            socket::connect(socket, REPLY_TIMEOUT).map_err(|error| match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                    SystemError::new(format_args!("no perpsense serves {description}"), error)
                }
                _ => SystemError::new(format_args!("cannot connect to {description}"), error),
            })?;
        let mut server = SenseClient {
            stream,
            framer: Framer::new(MAX_REPLY_LEN),
        };
        // Every request starts with a discovery, because a server reports an unknown sensor only
        // by closing the connection.
        let sensors = server.discover()?;
        match self {
            Self::Discovery => {
                let mut lines = String::new();
                for sensor in &sensors {
                    lines += &format!("{} {}\n", escaped(&sensor.uuid), escaped(&sensor.name));
                }
                cli::print(lines.as_bytes())?;
                Ok(Exit::Success)
            }
            Self::Query { query, id } => {
                server.query_sensor(&query, &find_sensor(&sensors, &id)?.uuid)
            }
        }
    }
}

/// Looks up a sensor by its UUID, or else by its name.
fn find_sensor<'a>(sensors: &'a [ListedSensor], id: &str) -> Result<&'a ListedSensor, Failure> {
    if let Some(sensor) = sensors
        .iter()
        .find(|sensor| sensor.uuid.eq_ignore_ascii_case(id))
    {
        return Ok(sensor);
    }
    if let Some(sensor) = sensors.iter().find(|sensor| sensor.name == id) {
        return Ok(sensor);
    }
    let names = sensors.iter().map(|sensor| sensor.name.as_str());
    let hint = match nearest(id.as_bytes(), names) {
        Some(name) => format!("; did you mean '{}'?", escaped(name)),
        None => String::new(),
    };
    Err(Failure::fatal(format_args!(
        "there is no sensor '{}'{hint}",
        escaped(id)
    )))
}

/// Finds the record among the items of a reply about the sensor `uuid`. Returns `None` for the
/// reply that says that there are no more records.
fn find_record<'a>(items: &'a [Value], uuid: &str) -> Result<Option<&'a Value>, Failure> {
    let is_uuid = |word: &str| word == uuid || parse_uuid(word).is_some();
    match items {
        [] | [_] => Err(invalid_reply()),
        [_nonce, Value::Array(sensor_and_record)] => Ok(sensor_and_record.get(1)),
        [_nonce, _sensor] => Ok(None),
        [_nonce, _sensor, last] if last.word().is_some_and(is_uuid) => Ok(None),
        [_nonce, _sensor, rest @ ..] => {
            // Some servers put further items before and after the record.
            let object = rest.iter().find(|item| matches!(item, Value::Object(_)));
            Ok(object.or(rest.last()))
        }
    }
}

impl ListedSensor {
    fn read(pair: &Value) -> Option<Self> {
        let [name, uuid, ..] = pair.items()? else {
            return None;
        };
        Some(Self {
            name: name.word()?.to_owned(),
            uuid: uuid.word()?.to_owned(),
        })
    }
}

struct SenseClient {
    stream: UnixStream,
    framer: Framer,
}

fn invalid_reply() -> Failure {
    Failure::fatal("the server's reply is not valid in the sensing protocol")
}

impl SenseClient {
    fn discover(&mut self) -> Result<Vec<ListedSensor>, Failure> {
        self.send_request(["discovery".to_owned(), "*".to_owned()])?;
        let items = self.read_reply()?;
        let [_nonce, _discovery, Value::Array(pairs), ..] = &items[..] else {
            return Err(invalid_reply());
        };
        let sensors: Option<Vec<_>> = pairs.iter().map(ListedSensor::read).collect();
        sensors.ok_or_else(invalid_reply)
    }

    /// Sends `query`, and prints the result of a command or one line for each record.
    fn query_sensor(&mut self, query: &Query, uuid: &str) -> CliResult {
        if let Query::Command(_) = query {
            self.send_request(query.words(uuid))?;
            return self.print_command_result();
        }
        // A server sends raw data only after a handshake.
        self.handshake()?;
        self.send_request(query.words(uuid))?;
        let wants_one_record = matches!(query, Query::Record(_));
        loop {
            let items = self.read_reply()?;
            let Some(record) = find_record(&items, uuid)? else {
                return Ok(if wants_one_record {
                    Exit::Negative
                } else {
                    Exit::Success
                });
            };
            let record = self.with_raw_data(record.clone())?;
            cli::print(format!("{record}\n").as_bytes())?;
            if wants_one_record {
                return Ok(Exit::Success);
            }
        }
    }

    fn print_command_result(&mut self) -> CliResult {
        let items = self.read_reply()?;
        let Some(result) = items.get(1).and_then(Value::word) else {
            return Err(invalid_reply());
        };
        cli::print(format!("{}\n", escaped(&result.to_ascii_lowercase())).as_bytes())?;
        Ok(Exit::Success)
    }

    /// Reads the raw data that follows a `raw` record, and adds it to the record in hexadecimal so
    /// that the output stays JSON. Any other record is returned unchanged.
    fn with_raw_data(&mut self, record: Value) -> Result<Value, Failure> {
        if record.get("type").and_then(Value::word) != Some("raw") {
            return Ok(record);
        }
        // No data follows if the length is a string instead of a number.
        let Some(Value::Literal(length)) = record.get("length") else {
            return Ok(record);
        };
        let length = match decimal::<usize>(length.as_ref()) {
            Some(length) if length <= MAX_REPLY_LEN => length,
            _ => return Err(invalid_reply()),
        };
        loop {
            if let Some([_newline, data @ ..]) = self.framer.take(1 + length) {
                let hex: String = data.iter().map(|byte| format!("{byte:02x}")).collect();
                return Ok(record.with("hex", hex));
            }
            self.read_more(REPLY_TIMEOUT)?;
        }
    }

    /// Sends the handshake. A missing answer is tolerated, and `read_reply` skips a late one.
    fn handshake(&mut self) -> Result<(), Failure> {
        self.send(&message::handshake())?;
        match self.read_message(HANDSHAKE_TIMEOUT) {
            Ok(answer) if message::is_our_version(&answer) == Some(true) => Ok(()),
            Ok(_) => Err(Failure::fatal(
                "the server refuses version 0.1 of the sensing protocol",
            )),
            Err(Failure::System(error)) if error.errno() == Errno::ETIMEDOUT => Ok(()),
            Err(failure) => Err(failure),
        }
    }

    fn send_request(&mut self, words: [String; 2]) -> Result<(), Failure> {
        let nonce = Value::from(format!("{:032x}", u128::from_ne_bytes(random::bytes()?)));
        let [second, third] = words.map(Value::from);
        let line = message::line("request", &[&nonce, &second, &third]);
        if line.len() > MAX_REQUEST_LEN {
            return Err(Failure::usage(format_args!(
                "a request may have {MAX_REQUEST_LEN} bytes"
            )));
        }
        Ok(self.send(&line)?)
    }

    fn send(&self, line: &str) -> Result<(), SystemError> {
        // EPIPE is ignored, because the next read reports the closed connection with a better message.
        match socket::send(&self.stream, line.as_bytes()) {
            Ok(_) | Err(Errno::EPIPE) => Ok(()),
            Err(errno) => Err(errno).context("cannot send the request"),
        }
    }

    /// Returns the items of the next reply, and skips any other message.
    fn read_reply(&mut self) -> Result<Vec<Value>, Failure> {
        loop {
            if let Some(reply) = self.read_message(REPLY_TIMEOUT)?.get("reply") {
                return reply
                    .items()
                    .map(<[Value]>::to_vec)
                    .ok_or_else(invalid_reply);
            }
        }
    }

    fn read_message(&mut self, timeout: Duration) -> Result<Value, Failure> {
        loop {
            match self.framer.next() {
                Some(SenseFrame::Message(message)) => return Ok(message),
                Some(_) => return Err(invalid_reply()),
                None => self.read_more(timeout)?,
            }
        }
    }

    /// Reads once from the socket into the framer.
    fn read_more(&mut self, timeout: Duration) -> Result<(), Failure> {
        let mut buffer = [0; 16 << 10];
        let count = match self.read_with_timeout(&mut buffer, timeout) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(Errno::ETIMEDOUT.into()),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => Ok(0),
            result => result,
        };
        match count.context("no answer from the server")? {
            0 => Err(Failure::fatal(
                "the server closed the connection: it has too many clients, no longer has the sensor, or has exited",
            )),
            count => {
                self.framer.push(&buffer[..count]);
                Ok(())
            }
        }
    }

    fn read_with_timeout(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        self.stream.set_read_timeout(Some(timeout))?;
        self.stream.read(buffer)
    }
}
