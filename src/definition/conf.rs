//! The keys of `service.conf`, and the parser of its `key = value` lines.
//!
//! service.conf(5) documents every key, and `CONTRIBUTING.md` lists the steps for adding one.

use super::settings::{CheckInterval, KillScope, NotifyAddress, Ready, Settings};
use super::values::{self, Parsed, or_none, positive_time_span, time_span};
use crate::text::{escaped, nearest};
use crate::text_file::{Line, TextFile, TextFileError, is_white_space, trim};

/// Which of the two kinds of `service.conf` a file is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConfKind {
    /// The file in a service directory.
    Service,
    /// `.default/service.conf`, which applies to every service in the base.
    Defaults,
}

pub(super) const READY: &str = "ready";
pub(super) const CHECK_INTERVAL: &str = "check-interval";
pub(super) const STOP_SIGNAL: &str = "stop-signal";
pub(super) const STOP_TIMEOUT: &str = "stop-timeout";
const LISTEN: &str = "listen";

/// The keys that are not allowed in `.default/service.conf`.
const PER_SERVICE_KEYS: [&str; 3] = ["needs", LISTEN, "essential"];

/// Parses the value of one key, and stores it in the settings.
type Assign = fn(&mut Settings, &[u8]) -> Parsed<()>;

/// Every key, in the order in which an error message lists them.
const KEYS: [(&str, Assign); 18] = [
    ("needs", |settings, text| {
        settings.needs = values::names(text)?;
        Ok(())
    }),
    (READY, |settings, text| {
        settings.ready = values::ready(text)?;
        Ok(())
    }),
    ("ready-timeout", |settings, text| {
        settings.ready_timeout = or_none(text, positive_time_span)?;
        Ok(())
    }),
    ("notify-socket", |settings, text| {
        let choices = [
            ("abstract", NotifyAddress::Abstract),
            ("path", NotifyAddress::Path),
        ];
        settings.notify_socket = values::keyword(text, &choices)?;
        Ok(())
    }),
    (CHECK_INTERVAL, |settings, text| {
        settings.check_interval = match or_none(text, positive_time_span)? {
            Some(interval) => CheckInterval::Every(interval),
            None => CheckInterval::Never,
        };
        Ok(())
    }),
    ("check-timeout", |settings, text| {
        settings.check_timeout = values::mandatory_timeout(text)?;
        Ok(())
    }),
    ("check-failures", |settings, text| {
        settings.check_failures = values::count(text)?;
        Ok(())
    }),
    ("watchdog", |settings, text| {
        settings.watchdog = or_none(text, positive_time_span)?;
        Ok(())
    }),
    ("restart", |settings, text| {
        settings.restart = Some(values::restart(text)?);
        Ok(())
    }),
    ("restart-delay", |settings, text| {
        settings.restart_delay = values::delay(text)?;
        Ok(())
    }),
    ("restart-limit", |settings, text| {
        settings.restart_limit = or_none(text, values::limit)?;
        Ok(())
    }),
    (STOP_SIGNAL, |settings, text| {
        settings.stop_signal = values::signal(text)?;
        Ok(())
    }),
    (STOP_TIMEOUT, |settings, text| {
        settings.stop_timeout = or_none(text, time_span)?;
        Ok(())
    }),
    ("reset-timeout", |settings, text| {
        settings.reset_timeout = or_none(text, time_span)?;
        Ok(())
    }),
    ("kill", |settings, text| {
        let choices = [
            ("main", KillScope::Process),
            ("group", KillScope::Group),
            ("tree", KillScope::Tree),
        ];
        settings.kill = values::keyword(text, &choices)?;
        Ok(())
    }),
    ("stderr", |settings, text| {
        settings.logs_stderr = values::keyword(text, &[("inherit", false), ("log", true)])?;
        Ok(())
    }),
    (LISTEN, |settings, text| {
        settings.listen = values::addresses(text)?;
        Ok(())
    }),
    ("essential", |settings, text| {
        settings.essential = values::yes_or_no(text)?;
        Ok(())
    }),
];

