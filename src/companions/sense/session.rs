//! The answer to each request. A long one is written a line at a time, as its client takes it.

use std::fmt::Display;
use std::time::Instant;

use uuid::Uuid;

use super::framer::SenseFrame;
use super::message::{self, CLOSING, Query, SenseRequest};
use super::record::SensorRecord;
use super::sensors::{SensorLabel, Sensors};
use crate::text::json::Value;

/// The client has earned the only error that the protocol has: its connection is closed.
pub(super) struct InvalidRequest;

/// What remains of an answer.
enum PendingReply {
    Discovery {
        last: Option<SensorLabel>,
        closing: &'static str,
    },
    Records(RecordStream),
}

struct RecordStream {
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
pub(super) struct SenseSession {
    expects_raw: bool,
    pending: Option<PendingReply>,
}

fn reply(out: &mut Vec<u8>, items: &[&dyn Display]) {
    out.extend(message::line("reply", items).as_bytes());
}

impl SenseSession {
    pub fn is_busy(&self) -> bool {
        self.pending.is_some()
    }

    /// Some clients take that answer from a single read.
    pub fn is_discovering(&self) -> bool {
        matches!(self.pending, Some(PendingReply::Discovery { .. }))
    }

    /// `release` is the kernel's.
    pub fn handle_frame(
        &mut self,
        frame: SenseFrame,
        sensors: &mut Sensors,
        kernel_release: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), InvalidRequest> {
        let message = match frame {
            SenseFrame::Message(message) => message,
            SenseFrame::Malformed => return Err(InvalidRequest),
            SenseFrame::Echo => {
                out.extend([kernel_release, b"\0"].concat());
                return Ok(());
            }
            SenseFrame::Discover => {
                out.push(b'[');
                self.pending = Some(PendingReply::Discovery {
                    last: None,
                    closing: "\0",
                });
                return Ok(());
            }
        };
        match SenseRequest::read(&message, |id| sensors.find(id)).ok_or(InvalidRequest)? {
            SenseRequest::Handshake { is_our_version } => {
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
            SenseRequest::Empty => reply(out, &[]),
            SenseRequest::Connect => {}
            SenseRequest::Discovery { nonce } => {
                out.extend(
                    format!(
                        "{}{}, \"discovery\", [",
                        message::opening("reply"),
                        Value::from(nonce)
                    )
                    .as_bytes(),
                );
                self.pending = Some(PendingReply::Discovery {
                    last: None,
                    closing: CLOSING,
                });
            }
            SenseRequest::Query {
                nonce,
                id,
                sensor,
                query,
            } => self
                .handle_query(nonce.into(), id.into(), sensor, query, sensors, out)
                .ok_or(InvalidRequest)?,
        }
        Ok(())
    }

    fn handle_query(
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
            Some(PendingReply::Records(RecordStream {
                nonce,
                name,
                uuid,
                end: held.end,
                filter,
            }))
        };
        match query {
            Query::Command(command) => reply(
                out,
                &[
                    &nonce,
                    &Value::from(sensors.apply_command(uuid, command, Instant::now())?),
                ],
            ),
            Query::Records => self.pending = records(nonce, None),
            Query::Filter(text) => self.pending = records(nonce, Some((text, held.start))),
            Query::Record(number) => {
                match sensor
                    .ring
                    .get(number)
                    .filter(|record| may_send(record, self.expects_raw))
                {
                    Some(record) => send(out, &[&nonce, &id], record),
                    None => reply(out, &[&nonce, &id]),
                }
            }
        }
        Some(())
    }

    /// One step, which writes at most one record or one sensor's label.
    pub fn continue_reply(&mut self, sensors: &mut Sensors, out: &mut Vec<u8>) {
        match &mut self.pending {
            None => {}
            Some(PendingReply::Discovery { last, closing }) => {
                match sensors.label_after(last.as_ref()) {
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
                        self.pending = None;
                    }
                }
            }
            Some(PendingReply::Records(RecordStream {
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
                let matches_filter = |record: &SensorRecord| {
                    filter
                        .as_ref()
                        .is_none_or(|(text, _)| record.matches_filter(text))
                };
                match record {
                    Some(record)
                        if may_send(record, self.expects_raw) && matches_filter(record) =>
                    {
                        send(
                            out,
                            &[nonce, name, &Value::from("perp"), &quoted_uuid],
                            record,
                        )
                    }
                    Some(_) => {}
                    None => {
                        reply(out, &[nonce, name, &quoted_uuid]);
                        self.pending = None;
                    }
                }
            }
        }
    }
}

fn may_send(record: &SensorRecord, expects_raw: bool) -> bool {
    record.raw.is_none() || expects_raw
}

fn send(out: &mut Vec<u8>, before: &[&dyn Display], record: &SensorRecord) {
    reply(out, &[before, &[&record.json]].concat());
    out.extend(record.raw.as_deref().unwrap_or_default());
}
