//! Decides which words count as classic commands when a person types them, and suggests a command
//! for any other word.

use std::ffi::OsStr;

use clap::Subcommand;

use super::commands::NamedCommand;
use crate::cli::Failure;
use crate::text::{escaped, nearest};

/// perp 2.07's commands, as they are usually spelt.
pub(crate) const CLASSIC: [&str; 18] = [
    "up",
    "down",
    "once",
    "Up",
    "Down",
    "A",
    "X",
    "pause",
    "continue",
    "alarm",
    "hup",
    "interrupt",
    "kill",
    "quit",
    "term",
    "winch",
    "1",
    "2",
];

/// Longer names of the same commands. A list is needed, because most words that merely begin with a
/// command, such as `uptime`, `download` or `15`, mean something else.
const LONG_FORMS: [&str; 7] = [
    "Activate",
    "alrm",
    "hangup",
    "interruption",
    "terminate",
    "termination",
    "winchange",
];

/// Each entry is a command of perpctl, and the words that other supervisors and tools have for it.
const SYNONYMS: [(&str, &[&str]); 15] = [
    (
        "status",
        &[
            "info",
            "show",
            "ls",
            "ps",
            "state",
            "inspect",
            "describe",
            "check",
            "is-active",
            "pid",
            "uptime",
            "top",
        ],
    ),
    (
        "logs",
        &["tail", "cat", "head", "journal", "output", "follow"],
    ),
    ("events", &["watch", "monitor"]),
    ("A", &["enable", "activate"]),
    (
        "X",
        &[
            "disable",
            "deactivate",
            "delete",
            "remove",
            "rm",
            "mask",
            "uninstall",
        ],
    ),
    ("start", &["run", "boot"]),
    ("stop", &["halt", "shutdown", "off", "exit"]),
    ("new", &["create", "add", "init", "install"]),
    ("lint", &["test", "validate", "verify", "configtest"]),
    ("reexec", &["upgrade", "daemon-reexec"]),
    ("hup", &["reload"]),
    ("continue", &["resume", "unpause"]),
    ("kill", &["9"]),
    ("1", &["usr1"]),
    ("2", &["usr2"]),
];

/// True for one of [`CLASSIC`], and for a shorter or longer form of one, such as `cont` or
/// `terminate`. Only the case of the first letter matters.
pub(super) fn is_form_of_classic_command(word: &OsStr) -> bool {
    let word = word.as_encoded_bytes();
    CLASSIC.iter().chain(&LONG_FORMS).any(|name| {
        let name = name.as_bytes();
        name.first() == word.first()
            && name
                .get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

/// Returns the usage error for a word that is not a command.
pub(super) fn unknown(word: &OsStr) -> Failure {
    let definition = NamedCommand::augment_subcommands(clap::Command::new("perpctl"));
    let mut commands: Vec<&str> = definition
        .get_subcommands()
        .map(clap::Command::get_name)
        .collect();
    commands.extend(CLASSIC);
    let advice = match probably_meant(word, &commands) {
        Some(command) => format!("did you mean '{command}'?"),
        None => format!("the commands are {}", commands.join(", ")),
    };
    Failure::usage(format_args!(
        "unknown command '{}'; {advice}",
        escaped(word)
    ))
}

fn probably_meant<'a>(word: &OsStr, commands: &[&'a str]) -> Option<&'a str> {
    for (command, synonyms) in SYNONYMS {
        if synonyms
            .iter()
            .any(|synonym| word.eq_ignore_ascii_case(synonym))
        {
            return Some(command);
        }
    }
    let word = word.as_encoded_bytes().to_ascii_lowercase();
    nearest(word.strip_prefix(b"sig").unwrap_or(&word), commands).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shorter_and_longer_forms_are_commands_and_other_words_are_not() {
        for word in [
            "u",
            "up",
            "UP",
            "d",
            "cont",
            "terminate",
            "int",
            "hangup",
            "Activate",
            "X",
            "1",
        ] {
            assert!(is_form_of_classic_command(word.as_ref()), "{word}");
        }
        for word in [
            "", "info", "tail", "disable", "uptime", "download", "activate", "usr1", "15", "TERM",
            "help",
        ] {
            assert!(!is_form_of_classic_command(word.as_ref()), "{word}");
        }
    }

    #[test]
    fn other_names_of_a_signal_suggest_its_command() {
        for (word, meant) in [
            ("TERM", "term"),
            ("SIGHUP", "hup"),
            ("usr2", "2"),
            ("reload", "hup"),
        ] {
            assert_eq!(probably_meant(word.as_ref(), &CLASSIC), Some(meant));
        }
    }
}
