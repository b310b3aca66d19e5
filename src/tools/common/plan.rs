//! Plans `start`, `stop` and `restart`: which services get a command, and in which order.
//!
//! A service is *replaced* if perpd still supervises it, but its name now leads to another
//! directory or to none.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::sys::signal::Signal;

use super::operand::{self, StickyBit};
use super::query::StatusQuery;
use crate::base;
use crate::collections::{Map, Set, sort_by};
use crate::definition::Layout;
use crate::definition::load::{SettingsError, read_defaults, read_settings};
use crate::definition::settings::Settings;
use crate::error::SystemError;
use crate::proto::{Aim, ServiceFlags, ServiceKey};
use crate::sys::descriptors::open_dir_path;
use crate::text::escaped;

/// A command for one service.
pub(crate) struct PlannedCommand {
    pub name: OsString,
    pub service: ServiceKey,
    pub aim: Aim,
    /// True if the service has to finish deactivating before it can be started.
    pub is_deactivating: bool,
    /// True if perpd still supervises a replaced service under this name.
    pub replaces_another: bool,
    /// True if the service runs or is ready.
    is_running: bool,
    /// The service directory, or `None` for a replaced service.
    directory: Option<Metadata>,
}

/// The services that cannot be given a command, each with its error message.
pub(crate) type Problems = Vec<(OsString, String)>;

/// The planned commands. The outer error ends the program, and the inner one is about the operands.
pub(crate) type Plan = Result<Result<Vec<PlannedCommand>, Problems>, SystemError>;

impl PlannedCommand {
    fn new(name: &OsStr, service: ServiceKey, aim: Aim) -> Self {
        let name = name.to_owned();
        Self {
            name,
            service,
            aim,
            is_deactivating: false,
            replaces_another: false,
            is_running: false,
            directory: None,
        }
    }

    fn for_directory(name: &OsStr, directory: Metadata, aim: Aim) -> Self {
        let service = ServiceKey::from(&directory);
        Self {
            directory: Some(directory),
            ..Self::new(name, service, aim)
        }
    }

    /// Fails for a directory that is not a service, so that it does not get the sticky bit merely
    /// by being named. Also fails for a directory that perpd's scan would not find.
    fn for_starting(name: &OsStr, directory: Metadata, aim: Aim) -> Result<Self, String> {
        if !base::is_active(&directory) && Layout::of(Path::new(name)) == Ok(None) {
            return Err(format!(
                "it has no rc.main, and no executable run; see 'perpctl lint {}'",
                escaped(name)
            ));
        }
        if !is_in_base(name, ServiceKey::from(&directory)) {
            let message = "perpd does not look there; give it a name in the base that does not \
                           begin with a dot, for example with 'ln -s'";
            return Err(message.to_owned());
        }
        Ok(Self::for_directory(name, directory, aim))
    }

    /// Returns the error in the service's settings, if there is one. perpd reads them too, and its
    /// result is the one that counts, but by then it may have stopped a replaced service.
    pub fn settings_error(&self) -> Option<String> {
        let directory = open_dir_path(&self.name).ok()?;
        let layout = Layout::of(Path::new(&self.name)).ok()??;
        let defaults = Rc::new(read_defaults().unwrap_or_default());
        match read_settings(directory.as_fd(), layout, &defaults) {
            Err(SettingsError::Malformed(error)) => Some(error.to_string()),
            Ok(_) | Err(SettingsError::Transient(_)) => None,
        }
    }
}

pub(crate) fn plan(query: &mut StatusQuery, names: &[OsString], aim: Aim) -> Plan {
    if aim == Aim::Stop {
        plan_stop(query, names)
    } else {
        plan_start(query, names, aim)
    }
}

/// Plans one command for each named service and each of its dependencies, the dependencies first.
fn plan_start(query: &mut StatusQuery, names: &[OsString], aim: Aim) -> Plan {
    let mut named = Vec::new();
    let mut problems = Problems::new();
    for name in names {
        match operand::examine_or_suggest(name)
            .and_then(|directory| PlannedCommand::for_starting(name, directory, aim))
        {
            Ok(command) => named.push(command),
            Err(problem) => problems.push((name.clone(), problem)),
        }
    }
    if !problems.is_empty() {
        return Ok(Err(problems));
    }
    let mut commands = with_dependencies(named, aim);
    for command in &mut commands {
        let info = query.info(command.service)?;
        command.is_running = info
            .details()
            .is_some_and(|details| details.state.is_running() || details.state.is_ready());
        command.replaces_another = !query.replaced(&command.name, info.details())?.is_empty();
    }
    Ok(Ok(commands))
}

/// Plans one command for each named service, dependents before their dependencies. A name stands
/// for its replaced services first, and then for its directory.
fn plan_stop(query: &mut StatusQuery, names: &[OsString]) -> Plan {
    let mut commands = Vec::new();
    let mut problems = Problems::new();
    for name in names {
        let replaced = query.find_replaced(name)?;
        for old in &replaced {
            commands.push(PlannedCommand::new(name, old.service, Aim::Stop));
        }
        match operand::examine_or_suggest(name) {
            Ok(directory) => {
                commands.push(PlannedCommand::for_directory(name, directory, Aim::Stop))
            }
            Err(_) if !replaced.is_empty() => {}
            Err(problem) => problems.push((name.clone(), problem)),
        }
    }
    if !problems.is_empty() {
        return Ok(Err(problems));
    }
    let mut seen = Set::default();
    commands.retain(|command| seen.insert(command.service));
    if names.len() > 1 {
        sort_for_stopping(&mut commands);
    }
    Ok(Ok(commands))
}

