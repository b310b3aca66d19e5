//! Parses a script into a tree of commands. Text that the parser does not understand is skipped,
//! and is never an error.

use std::mem;
use std::rc::Rc;

use super::words::{Cursor, Part, PartKind, RawWord, is_name_byte};

/// Commands that run one after another.
pub(super) type Block = Vec<SyntaxNode>;

pub(super) enum SyntaxNode {
    Simple(SimpleCommand),
    /// `{ ...; }`
    Group(Block),
    /// `( ... )`, a stage of a pipeline, or a job in the background.
    Subshell(Block),
    /// Commands joined by `&&` or `||`. Each but the first may be skipped.
    Chain(Block),
    /// `if` or `case`. At most one of the arms runs.
    Choice {
        arms: Vec<Arm>,
        otherwise: Block,
    },
    /// `for`, `while` or `until`.
    Loop {
        variable: Vec<u8>,
        condition: Block,
        body: Block,
    },
    Function {
        name: Vec<u8>,
        body: Rc<SyntaxNode>,
    },
    /// Words that are expanded and not run, such as the subject of a `case`.
    Operands(Vec<RawWord>),
}

/// One branch of an `if` or a `case`. The `condition` of a `case` branch is empty.
pub(super) struct Arm {
    pub condition: Block,
    pub body: Block,
}

/// A command with its assignments and arguments in `words`, and the targets of its redirections.
#[derive(Default)]
pub(super) struct SimpleCommand {
    pub words: Vec<RawWord>,
    pub redirections: Vec<RawWord>,
}

/// Returns `None` if the script is nested too deeply.
pub(super) fn parse(text: &[u8]) -> Option<Block> {
    let mut parser = Parser {
        cursor: Cursor::new(text),
        delimiters: Vec::new(),
        documents: Vec::new(),
    };
    let block = parser.block(&[]);
    if parser.cursor.is_too_deep {
        None
    } else {
        Some(block)
    }
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    /// The end markers of the here-documents that begin on the next line.
    delimiters: Vec<RawWord>,
    /// The here-documents that have been read, and are not in the tree yet.
    documents: Vec<RawWord>,
}

