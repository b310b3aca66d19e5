//! A rough reading of a shell script, for advice. It runs nothing, and knows when it does not know.

use std::iter::Peekable;
use std::os::fd::BorrowedFd;

use super::reading::read_file;
use crate::collections::Map;
use crate::text::places_of;
use crate::text_file::TextFile;

type Bytes<'a> = Peekable<std::iter::Copied<std::slice::Iter<'a, u8>>>;

/// A longer word counts as unknown, since one that is doubled on each line would fill any memory.
const LONGEST_WORD: usize = 4096;

/// `None` where it depends on something unknown.
pub(crate) type Word = Option<Vec<u8>>;

pub(crate) struct Script {
    /// Without comment lines.
    text: Vec<u8>,
    /// It names a shell of the Bourne family in its `#!` line.
    pub is_shell: bool,
    /// The program that its `#!` line has `env` look for.
    pub sought_interpreter: Option<Vec<u8>>,
}

/// What a script does if every line of it is run.
#[derive(Default)]
pub(crate) struct Reading {
    /// Without their assignments and redirections.
    pub commands: Vec<Vec<Word>>,
    pub variables: Map<Vec<u8>, Word>,
    /// Comments, and what stands in single quotes.
    inert: Vec<u8>,
}

impl Script {
    /// `None` if it is not a text of moderate size.
    pub fn read(directory: BorrowedFd, path: &str) -> Option<Self> {
        Self::of(&read_file(directory, path).ok()??)
    }

    pub fn of(file: &TextFile) -> Option<Self> {
        let shebang = file.lines().next()?.ok()?.text.strip_prefix(b"#!").unwrap_or_default();
        let shells = [&b"sh"[..], b"ash", b"bash", b"dash", b"ksh", b"mksh", b"zsh"];
        let is_shell = shebang.split(|byte| b"/ \t".contains(byte)).any(|word| shells.contains(&word));
        let mut words = shebang.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let sought_interpreter = (words.next().filter(|word| word.ends_with(b"/env")))
            .and(words.next().filter(|word| !word.starts_with(b"-")).map(<[u8]>::to_vec));
        let lines =
            file.entries().map(|line| line.map(|line| line.text)).collect::<Result<Vec<_>, _>>().ok()?;
        Some(Self {
            text: lines.iter().flat_map(|line| [line, &b"\n"[..]]).flatten().copied().collect(),
            is_shell,
            sought_interpreter,
        })
    }

    /// Whether it might look at its first argument, or pass that on to a file that does.
    pub fn may_use_first_argument(&self) -> bool {
        let reading = self.run(&[]);
        let uses = |sign| places_of(sign, &self.text).count() > places_of(sign, &reading.inert).count();
        ["$1", "${1", "$@", "${@", "$*", "${*", "$#", "PERP_SVSECS"].into_iter().any(uses)
            || reading.runs_unseen_lines()
    }

    pub fn run(&self, variables: &[(&str, &[u8])]) -> Reading {
        let variables =
            variables.iter().map(|(name, value)| (name.as_bytes().to_vec(), Some(value.to_vec())));
        let mut reading = Reading { variables: variables.collect(), ..Reading::default() };
        let mut documents = Vec::new();
        let (bytes, mut command) = (&mut self.text.iter().copied().peekable(), Vec::new());
        while let Some(&byte) = bytes.peek() {
            match byte {
                b'#' => reading.inert.extend(std::iter::from_fn(|| bytes.next_if(|&byte| byte != b'\n'))),
                b' ' | b'\t' => drop(bytes.next()),
                b'\n' | b';' | b'&' | b'|' | b'(' | b')' => {
                    bytes.next();
                    reading.commands.extend(Some(std::mem::take(&mut command)).filter(|it| !it.is_empty()));
                    if byte == b'\n' {
                        documents.drain(..).for_each(|end: Vec<u8>| skip_document(bytes, &end));
                    }
                }
                b'<' | b'>' => {
                    let operator: Vec<_> =
                        std::iter::from_fn(|| bytes.next_if(|byte| b"<>&".contains(byte))).collect();
                    let is_document = operator == b"<<";
                    bytes.next_if(|&byte| is_document && byte == b'-');
                    while bytes.next_if_eq(&b' ').is_some() {}
                    documents.extend(reading.word(bytes).filter(|_| is_document));
                }
                _ => {
                    let name: Vec<_> = bytes.clone().take_while(is_name_byte).collect();
                    match bytes.clone().nth(name.len()) {
                        Some(b'=') if command.is_empty() && !name.is_empty() => {
                            bytes.nth(name.len());
                            let value = reading.word(bytes);
                            reading.variables.insert(name, value);
                        }
                        Some(b'<' | b'>') if name.iter().all(u8::is_ascii_digit) => {
                            _ = bytes.nth(name.len().saturating_sub(1))
                        }
                        _ => command
                            .extend(Some(reading.word(bytes)).filter(|word| !is_passed_over(word, &command))),
                    }
                }
            }
        }
        reading
    }
}