/// The keys that a file has set, each with its line.
#[derive(Default)]
pub(super) struct SeenKeys<'a>(Vec<(&'static str, Line<'a>)>);

impl<'a> SeenKeys<'a> {
    /// Returns the line that set `key`, if one did.
    pub fn line(&self, key: &str) -> Option<&Line<'a>> {
        self.0
            .iter()
            .find(|(name, _)| *name == key)
            .map(|(_, line)| line)
    }

    /// Rejects settings that conflict with each other. Call this after every source of settings has
    /// been applied, because the readiness descriptor may come from another file.
    pub fn check_consistency(&self, settings: &Settings) -> Result<(), TextFileError> {
        let sockets = settings.listen_descriptors();
        if let Ready::Descriptor(fd) = settings.ready
            && sockets.contains(&fd)
            && let Some(line) = self.line(LISTEN)
        {
            return Err(line.malformed(format_args!(
                "listen takes descriptor {fd}, which is also that of readiness; use ready = fd:{}",
                sockets.end
            )));
        }
        Ok(())
    }
}

/// Overrides `settings` with the lines of `file`, and stops at the first invalid line.
pub(super) fn apply<'a>(
    file: &'a TextFile,
    kind: ConfKind,
    settings: &mut Settings,
) -> Result<SeenKeys<'a>, TextFileError> {
    let mut seen_keys = SeenKeys::default();
    for line in file.entries() {
        let line = line?;
        // People who are used to systemd or supervisord write `;` comments and a section header.
        let content = trim(without_comment(line.text));
        if content.is_empty() || content.eq_ignore_ascii_case(b"[service]") {
            continue;
        }
        if content.starts_with(b"[") {
            return Err(line.malformed("this file has no sections; only [Service] is ignored"));
        }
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

/// Looks `word` up in [`KEYS`]. The error is a message that suggests a key.
fn find_key(word: &[u8]) -> Result<(&'static str, Assign), String> {
    let normalized = values::normalized(word);
    for (key, assign) in KEYS {
        if key == normalized {
            return Ok((key, assign));
        }
    }
    let keys = KEYS.map(|(key, _)| key);
    let word = escaped(values::excerpt(word));
    Err(match nearest(normalized.as_bytes(), keys) {
        Some(nearest) => format!("there is no key '{word}'; the nearest is '{nearest}'"),
        None => format!("there is no key '{word}'; the keys are {}", keys.join(", ")),
    })
}

/// Returns the value in the text after the `=`, without its quotes and its trailing comment.
fn unquoted(text: &[u8]) -> Parsed<&[u8]> {
    let [quote @ (b'"' | b'\''), rest @ ..] = text else {
        return Ok(trim(without_comment(text)));
    };
    let mut sides = rest.splitn(2, |byte| byte == quote).map(trim);
    match (sides.next(), sides.next()) {
        (Some(value), Some([] | [b'#' | b';', ..])) => Ok(value),
        (_, Some(_)) => Err("in one pair of quotes or none, with only a comment after it".into()),
        (_, None) => Err("closed with the quote that opens it".into()),
    }
}

/// Cuts off a trailing comment. A `#` or `;` begins one only at the start or after white space.
fn without_comment(text: &[u8]) -> &[u8] {
    for (index, &byte) in text.iter().enumerate() {
        let before = &text[..index];
        if matches!(byte, b'#' | b';') && before.last().is_none_or(is_white_space) {
            return before;
        }
    }
    text
}

#[cfg(any(test, fuzzing))]
impl Settings {
    /// Parses the text of a service's `service.conf`, on top of the built-in defaults.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TextFileError> {
        let mut settings = Self::default();
        let file = TextFile::decode(crate::text_file::Source::Stdin, bytes.into())?
            .replace_no_break_spaces();
        let seen_keys = apply(&file, ConfKind::Service, &mut settings)?;
        seen_keys.check_consistency(&settings)?;
        Ok(settings)
    }
}
