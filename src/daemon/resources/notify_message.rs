//! Parsing one sd_notify(3) message.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use nix::errno::Errno;

use crate::error::OsError;
use crate::serialize::stored;
use crate::supervisor::Notification;
use crate::text::decimal;

/// Whose messages are accepted, as the service has requested with `NOTIFYACCESS=`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum NotifyAccess {
    /// Any process of the service.
    #[default]
    All,
    Main,
    Nobody,
}

stored!(enum NotifyAccess { 0 => All, 1 => Main, 2 => Nobody });

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct NotifyMessage {
    /// The notifications, in the order in which they are to be handled.
    pub notifications: Vec<Notification>,
    pub access: Option<NotifyAccess>,
}

/// The `NAME=value` lines of a message.
struct Assignments<'a>(Vec<&'a [u8]>);

impl<'a> Assignments<'a> {
    fn has(&self, line: &str) -> bool {
        self.0.contains(&line.as_bytes())
    }

    /// The value of the last line that starts with `prefix`, which has the form `NAME=`.
    fn value(&self, prefix: &str) -> Option<&'a OsStr> {
        self.0
            .iter()
            .rev()
            .find_map(|line| line.strip_prefix(prefix.as_bytes()))
            .map(OsStr::from_bytes)
    }

    fn microseconds(&self, prefix: &str) -> Option<u64> {
        decimal(self.value(prefix)?)
    }

    /// The error that the message reports. A named error is preferred, because it says more than a
    /// number.
    fn error(&self) -> Option<Notification> {
        if let Some(name) = self.value("BUSERROR=").or(self.value("VARLINKERROR=")) {
            return Some(Notification::Error(name.into()));
        }
        let text = match decimal::<u16>(self.value("ERRNO=")?)? {
            0 => String::new(),
            number => OsError(Errno::from_raw(number.into())).to_string(),
        };
        Some(Notification::Error(OsStr::new(&text).into()))
    }
}

/// Parses a message. Unknown names and invalid values are ignored, as the protocol requires.
pub(crate) fn parse(bytes: &[u8]) -> NotifyMessage {
    let assignments = Assignments(bytes.split(|&byte| byte == b'\n' || byte == 0).collect());
    // A barrier must come alone. The sender only waits for its descriptor to be closed, which has
    // happened by now.
    if assignments.has("BARRIER=1") {
        return NotifyMessage::default();
    }

    // The texts come first, so that they can be shown with any change of state that the message
    // causes.
    let mut notifications = Vec::new();
    if let Some(text) = assignments.value("STATUS=") {
        notifications.push(Notification::Status(text.into()));
    }
    notifications.extend(assignments.error());
    if let Some(period) = assignments.microseconds("WATCHDOG_USEC=") {
        let is_off = period == 0 || period == u64::MAX;
        let period = if is_off {
            None
        } else {
            Some(Duration::from_micros(period))
        };
        notifications.push(Notification::WatchdogPeriod(period));
    }
    for (line, notification) in [
        ("READY=1", Notification::Ready),
        ("STOPPING=1", Notification::Stopping),
        ("WATCHDOG=1", Notification::Alive),
        ("WATCHDOG=trigger", Notification::WatchdogTrigger),
        ("RESTART_RESET=1", Notification::RestartReset),
    ] {
        if assignments.has(line) {
            notifications.push(notification);
        }
    }
    // The extension comes last, since it may be for the timeout that STOPPING=1 begins.
    if let Some(span) = assignments.microseconds("EXTEND_TIMEOUT_USEC=") {
        notifications.push(Notification::ExtendTimeout(Duration::from_micros(span)));
    }

    let access = match assignments.value("NOTIFYACCESS=").map(OsStr::as_bytes) {
        Some(b"all") => Some(NotifyAccess::All),
        Some(b"main" | b"exec") => Some(NotifyAccess::Main),
        Some(b"none") => Some(NotifyAccess::Nobody),
        _ => None,
    };
    NotifyMessage {
        notifications,
        access,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Notification::{Error, ExtendTimeout, Ready, Status, Stopping, WatchdogPeriod};

    #[test]
    fn each_sd_notify_message_parses_to_its_notifications() {
        let text = |text: &str| OsStr::new(text).into();
        let second = Duration::from_secs(1);
        let cases = [
            (
                "READY=1\nSTATUS=a\nSTATUS=b=c\n",
                vec![Status(text("b=c")), Ready],
            ),
            (
                "EXTEND_TIMEOUT_USEC=1000000\nSTOPPING=1",
                vec![Stopping, ExtendTimeout(second)],
            ),
            ("WATCHDOG_USEC=1000000", vec![WatchdogPeriod(Some(second))]),
            ("WATCHDOG_USEC=0", vec![WatchdogPeriod(None)]),
            ("ERRNO=13", vec![Error(text("Permission denied (EACCES)"))]),
            ("ERRNO=0", vec![Error(text(""))]),
            (
                "ERRNO=13\nBUSERROR=org.example.Denied",
                vec![Error(text("org.example.Denied"))],
            ),
            ("BARRIER=1\nREADY=1", vec![]),
            (
                "READY=0\nready=1\nFDSTORE=1\nERRNO=-1\nWATCHDOG_USEC=soon",
                vec![],
            ),
            ("EXTEND_TIMEOUT_USEC=99999999999999999999999", vec![]),
        ];
        for (message, expected) in cases {
            assert_eq!(
                parse(message.as_bytes()).notifications,
                expected,
                "{message}"
            );
        }
        assert_eq!(parse(b"NOTIFYACCESS=main").access, Some(NotifyAccess::Main));
        assert_eq!(parse(b"NOTIFYACCESS=some").access, None);
    }
}
