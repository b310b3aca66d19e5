//! Answers the requests of one client.
//!
//! A long reply is produced in steps, as the client reads it, so that memory stays bounded.

use std::fmt::Display;
use std::time::Instant;

use uuid::Uuid;

use super::framer::SenseFrame;
use super::message::{self, CLOSING, Query, SenseRequest};
use super::record::SensorRecord;
use super::sensors::{SensorLabel, Sensors};
use crate::text::json::Value;

/// The request is invalid. The protocol has no error reply, so the connection is closed.
pub(super) struct InvalidRequest;

/// The remainder of a long reply.
enum PendingReply {
    Discovery(DiscoveryStream),
    Records(RecordStream),
}

struct DiscoveryStream {
    /// The sensor that was listed last.
    last: Option<SensorLabel>,
    /// The text that follows the list's closing bracket.
    closing: &'static str,
}

struct RecordStream {
    nonce: Value,
    name: Value,
    uuid: Uuid,
    /// The number of the first record that is left for a later request. Without this limit, the
    /// reply might never end.
    end: u64,
    selection: RecordSelection,
}

enum RecordSelection {
    /// The records that no client has read. Sending them marks them as read.
    Unread,
    /// The records that match `filter`, whether read or not. `next` is the next number to try.
    Matching { filter: String, next: u64 },
}

/// The protocol state of one client.
#[derive(Default)]
pub(super) struct SenseSession {
    /// True if the client has completed the handshake, and so can take records with raw data.
    expects_raw: bool,
    pending: Option<PendingReply>,
}

fn reply(out: &mut Vec<u8>, items: &[&dyn Display]) {
    out.extend(message::line("reply", items).as_bytes());
}

impl SenseSession {
    /// True if a reply is unfinished, so that `continue_reply` must be called.
    pub fn is_busy(&self) -> bool {
        self.pending.is_some()
    }

    /// True if the unfinished reply is a discovery, which some clients expect in a single read.
    pub fn is_discovering(&self) -> bool {
        matches!(self.pending, Some(PendingReply::Discovery(_)))
    }

    /// Appends the reply to `out`, or the start of it if the reply is long.
    pub fn handle_frame(
        &mut self,
        frame: SenseFrame,
        sensors: &mut Sensors,
        kernel_release: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), InvalidRequest> {
        match frame {
            SenseFrame::Message(message) => self.handle_message(&message, sensors, out)?,
            SenseFrame::Malformed => return Err(InvalidRequest),
            SenseFrame::Echo => {
                out.extend(kernel_release);
                out.push(0);
            }
            SenseFrame::Discover => self.begin_discovery("[", "\0", out),
        }
        Ok(())
    }

    fn handle_message(
        &mut self,
        message: &Value,
        sensors: &mut Sensors,
        out: &mut Vec<u8>,
    ) -> Result<(), InvalidRequest> {
        let request = SenseRequest::read(message, |id| sensors.find(id)).ok_or(InvalidRequest)?;
        match request {
            SenseRequest::Handshake { is_our_version } => {
                self.expects_raw = is_our_version;
                if is_our_version {
                    out.extend(message::handshake().as_bytes());
                } else {
                    out.extend(b"{}\n");
                }
            }
            SenseRequest::Empty => reply(out, &[]),
            SenseRequest::Connect => {}
            SenseRequest::Discovery { nonce } => {
                let nonce = Value::from(nonce);
                let opening = format!("{}{nonce}, \"discovery\", [", message::opening("reply"));
                self.begin_discovery(&opening, CLOSING, out);
            }
            SenseRequest::Query {
                nonce,
                id,
                sensor,
                query,
            } => {
                self.handle_query(nonce.into(), id.into(), sensor, query, sensors, out)?;
            }
        }
        Ok(())
    }

    fn begin_discovery(&mut self, opening: &str, closing: &'static str, out: &mut Vec<u8>) {
        out.extend(opening.as_bytes());
        self.pending = Some(PendingReply::Discovery(DiscoveryStream {
            last: None,
            closing,
        }));
    }

