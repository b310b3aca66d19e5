//! `perpsense --ask`: the client, which reads the answers of the protocol's other servers too.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;

use super::framer::{Framer, SenseFrame};
use super::message::{self, MAX_REQUEST_LEN, Query};
use super::sensor::parse_uuid;
use crate::cli::{self, Exit, Failure, Outcome};
use crate::companions::random;
use crate::error::{Context, SystemError};
use crate::sys::socket;
use crate::text::json::Value;
use crate::text::{decimal, escaped, nearest, unicode};

const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

/// The kernel's server never answers a handshake in JSON.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_millis(500);

/// Of a line, and of raw data. A discovery of 10,000 services takes under a megabyte.
const MAX_REPLY_LEN: usize = 16 << 20;

/// `None` is a discovery.
pub(super) struct ClientRequest(Option<(Query, String)>);

impl ClientRequest {
    /// The object of `record` or `filter` may be in the same word, or be the first operand.
    pub fn new(request: &OsStr, operands: &[&OsString]) -> Result<Self, Failure> {
        let verb = unicode(request);
        let takes_object = ["record", "filter"]
            .iter()
            .any(|it| verb.eq_ignore_ascii_case(it));
        let (words, operands) = match operands {
            [object, rest @ ..] if takes_object => (format!("{verb} {}", unicode(object)), rest),
            _ => (verb, operands),
        };
        match (
            Query::command(&words).or_else(|| Query::selection(&words)),
            operands,
        ) {
            (None, [] | [_]) if words.eq_ignore_ascii_case("discovery") => Ok(Self(None)),
            (Some(query), [sensor]) => Ok(Self(Some((query, unicode(sensor))))),
            (Some(_), []) => Err(Failure::usage("no sensor was named")),
            (None, [] | [_]) => Err(Failure::usage(format_args!(
                "unknown request '{}'",
                escaped(&words)
            ))),
            _ => Err(Failure::usage("too many operands; options come first")),
        }
    }

    /// `place` is the socket as people are to be told of it.
    pub fn send_and_print(self, socket: &Path, description: impl Display) -> Outcome {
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
        // Also before any other request, since a server's only word for an unknown sensor is to hang up.
        let sensors = server.discover()?;
        let Some((query, id)) = self.0 else {
            let lines: String = sensors
                .iter()
                .map(|(name, uuid)| format!("{} {}\n", escaped(uuid), escaped(name)))
                .collect();
            cli::print(lines.as_bytes())?;
            return Ok(Exit::Success);
        };
        let found = sensors
            .iter()
            .find(|(_, uuid)| uuid.eq_ignore_ascii_case(&id));
        let Some((_, uuid)) = found.or_else(|| sensors.iter().find(|(name, _)| *name == id)) else {
            let near = nearest(id.as_bytes(), sensors.iter().map(|(name, _)| name.as_str()));
            let hint = near
                .map(|name| format!("; did you mean '{}'?", escaped(name)))
                .unwrap_or_default();
            return Err(Failure::refusal(format_args!(
                "there is no sensor '{}'{hint}",
                escaped(&id)
            )));
        };
        server.query_sensor(&query, uuid)
    }
}

struct SenseClient {
    stream: UnixStream,
    framer: Framer,
}

fn invalid_reply() -> Failure {
    Failure::refusal("the server's answer is not one of the sensing protocol")
}

impl SenseClient {
    fn discover(&mut self) -> Result<Vec<(String, String)>, Failure> {
        self.request(["discovery".to_owned(), "*".to_owned()])?;
        let label = |pair: &Value| match pair.items()? {
            [name, uuid, ..] => Some((name.word()?.to_owned(), uuid.word()?.to_owned())),
            _ => None,
        };
        self.reply()?
            .get(2)
            .and_then(|pairs| pairs.items()?.iter().map(label).collect())
            .ok_or_else(invalid_reply)
    }

