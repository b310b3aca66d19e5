//! The lines of a `service.conf`, laid over the settings that held before it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::settings::{CheckInterval, KillScope, NotifyAddress, Ready, Restart, Settings};
use super::values::{self, Parsed, or_none, positive_time_span, time_span};
use crate::text::{escaped, nearest};
use crate::text_file::{Line, Malformed, TextFile, is_white_space, trim};

/// Whose file it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConfKind {
    Service,
    Defaults,
}

pub(super) const READY: &str = "ready";
pub(super) const CHECK_INTERVAL: &str = "check-interval";
pub(super) const STOP_SIGNAL: &str = "stop-signal";
pub(super) const STOP_TIMEOUT: &str = "stop-timeout";
const LISTEN: &str = "listen";

const PER_SERVICE_KEYS: [&str; 3] = ["needs", LISTEN, "essential"];

type Assign = fn(&mut Settings, &[u8]) -> Parsed<()>;

const KEYS: [(&str, Assign); 18] = [
    ("needs", |to, text| {
        values::names(text).map(|it| to.needs = it)
    }),
    (READY, |to, text| {
        values::ready(text).map(|it| to.ready = it)
    }),
    ("ready-timeout", |to, text| {
        or_none(text, positive_time_span).map(|it| to.ready_timeout = it)
    }),
    ("notify-socket", |to, text| {
        let choices = [
            ("abstract", NotifyAddress::Abstract),
            ("path", NotifyAddress::Path),
        ];
        to.notify_socket = values::keyword(text, &choices)?;
        Ok(())
    }),
    (CHECK_INTERVAL, |to, text| {
        let interval = or_none(text, positive_time_span);
        interval.map(|it| to.check_interval = it.map_or(CheckInterval::Never, CheckInterval::Every))
    }),
    ("check-timeout", |to, text| {
        positive_time_span(text).map(|it| to.check_timeout = it)
    }),
    ("check-failures", |to, text| {
        values::count(text).map(|it| to.check_failures = it)
    }),
    ("watchdog", |to, text| {
        or_none(text, positive_time_span).map(|it| to.watchdog = it)
    }),
    ("restart", |to, text| {
        let choices = [
            ("always", Restart::Always),
            ("on-failure", Restart::OnFailure),
            ("never", Restart::Never),
        ];
        values::keyword(text, &choices).map(|it| to.restart = Some(it))
    }),
    ("restart-delay", |to, text| {
        values::delay(text).map(|it| to.restart_delay = it)
    }),
    ("restart-limit", |to, text| {
        or_none(text, values::limit).map(|it| to.restart_limit = it)
    }),
    (STOP_SIGNAL, |to, text| {
        values::signal(text).map(|it| to.stop_signal = it)
    }),
    (STOP_TIMEOUT, |to, text| {
        or_none(text, time_span).map(|it| to.stop_timeout = it)
    }),
    ("reset-timeout", |to, text| {
        or_none(text, time_span).map(|it| to.reset_timeout = it)
    }),
    ("kill", |to, text| {
        let choices = [
            ("main", KillScope::Process),
            ("group", KillScope::Group),
            ("tree", KillScope::Tree),
        ];
        values::keyword(text, &choices).map(|it| to.kill = it)
    }),
    ("stderr", |to, text| {
        values::keyword(text, &[("inherit", false), ("log", true)]).map(|it| to.logs_stderr = it)
    }),
    (LISTEN, |to, text| {
        values::addresses(text).map(|it| to.listen = it)
    }),
    ("essential", |to, text| {
        values::yes_or_no(text).map(|it| to.essential = it)
    }),
];

/// The keys that a file gave, and where.
#[derive(Default)]
pub(super) struct SeenKeys<'a>(Vec<(&'static str, Line<'a>)>);

impl<'a> SeenKeys<'a> {
    pub fn line(&self, key: &str) -> Option<&Line<'a>> {
        self.0
            .iter()
            .find(|(name, _)| *name == key)
            .map(|(_, line)| line)
    }

    /// To be called once every source has had its say.
    pub fn check_consistency(&self, settings: &Settings) -> Result<(), Malformed> {
        let sockets = settings.listen_descriptors();
        match (settings.ready, self.line(LISTEN)) {
            (Ready::Descriptor(fd), Some(line)) if sockets.contains(&fd) => {
                Err(line.malformed(format_args!(
                    "listen takes descriptor {fd}, which is also that of readiness; use ready = fd:{}",
                    sockets.end
                )))
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn apply<'a>(
    file: &'a TextFile,
    kind: ConfKind,
    settings: &mut Settings,
) -> Result<SeenKeys<'a>, Malformed> {
    let mut seen_keys = SeenKeys::default();
    for line in file.entries() {
        let line = line?;
        let (word, Some(text)) = line.assignment() else {
            return Err(
                line.malformed("there is no '='; a line is 'key = value', or a comment after '#'")
            );
        };
        let (key, assign) = find_key(word).map_err(|problem| line.malformed(problem))?;
        if let Some(first) = seen_keys.line(key) {
            return Err(
                line.malformed(format_args!("{key} is repeated from line {}", first.number))
            );
        }
        if kind == ConfKind::Defaults && PER_SERVICE_KEYS.contains(&key) {
            return Err(line.malformed(format_args!(
                "{key} cannot be a default; set it for each service"
            )));
        }
        unquoted(text)
            .and_then(|value| assign(settings, value))
            .map_err(|expected| line.malformed(format_args!("{key} must be {expected}")))?;
        seen_keys.0.push((key, line));
    }
    Ok(seen_keys)
}

fn find_key(word: &[u8]) -> Result<(&'static str, Assign), String> {
    let normalized = values::normalized(word);
    KEYS.into_iter()
        .find(|(key, _)| *key == normalized)
        .ok_or_else(|| {
            let keys = KEYS.map(|(key, _)| key);
            let word = escaped(OsStr::from_bytes(word.get(..80).unwrap_or(word)));
            match nearest(normalized.as_bytes(), keys) {
                Some(nearest) => format!("there is no key '{word}'; the nearest is '{nearest}'"),
                None => format!("there is no key '{word}'; the keys are {}", keys.join(", ")),
            }
        })
}

/// The value, without its quotes and its comment.
fn unquoted(text: &[u8]) -> Parsed<&[u8]> {
    let [quote @ (b'"' | b'\''), rest @ ..] = text else {
        let begins_comment =
            |&at: &usize| text[at] == b'#' && text[..at].last().is_none_or(is_white_space);
        return Ok(trim(
            &text[..(0..text.len()).find(begins_comment).unwrap_or(text.len())],
        ));
    };
    let mut sides = rest.splitn(2, |byte| byte == quote).map(trim);
    match (sides.next(), sides.next()) {
        (Some(value), Some([] | [b'#', ..])) => Ok(value),
        (_, Some(_)) => Err("in one pair of quotes or none, with only a comment after it".into()),
        (_, None) => Err("closed with the quote that opens it".into()),
    }
}

#[cfg(any(test, fuzzing))]
impl Settings {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut settings = Self::default();
        let file =
            TextFile::decode(crate::text_file::Source::Stdin, bytes.into())?.with_plain_blanks();
        apply(&file, ConfKind::Service, &mut settings)?
            .check_consistency(&settings)
            .map(|()| settings)
    }
}