    /// Answers a query about one sensor. `id` is the sensor as the client named it.
    fn handle_query(
        &mut self,
        nonce: Value,
        id: Value,
        uuid: Uuid,
        query: Query,
        sensors: &mut Sensors,
        out: &mut Vec<u8>,
    ) -> Result<(), InvalidRequest> {
        let sensor = sensors.get(uuid).ok_or(InvalidRequest)?;
        let held = sensor.ring.held();
        let selection = match query {
            Query::Command(command) => {
                let result = sensors
                    .apply_command(uuid, command, Instant::now())
                    .ok_or(InvalidRequest)?;
                reply(out, &[&nonce, &Value::from(result)]);
                return Ok(());
            }
            Query::Record(number) => {
                match sensor.ring.get(number) {
                    Some(record) if self.may_send(record) => {
                        reply_with_record(out, &[&nonce, &id], record)
                    }
                    _ => reply(out, &[&nonce, &id]),
                }
                return Ok(());
            }
            Query::Records => RecordSelection::Unread,
            Query::Filter(filter) => RecordSelection::Matching {
                filter,
                next: held.start,
            },
        };
        self.pending = Some(PendingReply::Records(RecordStream {
            nonce,
            name: sensor.name.as_str().into(),
            uuid,
            end: held.end,
            selection,
        }));
        Ok(())
    }

    /// Continues the unfinished reply by one step, which writes at most one record or one sensor.
    pub fn continue_reply(&mut self, sensors: &mut Sensors, out: &mut Vec<u8>) {
        self.pending = match self.pending.take() {
            None => None,
            Some(PendingReply::Discovery(stream)) => Self::continue_discovery(stream, sensors, out),
            Some(PendingReply::Records(stream)) => self.continue_records(stream, sensors, out),
        };
    }

    /// Writes the next sensor or the end of the list. Returns what remains of the reply.
    fn continue_discovery(
        mut stream: DiscoveryStream,
        sensors: &Sensors,
        out: &mut Vec<u8>,
    ) -> Option<PendingReply> {
        let Some(label) = sensors.label_after(stream.last.as_ref()) else {
            out.push(b']');
            out.extend(stream.closing.as_bytes());
            return None;
        };
        if stream.last.is_some() {
            out.extend(b", ");
        }
        let pair = Value::Array(vec![
            label.name.as_str().into(),
            label.uuid.to_string().into(),
        ]);
        out.extend(pair.to_string().as_bytes());
        stream.last = Some(label.clone());
        Some(PendingReply::Discovery(stream))
    }

    /// Writes or skips the next record, or writes the closing line. Returns what remains of the
    /// reply.
    fn continue_records(
        &self,
        mut stream: RecordStream,
        sensors: &mut Sensors,
        out: &mut Vec<u8>,
    ) -> Option<PendingReply> {
        let uuid = Value::from(stream.uuid.to_string());
        let Some(record) = stream.next_record(sensors) else {
            reply(out, &[&stream.nonce, &stream.name, &uuid]);
            return None;
        };
        if self.may_send(record) && stream.selects(record) {
            let tag = Value::from("perp");
            reply_with_record(out, &[&stream.nonce, &stream.name, &tag, &uuid], record);
        }
        Some(PendingReply::Records(stream))
    }

    /// Raw data follows its record's line as plain bytes, which would confuse a client that does
    /// not expect it.
    fn may_send(&self, record: &SensorRecord) -> bool {
        record.raw.is_none() || self.expects_raw
    }
}

impl RecordStream {
    /// Returns the next record to consider, or `None` at the end or if the sensor has been removed.
    fn next_record<'a>(&mut self, sensors: &'a mut Sensors) -> Option<&'a SensorRecord> {
        let ring = &mut sensors.get(self.uuid)?.ring;
        match &mut self.selection {
            RecordSelection::Unread => ring.read(self.end),
            RecordSelection::Matching { next, .. } => {
                // Records may have been evicted since the previous step.
                let number = ring.held().start.max(*next);
                *next = number + 1;
                if number < self.end {
                    ring.get(number)
                } else {
                    None
                }
            }
        }
    }

    fn selects(&self, record: &SensorRecord) -> bool {
        match &self.selection {
            RecordSelection::Unread => true,
            RecordSelection::Matching { filter, .. } => record.matches_filter(filter),
        }
    }
}

/// Writes a reply whose items are `before` and then the record, followed by any raw data.
fn reply_with_record(out: &mut Vec<u8>, before: &[&dyn Display], record: &SensorRecord) {
    reply(out, &[before, &[&record.json]].concat());
    out.extend(record.raw.as_deref().unwrap_or_default());
}