    fn query_sensor(&mut self, query: &Query, uuid: &str) -> Outcome {
        if !matches!(query, Query::Command(_)) {
            self.handshake()?;
        }
        self.request(query.words(uuid))?;
        loop {
            let items = self.reply()?;
            let is_uuid = |item: &Value| {
                item.word()
                    .is_some_and(|word| word == uuid || parse_uuid(word).is_some())
            };
            let record = match (query, &items[..]) {
                (Query::Command(_), [_, result, ..]) => {
                    let word = result
                        .word()
                        .ok_or_else(invalid_reply)?
                        .to_ascii_lowercase();
                    cli::print(format!("{}\n", escaped(&word)).as_bytes())?;
                    return Ok(Exit::Success);
                }
                (_, [] | [_]) => return Err(invalid_reply()),
                (_, [_, Value::Array(nested)]) => nested.get(1),
                (_, [_, _]) => None,
                (_, [_, _, last]) => Some(last).filter(|last| !is_uuid(last)),
                (_, [_, _, rest @ ..]) => rest
                    .iter()
                    .find(|item| matches!(item, Value::Object(_)))
                    .or(rest.last()),
            };
            let is_single = matches!(query, Query::Record(_));
            let Some(record) = record else {
                return Ok(if is_single { Exit::No } else { Exit::Success });
            };
            cli::print(format!("{}\n", self.with_raw_data(record.clone())?).as_bytes())?;
            if is_single {
                return Ok(Exit::Success);
            }
        }
    }

    /// Bytes follow only a length that is a number. They are printed in hexadecimal, to stay JSON.
    fn with_raw_data(&mut self, record: Value) -> Result<Value, Failure> {
        let (Some("raw"), Some(Value::Literal(length))) = (
            record.get("type").and_then(Value::word),
            record.get("length"),
        ) else {
            return Ok(record);
        };
        let length = decimal::<usize>(length.as_ref())
            .filter(|&length| length <= MAX_REPLY_LEN)
            .ok_or_else(invalid_reply)?;
        loop {
            match self.framer.take(1 + length) {
                Some([_line_end, data @ ..]) => {
                    return Ok(record.with(
                        "hex",
                        data.iter()
                            .map(|byte| format!("{byte:02x}"))
                            .collect::<String>(),
                    ));
                }
                _ => self.fill(REPLY_TIMEOUT)?,
            }
        }
    }

    /// An answer that comes late is passed over by `reply`.
    fn handshake(&mut self) -> Result<(), Failure> {
        self.send(&message::handshake())?;
        match self.message(HANDSHAKE_TIMEOUT) {
            Err(Failure::System(error)) if error.cause.0 == Errno::ETIMEDOUT => Ok(()),
            answer
                if message::is_our_version(answer.as_ref().unwrap_or(&Value::object()))
                    == Some(true) =>
            {
                Ok(())
            }
            answer => answer.and(Err(Failure::refusal(
                "the server refuses version 0.1 of the sensing protocol",
            ))),
        }
    }

    fn request(&mut self, words: [String; 2]) -> Result<(), Failure> {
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
        // A server that has hung up is told of where its answer is missed.
        match socket::send(&self.stream, line.as_bytes()) {
            Ok(_) | Err(Errno::EPIPE) => Ok(()),
            Err(errno) => Err(errno).context("cannot send the request"),
        }
    }

    fn reply(&mut self) -> Result<Vec<Value>, Failure> {
        loop {
            if let Some(reply) = self.message(REPLY_TIMEOUT)?.get("reply") {
                return reply
                    .items()
                    .map(<[Value]>::to_vec)
                    .ok_or_else(invalid_reply);
            }
        }
    }

    fn message(&mut self, timeout: Duration) -> Result<Value, Failure> {
        loop {
            match self.framer.next() {
                Some(SenseFrame::Message(message)) => return Ok(message),
                Some(_) => return Err(invalid_reply()),
                None => self.fill(timeout)?,
            }
        }
    }

    fn fill(&mut self, timeout: Duration) -> Result<(), Failure> {
        let mut buffer = [0; 16 << 10];
        let count = match self
            .stream
            .set_read_timeout(Some(timeout))
            .and_then(|()| self.stream.read(&mut buffer))
        {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(Errno::ETIMEDOUT.into()),
            Err(error) if error.kind() == ErrorKind::ConnectionReset => Ok(0),
            result => result,
        };
        match count.context("no answer from the server")? {
            0 => Err(Failure::refusal(
                "the server has hung up: it has too many clients, has lost the sensor, or has ended",
            )),
            count => {
                self.framer.push(&buffer[..count]);
                Ok(())
            }
        }
    }
}