/// Sorts the commands into the reverse of the order in which their services would be started.
fn sort_for_stopping(commands: &mut Vec<PlannedCommand>) {
    // The list is built backwards, so that independent services stay in the order of the operands.
    let mut named = Vec::new();
    for command in commands.iter().rev() {
        if let Some(directory) = &command.directory {
            named.push(PlannedCommand::for_directory(
                &command.name,
                directory.clone(),
                Aim::Stop,
            ));
        }
    }
    let mut position_by_service = Map::default();
    for (position, command) in with_dependencies(named, Aim::Stop).iter().enumerate() {
        position_by_service.insert(command.service, position);
    }
    // A replaced service shares the position of the directory that now has its name.
    let mut position_by_name = Map::default();
    for command in commands.iter() {
        if command.directory.is_some() {
            let position = position_by_service.get(&command.service).copied();
            position_by_name.insert(command.name.clone(), position);
        }
    }
    let start_position = |command: &PlannedCommand| match position_by_name.get(&command.name) {
        Some(&Some(position)) => position,
        // The dependencies of a directory that is gone are unknown, so its service stops first.
        _ => usize::MAX,
    };
    sort_by(commands, |a, b| start_position(b).cmp(&start_position(a)));
}

/// Adds the dependencies of the `named` services, and puts each service after its dependencies. A
/// dependency that is not named itself is only started, whatever `aim` is.
fn with_dependencies(named: Vec<PlannedCommand>, aim: Aim) -> Vec<PlannedCommand> {
    enum Visit {
        FindDependencies(PlannedCommand),
        Add(PlannedCommand),
    }
    let defaults = Rc::new(read_defaults().unwrap_or_default());
    let named_keys: Set<_> = named.iter().map(|command| command.service).collect();
    let mut commands = Vec::new();
    let mut seen = Set::default();
    let mut stack: Vec<_> = named
        .into_iter()
        .rev()
        .map(Visit::FindDependencies)
        .collect();
    while let Some(visit) = stack.pop() {
        let command = match visit {
            Visit::Add(command) => {
                commands.push(command);
                continue;
            }
            Visit::FindDependencies(command) if !seen.insert(command.service) => continue,
            Visit::FindDependencies(command) => command,
        };
        let dependencies = dependencies_of(&command.name, &defaults);
        stack.push(Visit::Add(command));
        for dependency in dependencies.iter().rev() {
            // perpd reports a missing dependency.
            let Ok(directory) = operand::examine(dependency) else {
                continue;
            };
            let aim = if named_keys.contains(&ServiceKey::from(&directory)) {
                aim
            } else {
                Aim::Start
            };
            if let Ok(command) = PlannedCommand::for_starting(dependency, directory, aim) {
                stack.push(Visit::FindDependencies(command));
            }
        }
    }
    commands
}

/// True if some entry that perpd's scan sees leads to `service`. `path` is tried first.
fn is_in_base(path: &OsStr, service: ServiceKey) -> bool {
    let leads_to_it = |name: &OsStr| !base::is_hidden(name) && operand::leads_to(name, service);
    if Path::new(path).file_name().is_some_and(leads_to_it) {
        return true;
    }
    let names = base::visible_names(Path::new(".")).unwrap_or_default();
    names.iter().any(|name| leads_to_it(name))
}

/// Returns no dependencies if the settings cannot be read, because perpd will report that error.
fn dependencies_of(name: &OsStr, defaults: &Rc<Settings>) -> Vec<Rc<OsStr>> {
    let Ok(directory) = open_dir_path(name) else {
        return Vec::new();
    };
    match read_settings(directory.as_fd(), Layout::Perp, defaults) {
        Ok(settings) => settings.needs.clone(),
        Err(_) => Vec::new(),
    }
}

/// Returns the order in which to send the commands of a plan. perpd delays a stop only for the
/// dependents that were told to stop earlier, so the restarts of running services go first, and in
/// the order of a shutdown.
pub(crate) fn sending_order(commands: &[PlannedCommand]) -> Vec<&PlannedCommand> {
    let stops_first = |command: &&PlannedCommand| command.aim == Aim::Restart && command.is_running;
    let mut sequence: Vec<_> = commands.iter().rev().filter(stops_first).collect();
    sequence.extend(commands.iter().filter(|command| !stops_first(command)));
    sequence
}

/// Sets the sticky bit of each service that is to run, and triggers one scan if perpd has to
/// activate any of them. The aim of such a service becomes [`Aim::FirstStart`].
pub(crate) fn activate(
    query: &mut StatusQuery,
    commands: &mut [PlannedCommand],
) -> Result<Problems, SystemError> {
    let mut problems = Problems::new();
    let mut needs_scan = false;
    for command in commands {
        if command.aim == Aim::Stop {
            continue;
        }
        let reply = query.daemon.answer(query.client.inspect(command.service))?;
        let is_supervised = reply.is_ok();
        command.is_deactivating =
            reply.is_ok_and(|details| details.status.flags.contains(ServiceFlags::CULL));
        if !is_supervised || command.is_deactivating {
            command.aim = Aim::FirstStart;
        }
        needs_scan |= command.aim == Aim::FirstStart || command.replaces_another;
        if let Some(directory) = &command.directory
            && let Err(problem) =
                operand::change_sticky_bit(&command.name, directory, StickyBit::Set)
        {
            problems.push((command.name.clone(), problem));
        }
    }
    if needs_scan {
        query.daemon.signal(Signal::SIGHUP)?;
    }
    Ok(problems)
}
