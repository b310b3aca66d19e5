//! The answer to each request. A long one is written a line at a time, as its client takes it.

use std::fmt::Display;
use std::time::Instant;

use uuid::Uuid;

use super::framer::Frame;
use super::message::{self, CLOSING, Query, Request};
use super::record::Record;
use super::sensors::{Label, Sensors};
use crate::text::json::Value;

/// The client has earned the only error that the protocol has: its connection is closed.
pub(super) struct Dismissal;

/// What remains of an answer.
enum Job {
    Discovery {
        last: Option<Label>,
        closing: &'static str,
    },
    Records(Records),
}

struct Records {
    nonce: Value,
    name: Value,
    uuid: Uuid,
    /// Later ones are for the next request, or this one might never end.
    end: u64,
    /// With the next number to try. Without one, records are read once and for all.
    filter: Option<(String, u64)>,
}

/// What is remembered of a client.
#[derive(Default)]
pub(super) struct Dialogue {
    expects_raw: bool,
    job: Option<Job>,
}

fn reply(out: &mut Vec<u8>, items: &[&dyn Display]) {
    out.extend(message::line("reply", items).as_bytes());
}

impl Dialogue {
    pub fn is_busy(&self) -> bool {
        self.job.is_some()
    }

    /// Some clients take that answer from a single read.
    pub fn is_discovering(&self) -> bool {
        matches!(self.job, Some(Job::Discovery { .. }))
    }

    /// `release` is the kernel's.
    pub fn begin(
        &mut self,
        frame: Frame,
        sensors: &mut Sensors,
        release: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), Dismissal> {
        let message = match frame {
            Frame::Message(message) => message,
            Frame::Malformed => return Err(Dismissal),
            Frame::Echo => {
                out.extend([release, b"\0"].concat());
                return Ok(());
            }
            Frame::Discover => {
                out.push(b'[');
                self.job = Some(Job::Discovery {
                    last: None,
                    closing: "\0",
                });
                return Ok(());
            }
        };
        match Request::read(&message, |id| sensors.find(id)).ok_or(Dismissal)? {
            Request::Handshake { is_our_version } => {
                self.expects_raw = is_our_version;
                out.extend(
                    if is_our_version {
                        message::handshake()
                    } else {
                        "{}\n".to_owned()
                    }
                    .as_bytes(),
                );
            }
            Request::Empty => reply(out, &[]),
            Request::Connect => {}
            Request::Discovery { nonce } => {
                out.extend(
                    format!(
                        "{}{}, \"discovery\", [",
                        message::opening("reply"),
                        Value::from(nonce)
                    )
                    .as_bytes(),
                );
                self.job = Some(Job::Discovery {
                    last: None,
                    closing: CLOSING,
                });
            }
            Request::Query {
                nonce,
                id,
                sensor,
                query,
            } => self
                .consult(nonce.into(), id.into(), sensor, query, sensors, out)
                .ok_or(Dismissal)?,
        }
        Ok(())
    }

    fn consult(
        &mut self,
        nonce: Value,
        id: Value,
        uuid: Uuid,
        query: Query,
        sensors: &mut Sensors,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        let sensor = sensors.get(uuid)?;
        let (name, held) = (sensor.name.as_str().into(), sensor.ring.held());
        let records = |nonce, filter| {
            Some(Job::Records(Records {
                nonce,
                name,
                uuid,
                end: held.end,
                filter,
            }))
        };
        match query {
            Query::Order(order) => reply(
                out,
                &[
                    &nonce,
                    &Value::from(sensors.obey(uuid, order, Instant::now())?),
                ],
            ),
            Query::Records => self.job = records(nonce, None),
            Query::Filter(text) => self.job = records(nonce, Some((text, held.start))),
            Query::Record(number) => {
                match sensor
                    .ring
                    .get(number)
                    .filter(|record| may_go(record, self.expects_raw))
                {
                    Some(record) => send(out, &[&nonce, &id], record),
                    None => reply(out, &[&nonce, &id]),
                }
            }
        }
        Some(())
    }

    /// One step, which writes at most one record or one sensor's label.
    pub fn go_on(&mut self, sensors: &mut Sensors, out: &mut Vec<u8>) {
        match &mut self.job {
            None => {}
            Some(Job::Discovery { last, closing }) => match sensors.label_after(last.as_ref()) {
                Some(label @ (name, uuid)) => {
                    let comma = if last.replace(label.clone()).is_some() {
                        ", "
                    } else {
                        ""
                    };
                    let item =
                        Value::Array(vec![Value::from(&**name), Value::from(uuid.to_string())]);
                    out.extend(format!("{comma}{item}").as_bytes());
                }
                None => {
                    out.extend(format!("]{closing}").as_bytes());
                    self.job = None;
                }
            },
            Some(Job::Records(Records {
                nonce,
                name,
                uuid,
                end,
                filter,
            })) => {
                let quoted_uuid = Value::from(uuid.to_string());
                let record = sensors.get(*uuid).and_then(|sensor| match filter {
                    None => sensor.ring.read(*end),
                    Some((_, next)) => {
                        let number = sensor.ring.held().start.max(*next);
                        *next = number + 1;
                        sensor.ring.get(number).filter(|_| number < *end)
                    }
                });
                let passes =
                    |record: &Record| filter.as_ref().is_none_or(|(text, _)| record.passes(text));
                match record {
                    Some(record) if may_go(record, self.expects_raw) && passes(record) => send(
                        out,
                        &[nonce, name, &Value::from("perp"), &quoted_uuid],
                        record,
                    ),
                    Some(_) => {}
                    None => {
                        reply(out, &[nonce, name, &quoted_uuid]);
                        self.job = None;
                    }
                }
            }
        }
    }
}

fn may_go(record: &Record, expects_raw: bool) -> bool {
    record.raw.is_none() || expects_raw
}

fn send(out: &mut Vec<u8>, before: &[&dyn Display], record: &Record) {
    reply(out, &[before, &[&record.json]].concat());
    out.extend(record.raw.as_deref().unwrap_or_default());
}
