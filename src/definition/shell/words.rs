//! Reads the words of a shell script, with their quotes and substitutions.

/// Deeper nesting is not followed, so that no script can overflow the stack.
pub(super) const MAX_DEPTH: usize = 32;

/// A word as it is written in the script, before expansion.
#[derive(Default)]
pub(super) struct RawWord(pub Vec<Part>);

/// A piece of a word: a run of text, or one substitution.
pub(super) struct Part {
    pub kind: PartKind,
    /// A quoted part is neither split into fields nor matched against file names.
    pub is_quoted: bool,
}

pub(super) enum PartKind {
    Text(Vec<u8>),
    /// `$name`, or `${name:-operand}` with any such operator.
    Parameter {
        name: Vec<u8>,
        operator: Vec<u8>,
        operand: RawWord,
    },
    /// The source text of a command substitution, of arithmetic, or of anything else that the
    /// analysis does not evaluate.
    Opaque(Vec<u8>),
}

impl RawWord {
    /// Returns the word's text, if the word has no quotes and no substitution.
    pub fn bare(&self) -> Option<&[u8]> {
        match &self.0[..] {
            [
                Part {
                    kind: PartKind::Text(text),
                    is_quoted: false,
                },
            ] => Some(text),
            _ => None,
        }
    }

    /// Returns `name`, if the word begins with `name=` in plain or quoted text.
    pub fn name_before_equals(&self) -> Option<&[u8]> {
        let PartKind::Text(text) = &self.0.first()?.kind else {
            return None;
        };
        let mut cursor = Cursor::new(text);
        let name = cursor.take_while(is_name_byte);
        if cursor.take("=") { Some(name) } else { None }
    }

    fn push_byte(&mut self, byte: u8, is_quoted: bool) {
        match self.0.last_mut() {
            Some(Part {
                kind: PartKind::Text(text),
                is_quoted: quoted,
            }) if *quoted == is_quoted => text.push(byte),
            _ => self.0.push(Part {
                kind: PartKind::Text(vec![byte]),
                is_quoted,
            }),
        }
    }
}

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// The quotes around a word. Within double quotes an apostrophe is plain text, as in
/// `"${name:-it's}"`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Quoting {
    Bare,
    Double,
}

