//! The parsers of the values in `service.conf`.

use std::ffi::OsStr;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::rc::Rc;
use std::time::Duration;

use super::settings::{Address, Delay, Limit, Ready, Restart};
use crate::base;
use crate::collections::Set;
use crate::sys::process::SignalNumber;
use crate::text::duration::{self, HumanDuration, MAX_DURATION};
use crate::text::{decimal, escaped};
use crate::text_file::{is_white_space, trim};

const MAX_COUNT: u32 = 10_000;
const MAX_ADDRESSES: usize = 256;

/// The usual limit of 1024 open files allows no higher descriptor number.
const MAX_DESCRIPTOR: RawFd = 1023;

/// An error message quotes no more than this many bytes of the invalid text.
const MAX_EXCERPT_LEN: usize = 80;

/// A parsed value, or a text that says what was expected. The text completes "KEY must be".
pub(super) type Parsed<T> = Result<T, String>;

/// Returns a key or a keyword in its standard spelling: in lower case, and with `-` for `_`.
pub(super) fn normalized(word: &[u8]) -> String {
    String::from_utf8_lossy(word)
        .to_ascii_lowercase()
        .replace('_', "-")
}

/// Returns as much of `text` as an error message quotes.
pub(super) fn excerpt(text: &[u8]) -> &OsStr {
    OsStr::from_bytes(text.get(..MAX_EXCERPT_LEN).unwrap_or(text))
}

/// Builds the error for a `text` that is not what `description` describes.
fn expected(description: impl std::fmt::Display, text: &[u8]) -> String {
    if text.is_empty() {
        format!("{description}, but is empty")
    } else {
        format!("{description}, not '{}'", escaped(excerpt(text)))
    }
}

pub(super) fn keyword<T: Copy>(text: &[u8], choices: &[(&str, T)]) -> Parsed<T> {
    let word = normalized(text);
    for &(name, value) in choices {
        if name == word {
            return Ok(value);
        }
    }
    let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
    Err(expected(format_args!("one of {}", names.join(", ")), text))
}

pub(super) fn yes_or_no(text: &[u8]) -> Parsed<bool> {
    match &*normalized(text) {
        "yes" | "true" | "on" | "1" => Ok(true),
        "no" | "false" | "off" | "0" => Ok(false),
        _ => Err(expected("yes or no", text)),
    }
}

/// Accepts `none` or whatever `parse` accepts. With `none`, a service undoes a default.
/// `infinity` is systemd's word for the same.
pub(super) fn or_none<T>(text: &[u8], parse: fn(&[u8]) -> Parsed<T>) -> Parsed<Option<T>> {
    if normalized(text) == "none" || is_infinity(text) {
        return Ok(None);
    }
    match parse(text) {
        Ok(value) => Ok(Some(value)),
        Err(description) => Err(format!("none or {description}")),
    }
}

fn is_infinity(text: &[u8]) -> bool {
    text.eq_ignore_ascii_case(b"infinity")
}

/// Parses a timeout that cannot be turned off, for which `infinity` means the longest duration.
pub(super) fn mandatory_timeout(text: &[u8]) -> Parsed<Duration> {
    if is_infinity(text) {
        return Ok(MAX_DURATION);
    }
    positive_time_span(text)
}

pub(super) fn restart(text: &[u8]) -> Parsed<Restart> {
    // `no` is the word that systemd and Docker use.
    if text.eq_ignore_ascii_case(b"no") {
        return Ok(Restart::Never);
    }
    let choices = [
        ("always", Restart::Always),
        ("on-failure", Restart::OnFailure),
        ("never", Restart::Never),
    ];
    keyword(text, &choices)
}

pub(super) fn time_span(text: &[u8]) -> Parsed<Duration> {
    duration::parse(&normalized(text)).ok_or_else(|| {
        expected(
            format_args!(
                "a duration such as 500ms, 1.5s or 2m, up to {}",
                HumanDuration(MAX_DURATION)
            ),
            text,
        )
    })
}

pub(super) fn positive_time_span(text: &[u8]) -> Parsed<Duration> {
    let span = time_span(text)?;
    if span.as_millis() == 0 {
        return Err(expected("a duration of at least 1ms", text));
    }
    Ok(span)
}

pub(super) fn count(text: &[u8]) -> Parsed<u32> {
    match decimal(OsStr::from_bytes(trim(text))) {
        Some(count @ 1..=MAX_COUNT) => Ok(count),
        _ => Err(expected(
            format_args!("a number from 1 to {MAX_COUNT}"),
            text,
        )),
    }
}

