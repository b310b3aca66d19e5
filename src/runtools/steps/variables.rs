//! Environment variables from a file or a directory.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::base::visible_names;
use crate::cli::Failure;
use crate::error::Context;
use crate::exec::Environment;
use crate::exec::identity::Account;
use crate::text::escaped;
use crate::text_file::{Source, TextFile, is_white_space};

pub(crate) fn load(environment: &mut Environment, source: Source) -> Result<(), Failure> {
    if let Source::Path(path) = source {
        let found = fs::metadata(path).context(format_args!("cannot read {source}"))?;
        if found.is_dir() {
            return load_directory(environment, path);
        }
        if !found.is_file() {
            return Err(Failure::usage(format_args!(
                "{source} is neither a regular file nor a directory"
            )));
        }
    }
    for line in TextFile::read(source)?.entries() {
        let line = line?;
        let (name, value) = line.assignment();
        if name.iter().any(is_white_space) {
            // The line is not quoted, since it may hold a secret.
            return Err(line
                .malformed("there is white space in the name; write NAME=value, with no 'export'")
                .into());
        }
        if !name.is_empty() {
            environment.change(name, value.map(unescape));
        }
    }
    Ok(())
}

fn load_directory(environment: &mut Environment, directory: &Path) -> Result<(), Failure> {
    for name in
        &visible_names(directory).context(format_args!("cannot read {}", escaped(directory)))?
    {
        load_entry(environment, name, &directory.join(name))?;
    }
    Ok(())
}

fn load_entry(environment: &mut Environment, name: &OsStr, path: &Path) -> Result<(), Failure> {
    if name.as_bytes().contains(&b'=') {
        return Err(Failure::fatal(format_args!(
            "{}: a variable's name cannot contain '='",
            escaped(path)
        )));
    }
    let file = TextFile::read(Source::Path(path))?;
    let first_line = file.lines().next().transpose()?;
    // An empty file, or an empty first line, unsets the variable.
    let value = match first_line {
        Some(line) if !line.text.is_empty() => Some(unescape(line.text)),
        _ => None,
    };
    environment.change(name.as_bytes(), value);
    Ok(())
}

/// Decodes the escapes `\n`, `\t`, `\_` (a space) and `\\`.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut value = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return value,
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'_', rest @ ..] => (b' ', rest),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        value.push(byte);
        text = rest;
    }
}

pub(crate) fn set_uid_and_gid(environment: &mut Environment, account: &Account) {
    environment.change(b"UID", Some(account.uid.to_string().into_bytes()));
    environment.change(b"GID", Some(account.gid.to_string().into_bytes()));
}
