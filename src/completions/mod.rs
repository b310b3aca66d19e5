//! Makes `contrib/completions` from the programs' options and usage lines, and tests that it is current.

mod bash;
mod fish;
mod zsh;

use std::path::Path;
use std::{env, fs};

use crate::cli::{self, Program};

const NOTICE: &str = "# Generated from src/completions by `make completions`. Do not edit.";

/// What is offered for a value or an operand. The scripts know these by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Directory,
    File,
    Group,
    Nothing,
    Order,
    /// And then whatever that program takes.
    Program,
    Service,
    User,
}

impl Kind {
    /// From a word of a usage line, or the name of an option's value.
    fn of(word: &str) -> Self {
        match word.to_lowercase().as_str() {
            "basedir" | "ctldir" | "dir" => Self::Directory,
            "arg" | "file" | "source" | "trapper" => Self::File,
            "group" | "groups" => Self::Group,
            "command" => Self::Order,
            "program" => Self::Program,
            "sv" => Self::Service,
            "account" => Self::User,
            _ => Self::Nothing,
        }
    }

    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

struct Switch {
    letter: Option<char>,
    name: String,
    help: String,
    value: Option<Kind>,
}

impl Switch {
    fn spellings(&self) -> impl Iterator<Item = String> {
        self.letter.map(|letter| format!("-{letter}")).into_iter().chain([format!("--{}", self.name)])
    }
}

struct Syntax {
    name: &'static str,
    switches: Vec<Switch>,
    /// The last stands for all that follow.
    operands: Vec<Kind>,
}

impl Syntax {
    fn of(program: &Program) -> Self {
        let switch = |option: &cli::Switch| {
            Some(Switch {
                letter: option.letter,
                name: option.long_name()?.to_owned(),
                help: option.help.split(" [").next()?.to_owned(),
                value: option.value.map(Kind::of),
            })
        };
        let switches = program.switches().iter().filter_map(switch).collect();
        Self { name: program.name, switches, operands: operands(program.usage) }
    }

    /// `SPELLING=KIND` for each option that takes a value.
    fn valued(&self) -> Vec<String> {
        let valued = self.switches.iter().filter_map(|switch| Some((switch, switch.value?)));
        valued
            .flat_map(|(switch, kind)| switch.spellings().map(move |it| format!("{it}={}", kind.name())))
            .collect()
    }

    fn operand_names(&self) -> String {
        self.operands.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(" ")
    }
}

fn operands(usage: &str) -> Vec<Kind> {
    let (mut kinds, mut option_depth) = (Vec::new(), 0);
    for word in usage.lines().next().unwrap().split(' ').skip(1) {
        if option_depth > 0 || word.starts_with("[-") || word == "[options]" {
            option_depth += word.matches('[').count();
            option_depth -= word.matches(']').count();
        } else if word == "...]" {
            return kinds;
        } else {
            kinds.push(Kind::of(word.trim_matches(['[', ']'])));
        }
        if kinds.last() == Some(&Kind::Program) {
            return kinds;
        }
    }
    kinds.push(Kind::Nothing);
    kinds
}

#[test]
fn the_shipped_completions_are_current() {
    let programs: Vec<_> = crate::programs::ALL.iter().map(Syntax::of).collect();
    let names = programs.iter().map(|program| program.name).collect::<Vec<_>>().join(" ");
    let orders = crate::tools::perpctl::words().collect::<Vec<_>>().join(" ");
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("contrib/completions");
    for (file, template, describe) in [
        ("perp.bash", include_str!("template.bash"), bash::describe as fn(&Syntax) -> String),
        ("perp.fish", include_str!("template.fish"), fish::describe),
        ("perp.zsh", include_str!("template.zsh"), zsh::describe),
    ] {
        let table: String = programs.iter().map(describe).collect();
        let script =
            [("@NOTICE@", NOTICE), ("@NAMES@", &names), ("@ORDERS@", &orders), ("@TABLE@\n", &table)]
                .iter()
                .fold(template.to_owned(), |text, (place, filling)| text.replace(place, filling));
        if env::var_os("REWRITE_COMPLETIONS").is_some() {
            fs::write(folder.join(file), &script).unwrap();
        }
        assert!(
            fs::read_to_string(folder.join(file)).unwrap() == script,
            "{file} is stale: run `make completions`"
        );
    }
}