/// The part of a script that has yet to be read.
pub(super) struct Cursor<'a> {
    pub rest: &'a [u8],
    /// The current level of nesting.
    pub depth: usize,
    /// True if the nesting has exceeded [`MAX_DEPTH`], and the rest of the script has been dropped.
    pub is_too_deep: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self {
            rest: text,
            depth: 0,
            is_too_deep: false,
        }
    }

    pub fn next_byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    /// Consumes `text` if it comes next.
    pub fn take(&mut self, text: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(text.as_bytes()) else {
            return false;
        };
        self.rest = rest;
        true
    }

    pub fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let len = self
            .rest
            .iter()
            .position(|&byte| !belongs(byte))
            .unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    /// Enters a level of nesting, which the caller leaves by lowering `depth`.
    pub fn descend(&mut self) {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            self.rest = b"";
            self.is_too_deep = true;
        }
    }

    pub fn word(&mut self) -> RawWord {
        self.word_until(b" \t\n;&|()<>", Quoting::Bare)
    }

    fn word_until(&mut self, delimiters: &[u8], quoting: Quoting) -> RawWord {
        let mut word = RawWord::default();
        while let Some(&byte) = self.rest.first()
            && !delimiters.contains(&byte)
        {
            self.next_byte();
            match byte {
                b'\'' if quoting == Quoting::Bare => {
                    let text = self.take_while(|byte| byte != b'\'').to_vec();
                    self.next_byte();
                    word.0.push(Part {
                        kind: PartKind::Text(text),
                        is_quoted: true,
                    });
                }
                b'"' => self.double_quoted(&mut word),
                b'\\' => match self.next_byte() {
                    // Lines are trimmed, so it is unknown whether the next one began with a blank
                    // that ended this word.
                    Some(b'\n') if !word.0.is_empty() => word.0.push(Part {
                        kind: PartKind::Opaque(Vec::new()),
                        is_quoted: false,
                    }),
                    Some(b'\n') | None => {}
                    Some(escaped) => word.push_byte(escaped, true),
                },
                b'$' | b'`' => word.0.push(Part {
                    kind: self.substitution(byte, quoting),
                    is_quoted: false,
                }),
                _ => word.push_byte(byte, false),
            }
        }
        word
    }

    fn double_quoted(&mut self, word: &mut RawWord) {
        // Even `""` is a word.
        word.0.push(Part {
            kind: PartKind::Text(Vec::new()),
            is_quoted: true,
        });
        while let Some(byte) = self.next_byte() {
            match (byte, self.rest.first()) {
                (b'"', _) => return,
                (b'\\', Some(b'\n')) => _ = self.next_byte(),
                (b'\\', Some(&escaped @ (b'$' | b'`' | b'"' | b'\\'))) => {
                    self.next_byte();
                    word.push_byte(escaped, true);
                }
                (b'$', Some(b'"' | b'\'')) => word.push_byte(byte, true),
                (b'$' | b'`', _) => word.0.push(Part {
                    kind: self.substitution(byte, Quoting::Double),
                    is_quoted: true,
                }),
                _ => word.push_byte(byte, true),
            }
        }
    }

    /// Reads what follows `opener`, which is `$` or a backquote.
    fn substitution(&mut self, opener: u8, quoting: Quoting) -> PartKind {
        if opener == b'`' {
            return PartKind::Opaque(self.escaped_text_until(b'`').to_vec());
        }
        if self.take("(") {
            return PartKind::Opaque(self.parenthesised().to_vec());
        }
        if self.take("'") {
            self.escaped_text_until(b'\'');
            return PartKind::Opaque(Vec::new());
        }
        let is_braced = self.take("{");
        let name = match self.rest.first() {
            Some(&first) if is_name_byte(first) && (is_braced || !first.is_ascii_digit()) => {
                self.take_while(is_name_byte).to_vec()
            }
            Some(&special @ (b'0'..=b'9' | b'@' | b'*' | b'#' | b'?' | b'$' | b'!' | b'-')) => {
                self.next_byte();
                vec![special]
            }
            _ => Vec::new(),
        };
        if !is_braced {
            return PartKind::Parameter {
                name,
                operator: Vec::new(),
                operand: RawWord::default(),
            };
        }
        let operators = [
            ":-", ":=", ":+", ":?", "-", "=", "+", "?", "##", "#", "%%", "%",
        ];
        let operator = operators
            .into_iter()
            .find(|operator| self.take(operator))
            .unwrap_or_default();
        self.descend();
        let operand = self.word_until(b"}", quoting);
        self.depth -= 1;
        self.next_byte();
        PartKind::Parameter {
            name,
            operator: operator.into(),
            operand,
        }
    }

    fn escaped_text_until(&mut self, closer: u8) -> &'a [u8] {
        let start = self.rest;
        while let Some(byte) = self.next_byte() {
            if byte == closer {
                return &start[..start.len() - self.rest.len() - 1];
            }
            if byte == b'\\' {
                self.next_byte();
            }
        }
        start
    }

    /// Reads the text up to the `)` that matches a `(` that has just been consumed.
    pub fn parenthesised(&mut self) -> &'a [u8] {
        let start = self.rest;
        let mut open = 1_usize;
        self.descend();
        while open > 0 && !self.rest.is_empty() {
            self.word_until(b"()\n", Quoting::Bare);
            match self.next_byte() {
                Some(b'(') => open += 1,
                Some(b')') => open -= 1,
                _ => self.skip_comment(),
            }
        }
        self.depth -= 1;
        let text = &start[..start.len() - self.rest.len()];
        text.strip_suffix(b")").unwrap_or(text)
    }

    pub fn skip_comment(&mut self) {
        if self.take("#") {
            self.take_while(|byte| byte != b'\n');
        }
    }
}
