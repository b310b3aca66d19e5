//! A connection on which perpd speaks when something happens.

use std::collections::VecDeque;
use std::time::Duration;

use super::Error;
use super::connection::{ControlConnection, unexpected};
use crate::proto::{Aim, ErrorCode, Event, Outcome, Reply, Request, ServiceKey};

/// So many requests fit any socket, so perpd and we never both wait to write.
const BATCH_LEN: usize = 48;

/// What a [`Feed`] brings.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    /// A wait has ended.
    Outcome(Outcome),
    /// A process has changed its state.
    Event(Event),
    /// So many events were dropped here, since they were not read in time.
    Missed(u64),
}

/// A connection of its own, for events and for the outcomes of waits. perpd keeps it for as long as
/// either may come, so use it at once. To drop it ends its waits, and takes back no order.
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
pub struct Feed {
    connection: ControlConnection,
    /// What came while an answer was awaited.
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

    /// Gives the orders, in this order. Each service is to be named once, and gets one
    /// [`News::Outcome`]; for one that perpd does not supervise, its state is [`Inactive`](crate::proto::State::Inactive).
    pub fn wait(&mut self, aims: &[(ServiceKey, Aim)]) -> Result<(), Error> {
        for batch in aims.chunks(BATCH_LEN) {
            let requests: Vec<_> = batch
                .iter()
                .map(|&(service, aim)| Request::Wait { service, aim })
                .collect();
            self.connection.send(&requests)?;
            // Each refusal is taken, so that none is left to answer a later request.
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

    /// Asks for an upgrade in place. One [`News::Outcome`] follows, whose service is all zeros: from
    /// the new program, or from the old one with the reason why it carries on.
    pub fn reexec(&mut self) -> Result<(), Error> {
        self.connection.send(&[Request::Reexec])?;
        self.read_acknowledgement()
    }

    /// Sleeps until there is news, or `None` once the timeout has passed.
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
