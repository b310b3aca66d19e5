//! The values of `service.conf`. An error says what was expected.

use std::ffi::OsStr;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::rc::Rc;
use std::time::Duration;

use super::settings::{Address, Delay, Limit, Ready};
use crate::base;
use crate::collections::Set;
use crate::sys::process::SignalNumber;
use crate::text::duration::{self, HumanDuration, LONGEST};
use crate::text::{decimal, escaped};
use crate::text_file::{is_white_space, trim};

const MAX_COUNT: u32 = 10_000;
const MAX_ADDRESSES: usize = 256;

/// The usual limit on descriptors allows no higher one.
const MAX_DESCRIPTOR: RawFd = 1023;

/// The error completes "KEY must be".
pub(super) type Parsed<T> = Result<T, String>;

/// A key or a keyword in its one spelling.
pub(super) fn normalized(word: &[u8]) -> String {
    String::from_utf8_lossy(word)
        .to_ascii_lowercase()
        .replace('_', "-")
}

fn expected(expected: impl std::fmt::Display, text: &[u8]) -> String {
    match text {
        [] => format!("{expected}, but is empty"),
        _ => format!(
            "{expected}, not '{}'",
            escaped(OsStr::from_bytes(text.get(..80).unwrap_or(text)))
        ),
    }
}

pub(super) fn keyword<T: Copy>(text: &[u8], choices: &[(&str, T)]) -> Parsed<T> {
    let word = normalized(text);
    choices
        .iter()
        .find(|(name, _)| *name == word)
        .map(|&(_, value)| value)
        .ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            expected(format_args!("one of {}", names.join(", ")), text)
        })
}

pub(super) fn yes_or_no(text: &[u8]) -> Parsed<bool> {
    match &*normalized(text) {
        "yes" | "true" | "on" | "1" => Ok(true),
        "no" | "false" | "off" | "0" => Ok(false),
        _ => Err(expected("yes or no", text)),
    }
}

/// `none` takes back what the defaults have set.
pub(super) fn or_none<T>(text: &[u8], parse: fn(&[u8]) -> Parsed<T>) -> Parsed<Option<T>> {
    if normalized(text) == "none" {
        Ok(None)
    } else {
        parse(text).map(Some).map_err(|it| format!("none or {it}"))
    }
}

pub(super) fn time_span(text: &[u8]) -> Parsed<Duration> {
    duration::parse(&normalized(text)).ok_or_else(|| {
        expected(
            format_args!(
                "a duration such as 500ms, 1.5s or 2m, up to {}",
                HumanDuration(LONGEST)
            ),
            text,
        )
    })
}

pub(super) fn positive_time_span(text: &[u8]) -> Parsed<Duration> {
    Some(time_span(text)?)
        .filter(|time_span| time_span.as_millis() > 0)
        .ok_or_else(|| expected("a duration of at least 1ms", text))
}

pub(super) fn count(text: &[u8]) -> Parsed<u32> {
    decimal(OsStr::from_bytes(trim(text)))
        .filter(|count| (1..=MAX_COUNT).contains(count))
        .ok_or_else(|| expected(format_args!("a number from 1 to {MAX_COUNT}"), text))
}

pub(super) fn descriptor(text: &[u8]) -> Parsed<RawFd> {
    decimal(OsStr::from_bytes(trim(text)))
        .filter(|fd| (1..=MAX_DESCRIPTOR).contains(fd))
        .ok_or_else(|| {
            expected(
                format_args!("a descriptor from 1 to {MAX_DESCRIPTOR}"),
                text,
            )
        })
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
                .map_err(|it| format!("fd: and {it}")),
            None => Err(expected("one of started, notify, fd:N, check, exit", text)),
        },
    }
}

pub(super) fn delay(text: &[u8]) -> Parsed<Delay> {
    let word = normalized(text);
    let (least, most) = word.split_once("..").unwrap_or((&word, &word));
    if word.contains("...") {
        return Err(expected("a duration, or two with '..' between them", text));
    }
    match (time_span(least.as_bytes())?, time_span(most.as_bytes())?) {
        (least, most) if least <= most => Ok(Delay { least, most }),
        _ => Err(expected("a range whose first end is the smaller", text)),
    }
}

pub(super) fn limit(text: &[u8]) -> Parsed<Limit> {
    let word = normalized(text);
    let parse = |(starts, window): (&str, &str)| {
        Some(Limit {
            count: count(starts.as_bytes()).ok()?,
            window: positive_time_span(window.as_bytes()).ok()?,
        })
    };
    word.split_once('/').and_then(parse).ok_or_else(|| {
        expected(
            format_args!("COUNT/DURATION, such as 5/1m, with a count up to {MAX_COUNT}"),
            text,
        )
    })
}

pub(super) fn signal(text: &[u8]) -> Parsed<SignalNumber> {
    SignalNumber::named(&normalized(text)).ok_or_else(|| expected("a signal's name or number", text))
}

pub(super) fn names(text: &[u8]) -> Parsed<Vec<Rc<OsStr>>> {
    let mut seen = Set::default();
    let words = text
        .split(|byte| is_white_space(byte) || *byte == b',')
        .filter(|word| !word.is_empty());
    // A shell completes a directory's name with a slash.
    let words = words
        .map(|word| word.strip_suffix(b"/").unwrap_or(word))
        .filter(|&word| seen.insert(word));
    words
        .map(|word| match OsStr::from_bytes(word) {
            name if word.is_empty() || word.contains(&b'/') || base::is_hidden(name) => {
                Err(expected("names of services in the base", word))
            }
            name => Ok(name.into()),
        })
        .collect()
}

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
        _ => None,
    }
}

/// No name is looked up, since perpd must not wait for a name server.
fn internet_address(text: &[u8]) -> Option<SocketAddr> {
    let text = normalized(text);
    let (host, port) = text.rsplit_once(':')?;
    let host = match host {
        "localhost" => Ipv4Addr::LOCALHOST,
        "*" => Ipv4Addr::UNSPECIFIED,
        _ => return text.parse().ok(),
    };
    Some(SocketAddr::new(
        IpAddr::V4(host),
        decimal(OsStr::new(port))?,
    ))
}
