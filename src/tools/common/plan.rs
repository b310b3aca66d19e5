//! Planning `start`, `stop` and `restart`: which services get an order, and in which sequence.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::sys::signal::Signal;

use super::operand;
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

/// A service, and what is to become of it.
pub(crate) struct Order {
    pub name: OsString,
    pub service: ServiceKey,
    pub aim: Aim,
    /// It has to finish deactivating before it can be started.
    pub is_leaving: bool,
    /// perpd runs another directory under its name.
    pub replaces_another: bool,
    is_running: bool,
    /// `None` for a service whose name no longer leads to it.
    directory: Option<Metadata>,
}

/// The services that cannot be given an order, each with the cause.
pub(crate) type Problems = Vec<(OsString, String)>;

/// The outer error ends the program, and the inner one is about the operands.
pub(crate) type Plan = Result<Result<Vec<Order>, Problems>, SystemError>;

impl Order {
    fn new(name: &OsStr, service: ServiceKey, aim: Aim) -> Self {
        let name = name.to_owned();
        Self {
            name,
            service,
            aim,
            is_leaving: false,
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

    /// No sticky bit is set on a directory that only happens to be named.
    fn to_run(name: &OsStr, directory: Metadata, aim: Aim) -> Result<Self, String> {
        if !base::is_active(&directory) && Layout::of(Path::new(name)) == Ok(None) {
            return Err(format!(
                "it has no rc.main, and no executable run; see 'perpctl lint {}'",
                escaped(name)
            ));
        }
        if !is_in_base(name, ServiceKey::from(&directory)) {
            return Err("perpd does not look there; give it a name in the base that begins with no dot, as by 'ln -s'".to_owned());
        }
        Ok(Self::for_directory(name, directory, aim))
    }

    /// What is wrong with its settings. Only perpd's reading counts, but that may come too late.
    pub fn flaw(&self) -> Option<String> {
        let directory = open_dir_path(&self.name).ok()?;
        let layout = Layout::of(Path::new(&self.name)).ok()??;
        match read_settings(
            directory.as_fd(),
            layout,
            &Rc::new(read_defaults().unwrap_or_default()),
        ) {
            Err(SettingsError::Malformed(error)) => Some(error.to_string()),
            Ok(_) | Err(SettingsError::Transient(_)) => None,
        }
    }
}

pub(crate) fn plan(perpd: &mut StatusQuery, names: &[OsString], aim: Aim) -> Plan {
    if aim == Aim::Stop {
        plan_stop(perpd, names)
    } else {
        plan_start(perpd, names, aim)
    }
}

/// Each service once, and after all that it needs.
fn plan_start(perpd: &mut StatusQuery, names: &[OsString], aim: Aim) -> Plan {
    let (mut named, mut problems) = (Vec::new(), Problems::new());
    for name in names {
        match operand::examine_or_suggest(name)
            .and_then(|directory| Order::to_run(name, directory, aim))
        {
            Ok(order) => named.push(order),
            Err(problem) => problems.push((name.clone(), problem)),
        }
    }
    if !problems.is_empty() {
        return Ok(Err(problems));
    }
    let mut orders = with_needs(named, aim);
    for order in &mut orders {
        let known = perpd.known(order.service)?;
        order.is_running = known
            .details()
            .is_some_and(|details| details.state.is_running() || details.state.is_ready());
        order.replaces_another = !perpd.replaced(&order.name, known.details())?.is_empty();
    }
    Ok(Ok(orders))
}

/// Each service once, and before all that it needs. A name stands for its directory, and before that for
/// any service that perpd still runs under it.
fn plan_stop(perpd: &mut StatusQuery, names: &[OsString]) -> Plan {
    let (mut orders, mut problems) = (Vec::new(), Problems::new());
    for name in names {
        let replaced = perpd.find_replaced(name)?;
        for old in &replaced {
            orders.push(Order::new(name, old.service, Aim::Stop));
        }
        match operand::examine_or_suggest(name) {
            Ok(directory) => orders.push(Order::for_directory(name, directory, Aim::Stop)),
            Err(_) if !replaced.is_empty() => {}
            Err(problem) => problems.push((name.clone(), problem)),
        }
    }
    if !problems.is_empty() {
        return Ok(Err(problems));
    }
    let mut seen = Set::default();
    orders.retain(|order| seen.insert(order.service));
    if names.len() > 1 {
        sort_for_stopping(&mut orders);
    }
    Ok(Ok(orders))
}

fn sort_for_stopping(orders: &mut Vec<Order>) {
    // Backwards, so that services that do not need each other stay in the sequence of the operands.
    let mut named = Vec::new();
    for order in orders.iter().rev() {
        if let Some(directory) = &order.directory {
            named.push(Order::for_directory(
                &order.name,
                directory.clone(),
                Aim::Stop,
            ));
        }
    }
    let mut start_places = Map::default();
    for (place, order) in with_needs(named, Aim::Stop).into_iter().enumerate() {
        start_places.insert(order.service, place);
    }
    let mut places = Map::default();
    for order in orders.iter().filter(|order| order.directory.is_some()) {
        places.insert(
            order.name.clone(),
            start_places.get(&order.service).copied(),
        );
    }
    // Nothing is known of the needs of a directory that is gone, so its service comes first.
    let place = |order: &Order| {
        places
            .get(&order.name)
            .copied()
            .flatten()
            .unwrap_or(usize::MAX)
    };
    sort_by(orders, |a, b| place(b).cmp(&place(a)));
}

/// Adds the services that these need, and puts each after its needs.
fn with_needs(named: Vec<Order>, aim: Aim) -> Vec<Order> {
    enum Step {
        FindNeeds(Order),
        Add(Order),
    }
    let defaults = Rc::new(read_defaults().unwrap_or_default());
    let named_keys: Set<_> = named.iter().map(|order| order.service).collect();
    let (mut orders, mut seen) = (Vec::new(), Set::default());
    let mut steps: Vec<_> = named.into_iter().rev().map(Step::FindNeeds).collect();
    while let Some(step) = steps.pop() {
        let order = match step {
            Step::Add(order) => {
                orders.push(order);
                continue;
            }
            Step::FindNeeds(order) if !seen.insert(order.service) => continue,
            Step::FindNeeds(order) => order,
        };
        let needs = needs_of(&order.name, &defaults);
        steps.push(Step::Add(order));
        for need in needs.iter().rev() {
            // perpd reports a missing need.
            let Ok(directory) = operand::examine(need) else {
                continue;
            };
            let aim = if named_keys.contains(&ServiceKey::from(&directory)) {
                aim
            } else {
                Aim::Start
            };
            if let Ok(order) = Order::to_run(need, directory, aim) {
                steps.push(Step::FindNeeds(order));
            }
        }
    }
    orders
}

fn is_in_base(path: &OsStr, service: ServiceKey) -> bool {
    let leads_to_it = |name: &OsStr| !base::is_hidden(name) && operand::leads_to(name, service);
    Path::new(path).file_name().is_some_and(leads_to_it)
        || base::visible_names(Path::new("."))
            .is_ok_and(|names| names.iter().any(|name| leads_to_it(name)))
}

/// If its files are bad, perpd will say so.
fn needs_of(name: &OsStr, defaults: &Rc<Settings>) -> Vec<Rc<OsStr>> {
    let Ok(directory) = open_dir_path(name) else {
        return Vec::new();
    };
    match read_settings(directory.as_fd(), Layout::Perp, defaults) {
        Ok(settings) => settings.needs.clone(),
        Err(_) => Vec::new(),
    }
}

/// The sequence in which to send the orders of a plan. perpd holds a stop back only for the services that
/// were told to stop before it, so restarts of running services go first, and in the order of a shutdown.
pub(crate) fn sending_sequence(orders: &[Order]) -> Vec<&Order> {
    let stops_first = |order: &&Order| order.aim == Aim::Restart && order.is_running;
    let mut sequence: Vec<_> = orders.iter().rev().filter(stops_first).collect();
    sequence.extend(orders.iter().filter(|order| !stops_first(order)));
    sequence
}

/// Has perpd take up, in one scan, those that are to run and that it does not supervise.
pub(crate) fn activate(
    perpd: &mut StatusQuery,
    orders: &mut [Order],
) -> Result<Problems, SystemError> {
    let (mut problems, mut needs_scan) = (Problems::new(), false);
    for order in orders.iter_mut().filter(|order| order.aim != Aim::Stop) {
        let flags = perpd
            .site
            .answer(perpd.client.inspect(order.service))?
            .ok()
            .map(|details| details.status.flags);
        order.is_leaving = flags.is_some_and(|flags| flags.contains(ServiceFlags::CULL));
        if flags.is_none() || order.is_leaving {
            order.aim = Aim::FirstStart;
        }
        needs_scan |= order.aim == Aim::FirstStart || order.replaces_another;
        if let Some(directory) = &order.directory
            && let Err(problem) = operand::set_active(&order.name, directory, true)
        {
            problems.push((order.name.clone(), problem));
        }
    }
    if needs_scan {
        perpd.site.signal(Signal::SIGHUP)?;
    }
    Ok(problems)
}
