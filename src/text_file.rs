//! Reading the text files that users write, such as `service.conf`, however an editor saved them.
//!
//! A file may have a byte order mark, may be UTF-16, and may end its lines with LF, CRLF or CR.

use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;

use crate::error::OsError;
use crate::sys::descriptors::{STDIN, is_ready};
use crate::text::{escaped, positions_of};

/// The default limit on a file's size. The limit is well above what the kernel accepts as a
/// program's arguments and environment, and is soon reached on an endless file.
const MAX_FILE_LEN: u64 = 16 << 20;

/// Where text comes from.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Stdin,
    Path(&'a Path),
}

impl<'a> Source<'a> {
    /// Interprets an operand as a path, or as stdin if it is `-`.
    pub fn from_operand(operand: &'a OsStr) -> Self {
        if operand == "-" {
            Self::Stdin
        } else {
            Self::Path(Path::new(operand))
        }
    }

    /// An error that says why this source cannot be read, with no `errno`.
    pub fn unreadable(self, cause: impl fmt::Display) -> TextFileError {
        TextFileError(format!("cannot read {self}: {cause}"), None)
    }

    /// The error for a system call that failed on this source.
    pub fn failed(self, cause: impl Into<OsError>) -> TextFileError {
        let cause = cause.into();
        TextFileError(self.unreadable(cause).0, Some(cause.errno()))
    }
}

impl fmt::Display for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("stdin"),
            Self::Path(path) => escaped(path).fmt(f),
        }
    }
}

/// Why a file cannot be read or parsed. The first field is the message, with the file's name and
/// any line number. The second is the `errno`, if a system call failed.
#[derive(Debug)]
pub(crate) struct TextFileError(String, pub Option<Errno>);

impl fmt::Display for TextFileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A file's content, with no byte order mark, and converted if it was UTF-16.
pub(crate) struct TextFile<'a> {
    source: Source<'a>,
    content: Vec<u8>,
}

/// A line without its leading and trailing white space. The text holds no NUL.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    pub text: &'a [u8],
    /// The line number, starting at 1.
    pub number: usize,
    source: Source<'a>,
}

impl<'a> TextFile<'a> {
    pub fn read(source: Source<'a>) -> Result<Self, TextFileError> {
        match source {
            Source::Stdin => Self::from_open(source, STDIN, MAX_FILE_LEN),
            Source::Path(path) => {
                let file = File::open(path).map_err(|error| source.failed(error))?;
                Self::from_open(source, file, MAX_FILE_LEN)
            }
        }
    }

    /// Reads a file that is already open, and fails if it is longer than `max_len`. The error
    /// message needs `max_len` to be a whole number of KiB.
    pub fn from_open(
        source: Source<'a>,
        file: impl AsFd,
        max_len: u64,
    ) -> Result<Self, TextFileError> {
        let mut content = Vec::new();
        let len = BlockingReader(file.as_fd())
            .take(max_len + 1)
            .read_to_end(&mut content)
            .map_err(|error| source.failed(error))?;
        if len as u64 > max_len {
            let limit = if max_len < 1 << 20 {
                format!("{} KiB", max_len >> 10)
            } else {
                format!("{} MiB", max_len >> 20)
            };
            return Err(source.unreadable(format_args!("it is larger than {limit}")));
        }
        Self::decode(source, content)
    }

    /// Removes a byte order mark from `content`, and converts it to UTF-8 if the mark says UTF-16.
    pub fn decode(source: Source<'a>, mut content: Vec<u8>) -> Result<Self, TextFileError> {
        match &content[..] {
            [0xef, 0xbb, 0xbf, ..] => drop(content.drain(..3)),
            [0xff, 0xfe, units @ ..] => content = from_utf16(source, units, u16::from_le_bytes)?,
            [0xfe, 0xff, units @ ..] => content = from_utf16(source, units, u16::from_be_bytes)?,
            _ => {}
        }
        Ok(Self { source, content })
    }

    /// Replaces no-break spaces with ordinary ones. Use this for a format in which a no-break space
    /// can only be a mistake, made by pasting text.
    pub fn replace_no_break_spaces(mut self) -> Self {
        for at in positions_of("\u{a0}", &self.content).collect::<Vec<_>>() {
            self.content[at..at + 2].fill(b' ');
        }
        self
    }

    /// Every line, including empty lines and comments. Even an empty file has one line.
    pub fn lines(&self) -> impl Iterator<Item = Result<Line<'_>, TextFileError>> {
        let ending = if self.content.contains(&b'\n') {
            b'\n'
        } else {
            b'\r'
        };
        self.content
            .split(move |&byte| byte == ending)
            .zip(1..)
            .map(|(text, number)| {
                let line = Line {
                    text: trim(text),
                    source: self.source,
                    number,
                };
                if text.contains(&0) {
                    return Err(
                        line.malformed("there is a NUL byte; if this is UTF-16, save it as UTF-8")
                    );
                }
                Ok(line)
            })
    }

    /// The lines that are neither empty nor comments.
    pub fn entries(&self) -> impl Iterator<Item = Result<Line<'_>, TextFileError>> {
        self.lines().filter(|line| match line {
            Ok(line) => !line.text.is_empty() && !line.text.starts_with(b"#"),
            Err(_) => true,
        })
    }
}

impl<'a> Line<'a> {
    /// Splits the line at its first `=` into a trimmed name and value. Without an `=`, the whole
    /// line is the name.
    pub fn assignment(&self) -> (&'a [u8], Option<&'a [u8]>) {
        let mut sides = self.text.splitn(2, |&byte| byte == b'=').map(trim);
        (sides.next().unwrap_or_default(), sides.next())
    }

    /// An error about this line.
    pub fn malformed(&self, cause: impl fmt::Display) -> TextFileError {
        TextFileError(format!("{self}: {cause}"), None)
    }
}

/// Displays the file's name and the line number, and not the line's text.
impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, line {}", self.source, self.number)
    }
}

pub(crate) fn is_white_space(byte: &u8) -> bool {
    // The standard library's set lacks the vertical tab.
    byte.is_ascii_whitespace() || *byte == 0x0b
}

pub(crate) fn trim(mut text: &[u8]) -> &[u8] {
    while let [first, rest @ ..] = text
        && is_white_space(first)
    {
        text = rest;
    }
    while let [rest @ .., last] = text
        && is_white_space(last)
    {
        text = rest;
    }
    text
}

/// Converts UTF-16 to UTF-8. `unit` reads one code unit in the file's byte order.
fn from_utf16(
    source: Source,
    bytes: &[u8],
    unit: fn([u8; 2]) -> u16,
) -> Result<Vec<u8>, TextFileError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(invalid_utf16(source, &text)),
        }
    }
    if !odd_byte.is_empty() {
        return Err(invalid_utf16(source, &text));
    }
    Ok(text.into_bytes())
}

/// The error for invalid UTF-16 that follows `valid_text`.
fn invalid_utf16(source: Source, valid_text: &str) -> TextFileError {
    let ending = if valid_text.contains('\n') {
        '\n'
    } else {
        '\r'
    };
    let line = Line {
        text: &[],
        source,
        number: valid_text.split(ending).count(),
    };
    line.malformed("the file begins as UTF-16, but this line is not valid UTF-16")
}

/// A reader that waits for input even if another process has made the descriptor non-blocking.
struct BlockingReader<'a>(BorrowedFd<'a>);

impl Read for BlockingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match nix::unistd::read(self.0, buffer) {
                Err(Errno::EAGAIN) => is_ready(self.0, PollFlags::POLLIN, Duration::MAX)?,
                result => return Ok(result?),
            };
        }
    }
}
