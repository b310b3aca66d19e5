//! Expands words as the shell does: substitutes variables, and splits the result into *fields*,
//! which become a command's arguments.

use super::ExpandedWord;
use super::words::{Cursor, Part, PartKind, RawWord, is_name_byte};
use crate::collections::Map;
use crate::text::positions_of;

/// A longer word counts as unknown, because a value that is doubled on each line of a script would
/// exhaust the memory.
const MAX_WORD_LEN: usize = 4096;

const DEFAULT_IFS: &[u8] = b" \t\n";

/// The shell's variables at one point in a script.
#[derive(Clone, Default)]
pub(super) struct Variables {
    /// The variables that have been set. The value `None` means that the content is unknown.
    pub values: Map<Vec<u8>, ExpandedWord>,
    /// True if code that could not be analysed has run, and may have set any variable.
    pub has_unseen_changes: bool,
}

impl Variables {
    pub fn get(&self, name: &[u8]) -> ExpandedWord {
        self.values.get(name)?.clone()
    }

    pub fn set(&mut self, name: &[u8], value: ExpandedWord) {
        self.values.insert(name.to_vec(), value);
    }

    /// Expands a word without splitting it, as in an assignment.
    pub fn value_of(&mut self, parts: &[Part]) -> ExpandedWord {
        let mut value = Some(Vec::new());
        for part in parts {
            value = match (value, self.part_value(part)) {
                (Some(start), Some(text)) if start.len() + text.len() <= MAX_WORD_LEN => {
                    Some([start, text].concat())
                }
                _ => None,
            };
        }
        value
    }

    /// Expands a word and splits it into fields. An unknown field may stand for any number of them.
    pub fn fields_of(&mut self, word: &RawWord) -> Vec<ExpandedWord> {
        let splits_as_usual = match self.values.get(&b"IFS"[..]) {
            Some(separators) => separators.as_deref() == Some(DEFAULT_IFS),
            None => true,
        };
        let mut fields = Vec::new();
        let mut field: Option<Vec<u8>> = None;
        let mut total_len = 0;
        for part in &word.0 {
            let is_split = !part.is_quoted && !matches!(part.kind, PartKind::Text(_));
            let value = self.part_value(part);
            total_len += value.as_ref().map_or(0, Vec::len);
            let Some(text) = value else {
                return ending_in_unknown(fields);
            };
            if total_len > MAX_WORD_LEN
                || (is_split && (!splits_as_usual || has_quoted_operand(part, &text)))
            {
                return ending_in_unknown(fields);
            }
            if part.is_quoted {
                field.get_or_insert_default().extend(text);
                continue;
            }
            for byte in text {
                if is_split && DEFAULT_IFS.contains(&byte) {
                    fields.extend(field.take().map(Some));
                } else if b"*?[{".contains(&byte) && !matches!(word.bare(), Some(b"[" | b"[[")) {
                    return ending_in_unknown(fields);
                } else {
                    field.get_or_insert_default().push(byte);
                }
            }
        }
        fields.extend(field.map(Some));
        fields
    }

    fn part_value(&mut self, part: &Part) -> ExpandedWord {
        match &part.kind {
            PartKind::Text(text) if !part.is_quoted && has_tilde_prefix(text) => None,
            PartKind::Text(text) => Some(text.clone()),
            PartKind::Parameter {
                name,
                operator,
                operand,
            } => self.parameter(name, operator, operand),
            PartKind::Opaque(source) => self.output_of(source),
        }
    }

