//! Sending messages to the system's log socket.
//!
//! `syslog(3)` is not used, because C libraries differ in its time zone, its length limit and its
//! treatment of facility 0.

use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixStream};

use crate::sys::local_time;
use crate::sys::socket::send;
use crate::text::printable;

const SOCKET: &str = "/dev/log";

const MONTHS: [&str; 12] = [
    "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
];

/// A syslog facility, by its number.
#[derive(Clone, Copy)]
pub(crate) struct Facility(u8);

impl Facility {
    /// The facility with the name `word`. An unknown name means `LOG_DAEMON`.
    pub fn named(word: &OsStr) -> Self {
        Self(match word.as_encoded_bytes() {
            b"LOG_KERN" => 0,
            b"LOG_USER" => 1,
            b"LOG_MAIL" => 2,
            b"LOG_AUTH" => 4,
            b"LOG_SYSLOG" => 5,
            b"LOG_LPR" => 6,
            b"LOG_NEWS" => 7,
            b"LOG_UUCP" => 8,
            b"LOG_CRON" => 9,
            b"LOG_FTP" => 11,
            _ => 3,
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) enum SyslogLevel {
    Alert = 1,
    Error = 3,
    Warning = 4,
    Notice = 5,
    Info = 6,
    Debug = 7,
}

impl SyslogLevel {
    /// The level that the first word of `line` names, or else `Info`.
    pub fn of_line(line: &[u8]) -> Self {
        let keywords = [
            ("alert:", Self::Alert),
            ("error:", Self::Error),
            ("warning:", Self::Warning),
            ("notice:", Self::Notice),
            ("debug:", Self::Debug),
        ];
        for (word, level) in keywords {
            if line.starts_with(word.as_bytes()) {
                return level;
            }
        }
        Self::Info
    }
}

struct SyslogConnection {
    socket: OwnedFd,
    /// The terminator of a message: nothing in a datagram, and a NUL on a stream.
    ending: &'static [u8],
}

/// A syslog client, which connects when it has a message to send.
pub(crate) struct Syslog {
    ident: Vec<u8>,
    facility: Facility,
    connection: Option<SyslogConnection>,
}

impl Syslog {
    pub fn new(ident: &OsStr, facility: Facility) -> Self {
        Self {
            ident: printable(ident),
            facility,
            connection: None,
        }
    }

    /// Sends one message. This blocks if the syslog daemon is slow, and drops the message if there
    /// is no daemon.
    pub fn send(&mut self, level: SyslogLevel, prefix: &str, text: &[u8]) {
        let libc::tm {
            tm_mon,
            tm_mday,
            tm_hour,
            tm_min,
            tm_sec,
            ..
        } = local_time::now();
        let priority = self.facility.0 * 8 + level as u8;
        let month = MONTHS.get(tm_mon as usize).unwrap_or(&"Jan");
        let head = format!("<{priority}>{month} {tm_mday:2} {tm_hour:02}:{tm_min:02}:{tm_sec:02} ");
        let deliver = |connection: &SyslogConnection| {
            let message = [
                head.as_bytes(),
                &self.ident,
                b": ",
                prefix.as_bytes(),
                text,
                connection.ending,
            ];
            send(&connection.socket, &message.concat()).is_ok()
        };
        if let Some(connection) = &self.connection
            && deliver(connection)
        {
            return;
        }
        // The syslog daemon may have restarted since the last message, so connect again.
        self.connection = None;
        if let Ok(connection) = connect()
            && deliver(&connection)
        {
            self.connection = Some(connection);
        }
    }
}

/// Connects to the log socket, which may be a datagram socket or a stream socket.
fn connect() -> io::Result<SyslogConnection> {
    let socket = UnixDatagram::unbound()?;
    match socket.connect(SOCKET) {
        Err(error) if error.raw_os_error() == Some(libc::EPROTOTYPE) => Ok(SyslogConnection {
            socket: UnixStream::connect(SOCKET)?.into(),
            ending: b"\0",
        }),
        Err(error) => Err(error),
        Ok(()) => Ok(SyslogConnection {
            socket: socket.into(),
            ending: b"",
        }),
    }
}
