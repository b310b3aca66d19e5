//! Reading options as getopt does: they end at the first operand, and a value may be any word.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::{Failure, Switch};
use crate::text::shown;

/// An option's name, and its value if it takes one.
pub(super) type Given = (&'static str, Option<OsString>);

/// Returns the options in their order, and the operands.
pub(super) fn divide(known: &[Switch], words: Vec<OsString>) -> Result<(Vec<Given>, Vec<OsString>), Failure> {
    #[cfg(feature = "companions")]
    if known.iter().any(|switch| switch.name == super::OWN_GRAMMAR.name)
        && !words.first().is_some_and(|word| ["-h", "-V", "--help", "--version"].iter().any(|it| word == it))
    {
        return Ok((Vec::new(), words));
    }
    let (mut given, mut words) = (Vec::new(), words.into_iter().peekable());
    while let Some(word) = words.next_if(|word| matches!(word.as_bytes(), [b'-', _, ..])) {
        let named = match word.as_bytes() {
            b"--" => break,
            whole @ [b'-', b'-', ..] => vec![long_option(known, whole)?],
            whole => short_options(known, &whole[1..])?,
        };
        for (switch, attached) in named {
            let value = switch.value.map(|_| {
                let value =
                    attached.map(|bytes| OsStr::from_bytes(bytes).to_owned()).or_else(|| words.next());
                value.ok_or_else(|| Failure::usage(format_args!("missing value after {}", shown(&word))))
            });
            given.push((switch.name, value.transpose()?));
        }
    }
    Ok((given, words.collect()))
}

/// An option, and any value that is in the same word.
type Named<'a> = (&'a Switch, Option<&'a [u8]>);

fn long_option<'a>(known: &'a [Switch], word: &'a [u8]) -> Result<Named<'a>, Failure> {
    let mut parts = word.splitn(2, |&byte| byte == b'=');
    let (option, attached) = (parts.next().unwrap_or_default(), parts.next());
    let refuse = |problem| Failure::usage(format_args!("{problem} {}", shown(OsStr::from_bytes(option))));
    let is_named = |switch: &&Switch| switch.long_name().map(str::as_bytes) == option.strip_prefix(b"--");
    match known.iter().find(is_named) {
        None => Err(refuse("unknown option")),
        Some(Switch { value: None, .. }) if attached.is_some() => Err(refuse("no value may be given to")),
        Some(switch) => Ok((switch, attached)),
    }
}

fn short_options<'a>(known: &'a [Switch], mut letters: &'a [u8]) -> Result<Vec<Named<'a>>, Failure> {
    let mut named = Vec::new();
    while let [letter, rest @ ..] = letters {
        let Some(switch) = known.iter().find(|switch| switch.letter == Some((*letter).into())) else {
            let first = letters.utf8_chunks().next().and_then(|chunk| chunk.valid().chars().next());
            let unknown = OsStr::from_bytes(&letters[..first.map_or(1, char::len_utf8)]);
            return Err(Failure::usage(format_args!("unknown option -{}", shown(unknown))));
        };
        let takes_rest = switch.value.is_some() && !rest.is_empty();
        named.push((switch, takes_rest.then_some(rest)));
        letters = if takes_rest { &[] } else { rest };
    }
    Ok(named)
}