    /// Expands `$name`, or `${name:-operand}` with that or another operator.
    fn parameter(&mut self, name: &[u8], operator: &[u8], operand: &RawWord) -> ExpandedWord {
        // If the script has a default for a variable, assume that the environment does not set it.
        let is_variable = name
            .first()
            .is_some_and(|&first| first.is_ascii_alphabetic() || first == b'_');
        let is_unset = is_variable && !self.values.contains_key(name) && !self.has_unseen_changes;
        let value = self.get(name);
        let is_missing = is_unset || (operator.starts_with(b":") && value.as_deref() == Some(b""));
        match operator {
            b"" if operand.0.is_empty() => value,
            b":-" | b"-" if is_missing => self.value_of(&operand.0),
            b":=" | b"=" if is_missing => {
                let default = self.value_of(&operand.0);
                self.set(name, default.clone());
                default
            }
            b":-" | b"-" | b":=" | b"=" | b":?" | b"?" => value,
            b":+" if value.as_deref() == Some(b"") => value,
            b":+" if value.is_some() => self.value_of(&operand.0),
            b"%" if operand.bare() == Some(b"/*") => {
                Some(without_last_component(&value?)?.to_vec())
            }
            b"##" if operand.bare() == Some(b"*/") => {
                value?.rsplit(|&byte| byte == b'/').next().map(Vec::from)
            }
            _ => None,
        }
    }

    /// Evaluates the few command substitutions by which scripts find their own directory.
    fn output_of(&self, command: &[u8]) -> ExpandedWord {
        match command.trim_ascii() {
            b"pwd" => self.get(b"PWD"),
            b"dirname $0" | b"dirname \"$0\"" | b"dirname -- \"$0\"" => {
                Some(without_last_component(&self.get(b"0")?)?.to_vec())
            }
            _ => None,
        }
    }
}

/// A word of the form `name=value` or `name+=value`.
pub(super) struct Assignment<'a> {
    pub name: &'a [u8],
    /// The plain text from the `=` or `+=` on.
    start: &'a [u8],
    rest: &'a [Part],
}

impl<'a> Assignment<'a> {
    pub fn parse(word: &'a RawWord) -> Option<Self> {
        let (
            Part {
                kind: PartKind::Text(text),
                is_quoted: false,
            },
            rest,
        ) = word.0.split_first()?
        else {
            return None;
        };
        let mut cursor = Cursor::new(text);
        let name = cursor.take_while(is_name_byte);
        let start = cursor.rest;
        if name.is_empty() || !(cursor.take("=") || cursor.take("+=")) {
            return None;
        }
        Some(Self { name, start, rest })
    }

    /// Returns the value that is assigned. The result of `+=` counts as unknown.
    pub fn value(&self, variables: &mut Variables) -> ExpandedWord {
        let start = self.start.strip_prefix(b"=")?;
        if has_tilde_prefix(start) {
            return None;
        }
        Some([start, &variables.value_of(self.rest)?].concat())
    }
}

fn ending_in_unknown(mut fields: Vec<ExpandedWord>) -> Vec<ExpandedWord> {
    fields.push(None);
    fields
}

/// True for the likes of `${name:-"a b"}`, where the quotes inside decide how the value is split.
fn has_quoted_operand(part: &Part, value: &[u8]) -> bool {
    let PartKind::Parameter { operand, .. } = &part.kind else {
        return false;
    };
    operand.0.iter().any(|part| part.is_quoted) && value.iter().any(u8::is_ascii_whitespace)
}

/// True if a `~` stands for a home directory: at the start, or after a colon as in `PATH`.
fn has_tilde_prefix(text: &[u8]) -> bool {
    text.starts_with(b"~") || positions_of(":~", text).next().is_some()
}

fn without_last_component(path: &[u8]) -> Option<&[u8]> {
    Some(&path[..path.iter().rposition(|&byte| byte == b'/')?])
}

/// True if the word may use the first positional parameter, or all of them.
pub(super) fn uses_first_argument(word: &RawWord) -> bool {
    word.0.iter().any(|part| match &part.kind {
        PartKind::Text(_) => false,
        PartKind::Parameter { name, operand, .. } => {
            matches!(&name[..], b"1" | b"@" | b"*" | b"#") || uses_first_argument(operand)
        }
        PartKind::Opaque(source) => {
            let signs = ["$1", "${1", "$@", "${@", "$*", "${*", "$#"];
            signs
                .into_iter()
                .any(|sign| positions_of(sign, source).next().is_some())
        }
    })
}
