//! Parses runagents' command line.
//!
//! The command line is a list of *groups* with a separator between them. A group consists of
//! options, a program and its arguments. A first group with no program sets defaults for the
//! others.

use std::ffi::{OsStr, OsString};
use std::iter::{self, Peekable};
use std::mem;
use std::os::unix::ffi::OsStrExt;

use super::ProgramIndex;
use super::options::{
    DEFINITIONS, OptionDefinition, OptionEffect, ParsedOptions, ProgramSettings, ReportOptions,
};
use crate::text::escaped;

const MAX_PROGRAMS: usize = 128;

#[derive(Debug)]
pub(super) struct ProgramGroup {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub settings: ProgramSettings,
}

/// The parsed command line.
#[derive(Debug)]
pub(super) struct RunPlan {
    pub programs: Vec<ProgramGroup>,
    pub controller: Option<ProgramIndex>,
    pub reporting: ReportOptions,
}

impl RunPlan {
    /// Parses the arguments. `variable` looks up an environment variable.
    pub fn parse(
        words: impl Iterator<Item = OsString>,
        variable: impl Fn(&str) -> Option<OsString>,
    ) -> Result<Self, String> {
        let mut options = ParsedOptions::default();
        for definition in DEFINITIONS {
            if let Some(name) = definition.variable
                && let Some(value) = variable(name)
            {
                definition.apply(&mut options, name.as_ref(), Some(&value))?;
            }
        }
        // Redirects accumulate, but a redirect from a variable applies only if no option gives one.
        let fallbacks = mem::take(&mut options.group.redirects);
        let mut words = words.peekable();
        let mut defaults = options.group.clone();
        let mut programs = Vec::new();
        for number in 1.. {
            read_options(&mut words, &mut options)?;
            let mut rest =
                iter::from_fn(|| words.next_if(|word| Some(word) != options.separator.as_ref()));
            match rest.next() {
                Some(program) => {
                    let mut settings = mem::replace(&mut options.group, defaults.clone());
                    for (given, fallback) in settings.redirects.iter_mut().zip(&fallbacks) {
                        if given.is_empty() {
                            given.clone_from(fallback);
                        }
                    }
                    programs.push(ProgramGroup {
                        program,
                        arguments: rest.collect(),
                        settings,
                    });
                }
                None if number == 1 => defaults = options.group.clone(),
                None => return Err(format!("group {number} names no program")),
            }
            if words.next().is_none() {
                break;
            }
        }
        match programs.len() {
            0 => Err("no program was named".into()),
            1..=MAX_PROGRAMS => Ok(Self {
                controller: controller(&programs)?,
                programs,
                reporting: options.reporting,
            }),
            count => Err(format!("there may be {MAX_PROGRAMS} programs, not {count}")),
        }
    }

    pub fn indices(&self) -> impl Iterator<Item = ProgramIndex> + use<> {
        (0..self.programs.len()).map(ProgramIndex)
    }

    /// Returns the agents in the order of their numbers. Without a controller there are none.
    pub fn agents(&self) -> impl Iterator<Item = ProgramIndex> {
        self.indices().filter(|&program| {
            self.controller
                .is_some_and(|controller| controller != program)
        })
    }
}

fn read_options(
    words: &mut Peekable<impl Iterator<Item = OsString>>,
    options: &mut ParsedOptions,
) -> Result<(), String> {
    while let Some(word) = words.next_if(|word| {
        matches!(word.as_bytes(), [b'-', _, ..]) && Some(word) != options.separator.as_ref()
    }) {
        if word == "--" {
            break;
        }
        let mut parts = word
            .as_bytes()
            .splitn(2, |byte| b"=:".contains(byte))
            .map(OsStr::from_bytes);
        let name = parts.next().unwrap_or_default();
        let definition = OptionDefinition::named(name)
            .ok_or_else(|| format!("unknown option {}", escaped(name)))?;
        let value = match (parts.next(), &definition.effect) {
            (Some(attached), _) => Some(attached.to_owned()),
            (None, OptionEffect::Flag(_) | OptionEffect::Unenforced) => None,
            (None, OptionEffect::Value(_) | OptionEffect::Redirect(_)) => {
                words.next_if(|word| Some(word) != options.separator.as_ref())
            }
        };
        definition.apply(options, name, value.as_deref())?;
    }
    Ok(())
}

fn controller(programs: &[ProgramGroup]) -> Result<Option<ProgramIndex>, String> {
    let mut marked =
        (0..programs.len()).filter(|&program| programs[program].settings.is_controller);
    match (marked.next(), marked.next()) {
        (Some(first), Some(second)) => Err(format!(
            "programs {first} and {second} are both the controller"
        )),
        (only, _) => Ok(only.map(ProgramIndex)),
    }
}
