//! A connection on which perpd sends events and the outcomes of waits as they happen.

use std::collections::VecDeque;
use std::time::Duration;

use super::Error;
use super::connection::{ControlConnection, unexpected};
use crate::proto::{Aim, ErrorCode, Event, Outcome, Reply, Request, ServiceKey};

/// How many requests are sent before their replies are read. This many fit in any socket's buffer,
/// so perpd and the client never both block on writing.
const BATCH_LEN: usize = 48;

/// A message that a [`Feed`] receives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("Message", "Notification"))]
pub enum News {
    /// A wait has ended.
    Outcome(Outcome),
    /// A process has changed its state.
    Event(Event),
    /// The number of events that were dropped at this point because they were not read in time.
    Missed(u64),
}

/// A dedicated connection for events and for the outcomes of waits.
///
/// perpd keeps the connection open only while a subscription or a wait is pending on it, so use a
/// new feed at once. Dropping the feed ends its waits, but does not undo its commands.
///
/// ```no_run
/// use std::time::Duration;
/// use perp::client::{Client, News};
/// use perp::proto::{Aim, ServiceKey};
///
/// let web = ServiceKey::from(&std::fs::metadata("/etc/perp/web")?);
/// let mut feed = Client::connect("/etc/perp")?.feed()?;
/// feed.wait(&[(web, Aim::Restart)])?;
/// match feed.next(Some(Duration::from_secs(30)))? {
///     Some(News::Outcome(outcome)) if outcome.reached => println!("it is back"),
///     Some(News::Outcome(outcome)) => println!("it is {}: {:?}", outcome.state, outcome.reason),
///     _ => println!("it is taking long"),
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[doc(alias("Subscription", "EventStream"))]
pub struct Feed {
    connection: ControlConnection,
    /// The messages that arrived while an acknowledgement was awaited.
    queued: VecDeque<News>,
}

impl Feed {
    pub(super) fn new(connection: ControlConnection) -> Self {
        Self {
            connection,
            queued: VecDeque::new(),
        }
    }

    /// Asks for every event from now on.
    pub fn subscribe(&mut self) -> Result<(), Error> {
        self.connection.send(&[Request::Subscribe])?;
        self.read_acknowledgement()
    }

    /// Sends each aim's command in turn, and asks perpd to report the results. This does not block
    /// until the aims are reached.
    ///
    /// Name each service only once. Each service gets one [`News::Outcome`]. For a service that
    /// perpd does not supervise, the outcome's state is
    /// [`Inactive`](crate::proto::State::Inactive).
    pub fn wait(&mut self, aims: &[(ServiceKey, Aim)]) -> Result<(), Error> {
        for batch in aims.chunks(BATCH_LEN) {
            let requests: Vec<_> = batch
                .iter()
                .map(|&(service, aim)| Request::Wait { service, aim })
                .collect();
            self.connection.send(&requests)?;
            // Read every reply even after a refusal, so that none is mistaken for the reply to a
            // later request.
            let mut refusal = None;
            for _ in batch {
                match self.read_acknowledgement() {
                    Ok(()) => {}
                    Err(Error::Refused(code)) => refusal = Some(code),
                    Err(error) => return Err(error),
                }
            }
            if let Some(code) = refusal {
                return Err(Error::Refused(code));
            }
        }
        Ok(())
    }

    /// Asks for an upgrade in place. One [`News::Outcome`] follows, whose service key is all zeros.
    /// The re-executed perpd sends it, or else the running one does, with the reason why the
    /// upgrade failed.
    #[doc(alias = "upgrade")]
    pub fn reexec(&mut self) -> Result<(), Error> {
        self.connection.send(&[Request::Reexec])?;
        self.read_acknowledgement()
    }

    /// Blocks until the next message arrives. Returns `None` if `timeout` passes first.
    pub fn next(&mut self, timeout: Option<Duration>) -> Result<Option<News>, Error> {
        if let Some(news) = self.queued.pop_front() {
            return Ok(Some(news));
        }
        match self.connection.receive(timeout)? {
            Some(reply) => Ok(Some(into_news(reply)?)),
            None => Ok(None),
        }
    }

    /// Reads the code that answers a request, and queues any messages that come before it.
    fn read_acknowledgement(&mut self) -> Result<(), Error> {
        loop {
            match self.connection.read_reply()? {
                Reply::Code(ErrorCode::SUCCESS) => return Ok(()),
                other => self.queued.push_back(into_news(other)?),
            }
        }
    }
}

/// Converts an outcome, an event or a count of missed events. Any other reply is an error.
fn into_news(reply: Reply) -> Result<News, Error> {
    match reply {
        Reply::Outcome(outcome) => Ok(News::Outcome(outcome)),
        Reply::Event(event) => Ok(News::Event(event)),
        Reply::Missed(count) => Ok(News::Missed(count)),
        other => Err(unexpected(other)),
    }
}
