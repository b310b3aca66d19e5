//! The services that a command acts on: names, patterns such as `web*`, or `--all`.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::Args;

use crate::base;
use crate::cli::Failure;
use crate::collections::{Set, sort};
use crate::definition::layout::looks_like_service;
use crate::error::{Context, SystemError};
use crate::sys::pattern;
use crate::text::escaped;
use crate::tools::common::operand::{self, listed};
use crate::tools::common::query::StatusQuery;

// This is not a doc comment, because clap would use that in place of each command's description.
#[derive(Args)]
pub(crate) struct Services {
    /// Select all services
    #[arg(long, conflicts_with = "operands")]
    pub all: bool,
    /// The services, as names or as patterns such as 'web*'
    #[arg(value_name = "SV")]
    pub operands: Vec<OsString>,
}

/// Which services a pattern or `--all` can select. A name always selects its service.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// Services with the sticky bit. A start outlasts a reboot, so it must not reach a service that
    /// was deactivated on purpose.
    Active,
    /// Services with the sticky bit, and any others that perpd still supervises.
    Supervised,
    /// Every directory in the base, as `perpctl status` lists them.
    Any,
}

/// A selected service.
pub(super) struct Selected {
    pub name: OsString,
    /// False if only a pattern or `--all` has selected the service.
    pub is_named: bool,
}

impl Selected {
    fn unnamed(name: &OsString) -> Self {
        Self {
            name: name.clone(),
            is_named: false,
        }
    }
}

pub(super) struct Selection {
    pub services: Vec<Selected>,
    /// The inactive services that matched, but are outside the scope.
    pub skipped: Vec<OsString>,
}

impl Selection {
    pub fn into_names(self) -> Vec<OsString> {
        let services = self.services.into_iter();
        services.map(|service| service.name).collect()
    }
}

/// The services of the base, each list in byte order.
#[derive(Default)]
struct Candidates {
    in_scope: Vec<OsString>,
    /// The inactive services that the scope leaves out.
    left_out: Vec<OsString>,
}

impl Candidates {
    /// Lists the services of the base. Without `query`, perpd is not asked.
    fn list(scope: Scope, query: Option<&mut StatusQuery>) -> Result<Self, SystemError> {
        let mut supervised = Set::default();
        let entries = match query {
            Some(query) if scope != Scope::Active => {
                let entries = query.list_base()?;
                supervised.extend(query.listed().map(|details| details.name.clone()));
                entries
            }
            _ => base::visible_names(Path::new(".")).context("cannot read the base directory")?,
        };
        let mut candidates = Self::default();
        for name in entries {
            let Ok(directory) = operand::examine(&name) else {
                continue;
            };
            if supervised.remove(&name) || base::is_active(&directory) || scope == Scope::Any {
                candidates.in_scope.push(name);
            } else if looks_like_service(Path::new(&name)) {
                candidates.left_out.push(name);
            }
        }
        // The directories of the remaining supervised services are gone.
        candidates.in_scope.extend(supervised);
        sort(&mut candidates.in_scope);
        sort(&mut candidates.left_out);
        Ok(candidates)
    }
}

/// True if `operand` has a wildcard, and no entry of the base has exactly that name.
pub(super) fn is_pattern(operand: &OsStr) -> bool {
    let bytes = operand.as_encoded_bytes();
    bytes.iter().any(|byte| b"*?[".contains(byte))
        && !bytes.contains(&b'/')
        && Path::new(operand).symlink_metadata().is_err()
}

fn matching<'a>(pattern: &OsStr, names: &'a [OsString]) -> Vec<&'a OsString> {
    // A supervised service whose directory is gone may have the pattern itself for its name.
    if let Some(exact) = names.iter().find(|name| *name == pattern) {
        return vec![exact];
    }
    names
        .iter()
        .filter(|name| pattern::matches(pattern, name))
        .collect()
}

impl Services {
    /// True if there is exactly one operand, and it is not a pattern.
    pub(super) fn is_one_name(&self) -> bool {
        matches!(&self.operands[..], [operand] if !is_pattern(operand))
    }

    /// Replaces each pattern with the services that it matches, and fails if it matches none. No
    /// operand at all selects every service in the scope.
    pub(super) fn select(
        &self,
        scope: Scope,
        query: Option<&mut StatusQuery>,
    ) -> Result<Selection, Failure> {
        let mut candidates = Candidates::default();
        if self.operands.is_empty() || self.operands.iter().any(|operand| is_pattern(operand)) {
            candidates = Candidates::list(scope, query)?;
        }
        let mut seen = Set::default();
        seen.extend(self.operands.iter().filter(|operand| !is_pattern(operand)));
        let mut selected = Vec::new();
        let mut skipped = Vec::new();
        if self.operands.is_empty() {
            selected.extend(candidates.in_scope.iter().map(Selected::unnamed));
            skipped.clone_from(&candidates.left_out);
        }
        for operand in &self.operands {
            if !is_pattern(operand) {
                selected.push(Selected {
                    name: operand.clone(),
                    is_named: true,
                });
                continue;
            }
            let matches = matching(operand, &candidates.in_scope);
            let inactive = matching(operand, &candidates.left_out);
            if matches.is_empty() {
                return Err(no_match(operand, &inactive));
            }
            for name in matches {
                if seen.insert(name) {
                    selected.push(Selected::unnamed(name));
                }
            }
            for name in inactive {
                if seen.insert(name) {
                    skipped.push(name.clone());
                }
            }
        }
        Ok(Selection {
            services: selected,
            skipped,
        })
    }

    /// Returns the selected names, for a command to which an empty list means all services.
    pub(super) fn names_unless_all(
        &self,
        query: Option<&mut StatusQuery>,
    ) -> Result<Vec<OsString>, Failure> {
        if self.operands.is_empty() {
            return Ok(Vec::new());
        }
        Ok(self.select(Scope::Any, query)?.into_names())
    }
}

fn no_match(pattern: &OsStr, inactive: &[&OsString]) -> Failure {
    let pattern = escaped(pattern);
    if inactive.is_empty() {
        return Failure::fatal(format_args!("no service matches '{pattern}'"));
    }
    Failure::fatal(format_args!(
        "'{pattern}' matches only inactive services, which must be named: {}",
        listed(inactive)
    ))
}
