//! The spawner's command line: groups, each of options, a program and its arguments.

use std::ffi::{OsStr, OsString};
use std::iter::{self, Peekable};
use std::mem;
use std::os::unix::ffi::OsStrExt;

use super::Place;
use super::options::{Choices, DEFINITIONS, Definition, Effect, Reporting, Settings};
use crate::text::escaped;

const MOST_PROGRAMS: usize = 128;

#[derive(Debug)]
pub(super) struct Group {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub settings: Settings,
}

#[derive(Debug)]
pub(super) struct Plan {
    pub programs: Vec<Group>,
    pub controller: Option<Place>,
    pub reporting: Reporting,
}

impl Plan {
    pub fn read(
        words: impl Iterator<Item = OsString>,
        variable: impl Fn(&str) -> Option<OsString>,
    ) -> Result<Self, String> {
        let mut choices = Choices::default();
        for definition in DEFINITIONS {
            if let Some((name, value)) = definition
                .variable
                .and_then(|name| Some((name, variable(name)?)))
            {
                definition.apply(&mut choices, name.as_ref(), Some(&value))?;
            }
        }
        // Redirects add up, but not with a variable's, which is only a default.
        let fallbacks = mem::take(&mut choices.group.redirects);
        let (mut words, mut defaults, mut programs) =
            (words.peekable(), choices.group.clone(), Vec::new());
        for number in 1.. {
            read_options(&mut words, &mut choices)?;
            let mut rest =
                iter::from_fn(|| words.next_if(|word| Some(word) != choices.separator.as_ref()));
            match rest.next() {
                Some(program) => {
                    let mut settings = mem::replace(&mut choices.group, defaults.clone());
                    let streams = settings.redirects.iter_mut().zip(&fallbacks);
                    streams
                        .filter(|(given, _)| given.is_empty())
                        .for_each(|(given, it)| given.clone_from(it));
                    programs.push(Group {
                        program,
                        arguments: rest.collect(),
                        settings,
                    });
                }
                None if number == 1 => defaults = choices.group.clone(),
                None => return Err(format!("group {number} names no program")),
            }
            if words.next().is_none() {
                break;
            }
        }
        match programs.len() {
            0 => Err("no program was named".into()),
            1..=MOST_PROGRAMS => Ok(Self {
                controller: controller(&programs)?,
                programs,
                reporting: choices.reporting,
            }),
            count => Err(format!(
                "there may be {MOST_PROGRAMS} programs, not {count}"
            )),
        }
    }

    pub fn places(&self) -> impl Iterator<Item = Place> + use<> {
        (0..self.programs.len()).map(Place)
    }

    /// In the order of their numbers. Without a controller there are none.
    pub fn agents(&self) -> impl Iterator<Item = Place> {
        self.places().filter(|&place| {
            self.controller
                .is_some_and(|controller| controller != place)
        })
    }
}

fn read_options(
    words: &mut Peekable<impl Iterator<Item = OsString>>,
    choices: &mut Choices,
) -> Result<(), String> {
    while let Some(word) = words.next_if(|word| {
        matches!(word.as_bytes(), [b'-', _, ..]) && Some(word) != choices.separator.as_ref()
    }) {
        if word == "--" {
            break;
        }
        let mut parts = word
            .as_bytes()
            .splitn(2, |byte| b"=:".contains(byte))
            .map(OsStr::from_bytes);
        let name = parts.next().unwrap_or_default();
        let definition =
            Definition::named(name).ok_or_else(|| format!("unknown option {}", escaped(name)))?;
        let value = parts
            .next()
            .map(OsString::from)
            .or_else(|| match definition.effect {
                Effect::Flag(_) | Effect::Unenforced => None,
                Effect::Value(_) | Effect::Redirect(_) => {
                    words.next_if(|word| Some(word) != choices.separator.as_ref())
                }
            });
        definition.apply(choices, name, value.as_deref())?;
    }
    Ok(())
}

fn controller(programs: &[Group]) -> Result<Option<Place>, String> {
    let mut marked = (0..programs.len()).filter(|&place| programs[place].settings.is_controller);
    match (marked.next(), marked.next()) {
        (Some(first), Some(second)) => Err(format!(
            "programs {first} and {second} are both the controller"
        )),
        (only, _) => Ok(only.map(Place)),
    }
}