impl Parser<'_> {
    /// Reads commands up to one of `closers`, which is not consumed.
    fn block(&mut self, closers: &[&str]) -> Block {
        let mut block = Block::new();
        loop {
            self.skip_blank_lines();
            if !self.documents.is_empty() {
                block.push(SyntaxNode::Operands(mem::take(&mut self.documents)));
            }
            if self.cursor.rest.is_empty() || closers.iter().any(|closer| self.is_at(closer)) {
                return block;
            }
            let before = self.cursor.rest.len();
            let chain = self.chain();
            block.push(if self.cursor.take("&") {
                SyntaxNode::Subshell(vec![chain])
            } else {
                chain
            });
            if self.cursor.rest.len() == before {
                // Nothing was consumed, so a `;` or a misplaced operator comes next.
                self.cursor.next_byte();
            }
        }
    }

    /// Reads commands up to `closer`, and consumes that too.
    fn block_through(&mut self, closer: &str) -> Block {
        let block = self.block(&[closer]);
        self.cursor.take(closer);
        block
    }

    fn chain(&mut self) -> SyntaxNode {
        let mut links = vec![self.pipeline()];
        while self.cursor.take("&&") || self.cursor.take("||") {
            self.skip_blank_lines();
            links.push(self.pipeline());
        }
        SyntaxNode::Chain(links)
    }

    fn pipeline(&mut self) -> SyntaxNode {
        self.take_keyword("!");
        let first = self.command();
        if !self.is_at_pipe() {
            return first;
        }
        let mut stages = vec![SyntaxNode::Subshell(vec![first])];
        while self.is_at_pipe() {
            self.cursor.next_byte();
            self.cursor.take("&");
            self.skip_blank_lines();
            stages.push(SyntaxNode::Subshell(vec![self.command()]));
        }
        SyntaxNode::Group(stages)
    }

    fn is_at_pipe(&self) -> bool {
        self.cursor.rest.starts_with(b"|") && !self.cursor.rest.starts_with(b"||")
    }

    fn command(&mut self) -> SyntaxNode {
        self.cursor.descend();
        let node = match self.compound_command() {
            // The redirections after a compound command are read as a command with no words.
            Some(compound) => {
                SyntaxNode::Group(vec![compound, SyntaxNode::Simple(self.simple_command())])
            }
            None => self
                .function()
                .unwrap_or_else(|| SyntaxNode::Simple(self.simple_command())),
        };
        self.cursor.depth -= 1;
        node
    }

    fn compound_command(&mut self) -> Option<SyntaxNode> {
        Some(if self.take_keyword("{") {
            SyntaxNode::Group(self.block_through("}"))
        } else if self.cursor.take("((") {
            let arithmetic = self.opaque_until_parenthesis();
            self.cursor.take(")");
            SyntaxNode::Operands(vec![arithmetic])
        } else if self.cursor.take("(") {
            SyntaxNode::Subshell(self.block_through(")"))
        } else if self.take_keyword("if") {
            self.if_command()
        } else if self.take_keyword("case") {
            self.case_command()
        } else if self.take_keyword("for") {
            self.for_command()
        } else if self.take_keyword("while") || self.take_keyword("until") {
            let condition = self.block_through("do");
            SyntaxNode::Loop {
                variable: Vec::new(),
                condition,
                body: self.block_through("done"),
            }
        } else if self.is_at("[[") {
            self.extended_test()
        } else {
            return None;
        })
    }

    fn if_command(&mut self) -> SyntaxNode {
        let mut arms = Vec::new();
        loop {
            let condition = self.block_through("then");
            arms.push(Arm {
                condition,
                body: self.block(&["elif", "else", "fi"]),
            });
            if !self.take_keyword("elif") {
                self.take_keyword("else");
                return SyntaxNode::Choice {
                    arms,
                    otherwise: self.block_through("fi"),
                };
            }
        }
    }

    fn case_command(&mut self) -> SyntaxNode {
        let mut operands = vec![self.cursor.word()];
        self.skip_blank_lines();
        self.take_keyword("in");
        let mut arms = Vec::new();
        loop {
            self.skip_blank_lines();
            if self.cursor.rest.is_empty() || self.take_keyword("esac") {
                return SyntaxNode::Group(vec![
                    SyntaxNode::Operands(operands),
                    SyntaxNode::Choice {
                        arms,
                        otherwise: Block::new(),
                    },
                ]);
            }
            self.cursor.take("(");
            operands.push(self.opaque_until_parenthesis());
            arms.push(Arm {
                condition: Block::new(),
                body: self.block(&[";;", ";&", "esac"]),
            });
            self.cursor.take_while(|byte| byte == b';' || byte == b'&');
        }
    }

    fn for_command(&mut self) -> SyntaxNode {
        let variable = self.cursor.take_while(is_name_byte).to_vec();
        self.skip_blank_lines();
        let mut values = vec![opaque(b"$@")];
        if self.take_keyword("in") {
            values = self.simple_command().words;
        }
        let mut condition = self.block_through("do");
        condition.push(SyntaxNode::Operands(values));
        SyntaxNode::Loop {
            variable,
            condition,
            body: self.block_through("done"),
        }
    }

    /// Reads `[[ ... ]]`, in which the shell's operators have other meanings.
    fn extended_test(&mut self) -> SyntaxNode {
        let mut test = SimpleCommand::default();
        while !self.cursor.rest.is_empty() && !self.take_keyword("]]") {
            let word = self.cursor.word();
            if word.0.is_empty() {
                self.cursor.next_byte();
            } else {
                test.words.push(word);
            }
        }
        SyntaxNode::Simple(test)
    }

    /// Reads a function definition if one comes next, and otherwise consumes nothing.
    fn function(&mut self) -> Option<SyntaxNode> {
        let start = self.cursor.rest;
        let has_keyword = self.take_keyword("function");
        let name = self
            .cursor
            .take_while(|byte| is_name_byte(byte) || b"-.:".contains(&byte))
            .to_vec();
        self.skip_blanks();
        let has_parentheses = self.cursor.take("()") || self.cursor.take("( )");
        if name.is_empty() || !(has_keyword || has_parentheses) {
            self.cursor.rest = start;
            return None;
        }
        self.skip_blank_lines();
        Some(SyntaxNode::Function {
            name,
            body: Rc::new(self.command()),
        })
    }

    fn simple_command(&mut self) -> SimpleCommand {
        let mut command = SimpleCommand::default();
        loop {
            self.skip_blanks();
            self.cursor.skip_comment();
            if let Some(target) = self.redirection() {
                command.redirections.push(target);
                continue;
            }
            let mut word = self.cursor.word();
            if word.0.is_empty() {
                return command;
            }
            // A `(` directly after a word begins an array, or one of bash's extended patterns.
            if self.cursor.take("(") {
                word.0.append(&mut self.opaque_until_parenthesis().0);
            }
            command.words.push(word);
        }
    }

    /// Reads a redirection if one comes next, and returns its target.
    fn redirection(&mut self) -> Option<RawWord> {
        let start = self.cursor.rest;
        if !self.cursor.take("&") {
            self.cursor.take_while(|byte| byte.is_ascii_digit());
        }
        let operators = ["<<<", "<<-", "<<", "<&", "<>", "<", ">>", ">&", ">|", ">"];
        let Some(operator) = operators
            .into_iter()
            .find(|operator| self.cursor.take(operator))
        else {
            self.cursor.rest = start;
            return None;
        };
        self.skip_blanks();
        if self.cursor.take("(") {
            return Some(self.opaque_until_parenthesis());
        }
        let target = self.cursor.word();
        if matches!(operator, "<<" | "<<-") {
            self.delimiters.push(target);
            return Some(RawWord::default());
        }
        Some(target)
    }

    /// Reads a here-document, and keeps the lines in which the shell may substitute a variable.
    fn here_document(&mut self, delimiter: &RawWord) {
        let mut end_marker = Vec::new();
        for part in &delimiter.0 {
            if let PartKind::Text(text) = &part.kind {
                end_marker.extend_from_slice(text);
            }
        }
        while !self.cursor.rest.is_empty() {
            let line = self.cursor.take_while(|byte| byte != b'\n');
            self.cursor.next_byte();
            if line == end_marker {
                return;
            }
            if delimiter.bare().is_some() && line.contains(&b'$') {
                self.documents.push(opaque(line));
            }
        }
    }

    fn opaque_until_parenthesis(&mut self) -> RawWord {
        opaque(self.cursor.parenthesised())
    }

    fn skip_blanks(&mut self) {
        while self.cursor.take(" ") || self.cursor.take("\t") || self.cursor.take("\\\n") {}
    }

    fn skip_blank_lines(&mut self) {
        loop {
            self.skip_blanks();
            self.cursor.skip_comment();
            if !self.cursor.take("\n") {
                return;
            }
            for delimiter in mem::take(&mut self.delimiters) {
                self.here_document(&delimiter);
            }
        }
    }

    /// True if an operator, or a whole keyword, comes next.
    fn is_at(&self, token: &str) -> bool {
        let Some(rest) = self.cursor.rest.strip_prefix(token.as_bytes()) else {
            return false;
        };
        token.starts_with([')', ';'])
            || rest
                .first()
                .is_none_or(|byte| b" \t\n;&|()<>".contains(byte))
    }

    fn take_keyword(&mut self, keyword: &str) -> bool {
        let is_there = self.is_at(keyword);
        if is_there {
            self.cursor.take(keyword);
            self.skip_blanks();
        }
        is_there
    }
}

/// Returns a word whose source text is kept, but not evaluated.
fn opaque(source: &[u8]) -> RawWord {
    RawWord(vec![Part {
        kind: PartKind::Opaque(source.to_vec()),
        is_quoted: false,
    }])
}