fn skip_document(bytes: &mut Bytes, end: &[u8]) {
    while bytes.peek().is_some()
        && bytes.take_while(|&byte| byte != b'\n').collect::<Vec<_>>().trim_ascii() != end
    {}
}

fn is_name_byte(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

/// A continued line's empty word, or a word of the shell's own that a command follows.
fn is_passed_over(word: &Word, command: &[Word]) -> bool {
    let leaders = [&b"then"[..], b"else", b"do", b"{", b"export"];
    word.as_deref().is_some_and(|word| word.is_empty() || (command.is_empty() && leaders.contains(&word)))
}

impl Reading {
    /// Whether it takes in another file or evaluates text, which may do anything.
    pub fn runs_unseen_lines(&self) -> bool {
        let verbs = [&b"."[..], b"source", b"eval"];
        self.commands
            .iter()
            .any(|command| matches!(command.first(), Some(Some(word)) if verbs.contains(&&word[..])))
    }

    fn word(&mut self, bytes: &mut Bytes) -> Word {
        let (mut word, mut is_known, mut quote) = (Vec::new(), true, None);
        while let Some(byte) = bytes.next_if(|byte| quote.is_some() || !b" \t\n;&|()<>".contains(byte)) {
            match (byte, quote) {
                (b'\'' | b'"', None) => quote = Some(byte),
                (_, Some(open)) if byte == open => quote = None,
                (_, Some(b'\'')) => {
                    word.push(byte);
                    self.inert.push(byte);
                }
                (b'\\', _) => word.extend(bytes.next().filter(|&byte| byte != b'\n')),
                (b'$', _) => match self.expansion(bytes) {
                    Some(value) if word.len() + value.len() <= LONGEST_WORD => word.extend(value),
                    _ => is_known = false,
                },
                (b'`', _) => is_known = false,
                _ => word.push(byte),
            }
        }
        self.inert.push(b' ');
        is_known.then_some(word)
    }

    /// What follows a `$`.
    fn expansion(&self, bytes: &mut Bytes) -> Word {
        let name: Vec<_> = match bytes.next()? {
            b'{' => bytes.take_while(|&byte| byte != b'}').collect(),
            b'(' => {
                let mut depth = 1;
                bytes.find(|byte| {
                    depth += i32::from(*byte == b'(') - i32::from(*byte == b')');
                    depth == 0
                });
                return None;
            }
            digit @ b'0'..=b'9' => vec![digit],
            first => {
                std::iter::once(first).chain(std::iter::from_fn(|| bytes.next_if(is_name_byte))).collect()
            }
        };
        let (name, rest) = name.split_at(name.iter().take_while(|byte| is_name_byte(byte)).count());
        let fallback = rest.strip_prefix(b":-").or(rest.strip_prefix(b"-"));
        match (self.variables.get(name), fallback) {
            (Some(value), _) if rest.is_empty() || fallback.is_some() => value.clone(),
            (None, Some(fallback)) if !fallback.contains(&b'$') => Some(fallback.to_vec()),
            _ => None,
        }
    }
}