pub(super) fn descriptor(text: &[u8]) -> Parsed<RawFd> {
    match decimal(OsStr::from_bytes(trim(text))) {
        Some(fd @ 1..=MAX_DESCRIPTOR) => Ok(fd),
        _ => Err(expected(
            format_args!("a descriptor from 1 to {MAX_DESCRIPTOR}"),
            text,
        )),
    }
}

pub(super) fn ready(text: &[u8]) -> Parsed<Ready> {
    match &*normalized(text) {
        "started" => Ok(Ready::Started),
        "notify" => Ok(Ready::Notify),
        "check" => Ok(Ready::Check),
        "exit" => Ok(Ready::Exit),
        word => match word.strip_prefix("fd:") {
            Some(number) => descriptor(number.as_bytes())
                .map(Ready::Descriptor)
                .map_err(|description| format!("fd: and {description}")),
            None => Err(expected("one of started, notify, fd:N, check, exit", text)),
        },
    }
}

/// Parses a range such as `1s..30s`. A single duration is both ends of the range.
pub(super) fn delay(text: &[u8]) -> Parsed<Delay> {
    let word = normalized(text);
    if word.contains("...") {
        return Err(expected("a duration, or two with '..' between them", text));
    }
    let (first, second) = word.split_once("..").unwrap_or((&word, &word));
    let min = time_span(first.as_bytes())?;
    let max = time_span(second.as_bytes())?;
    if min > max {
        return Err(expected("a range whose first end is the smaller", text));
    }
    Ok(Delay { min, max })
}

/// Parses a restart limit such as `5/1m`.
pub(super) fn limit(text: &[u8]) -> Parsed<Limit> {
    let word = normalized(text);
    if let Some((starts, window)) = word.split_once('/')
        && let Ok(count) = count(starts.as_bytes())
        && let Ok(window) = positive_time_span(window.as_bytes())
    {
        return Ok(Limit { count, window });
    }
    Err(expected(
        format_args!("COUNT/DURATION, such as 5/1m, with a count up to {MAX_COUNT}"),
        text,
    ))
}

pub(super) fn signal(text: &[u8]) -> Parsed<SignalNumber> {
    SignalNumber::named(&normalized(text))
        .ok_or_else(|| expected("a signal's name or number", text))
}

/// Parses service names that are separated by white space or commas, and drops repeated ones.
pub(super) fn names(text: &[u8]) -> Parsed<Vec<Rc<OsStr>>> {
    let mut names = Vec::new();
    let mut seen = Set::default();
    for word in text.split(|byte| is_white_space(byte) || *byte == b',') {
        if word.is_empty() {
            continue;
        }
        // A shell's tab completion ends a directory's name with a slash.
        let word = word.strip_suffix(b"/").unwrap_or(word);
        if !seen.insert(word) {
            continue;
        }
        let name = OsStr::from_bytes(word);
        if word.is_empty() || word.contains(&b'/') || base::is_hidden(name) {
            return Err(expected("names of services in the base", word));
        }
        names.push(name.into());
    }
    Ok(names)
}

/// Parses the addresses of `listen`, which are separated by white space.
pub(super) fn addresses(text: &[u8]) -> Parsed<Vec<Address>> {
    let mut all = Vec::new();
    for word in text.split(is_white_space).filter(|word| !word.is_empty()) {
        let next = address(word).ok_or_else(|| {
            expected(
                "tcp:ADDR:PORT, udp:ADDR:PORT or unix:PATH, where ADDR is like 127.0.0.1 or [::1]",
                word,
            )
        })?;
        if all.contains(&next) {
            return Err(format!("different addresses, but has {next} twice"));
        }
        if all.len() == MAX_ADDRESSES {
            return Err(format!("at most {MAX_ADDRESSES} addresses"));
        }
        all.push(next);
    }
    Ok(all)
}

fn address(word: &[u8]) -> Option<Address> {
    let mut parts = word.splitn(2, |&byte| byte == b':');
    match (&*normalized(parts.next()?), parts.next()?) {
        ("tcp", text) => internet_address(text).map(Address::Tcp),
        ("udp", text) => internet_address(text).map(Address::Udp),
        ("unix", path @ [_, ..]) => Some(Address::Unix(OsStr::from_bytes(path).into())),
        _ => internet_address(word).map(Address::Tcp),
    }
}

/// Parses `ADDR:PORT`. Host names other than `localhost` are not resolved, because perpd must not
/// wait for a name server.
fn internet_address(text: &[u8]) -> Option<SocketAddr> {
    let text = normalized(text);
    let (host, port) = text.rsplit_once(':')?;
    let host = match host {
        "localhost" => Ipv4Addr::LOCALHOST,
        "*" => Ipv4Addr::UNSPECIFIED,
        _ => return text.parse().ok(),
    };
    let port = decimal(OsStr::new(port))?;
    Some(SocketAddr::new(IpAddr::V4(host), port))
}
