//! What it takes to start services: their needs are found, and all are activated.

use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::sys::signal::Signal;

use crate::base;
use crate::client::Client;
use crate::collections::Set;
use crate::definition::Layout;
use crate::definition::reading::{read_defaults, read_settings};
use crate::definition::settings::Settings;
use crate::proto::{Aim, ServiceFlags, ServiceKey};
use crate::sys::descriptors::hold_directory;
use crate::text::{SystemError, shown};
use crate::tools::operand;
use crate::tools::site::Site;

/// A service, and what is to become of it.
pub(crate) struct Order {
    pub name: OsString,
    pub service: ServiceKey,
    pub aim: Aim,
    /// It has to finish deactivating before it can be started.
    pub is_leaving: bool,
    directory: Metadata,
}

/// The services that cannot be given an order, each with the cause.
pub(crate) type Problems = Vec<(OsString, String)>;

/// Each service once, and after all that it needs.
pub(crate) fn plan<'a>(names: impl Iterator<Item = &'a OsString>, aim: Aim) -> Result<Vec<Order>, Problems> {
    let (mut named, mut problems) = (Vec::new(), Problems::new());
    for name in names {
        match operand::examine_or_suggest(name).and_then(|directory| Order::new(name, directory, aim)) {
            Ok(order) => named.push(order),
            Err(problem) => problems.push((name.clone(), problem)),
        }
    }
    if !problems.is_empty() {
        return Err(problems);
    }
    let defaults = Rc::new(read_defaults().unwrap_or_default());
    let named_keys: Set<_> = named.iter().map(|order| order.service).collect();
    let (mut orders, mut seen) = (Vec::new(), Set::default());
    // With each, whether its needs have been put on top of it.
    let mut stack: Vec<_> = named.into_iter().rev().map(|order| (order, false)).collect();
    while let Some((order, is_expanded)) = stack.pop() {
        if is_expanded {
            orders.push(order);
        } else if seen.insert(order.service) {
            let needs = if aim == Aim::Stop { Vec::new() } else { needs_of(&order.name, &defaults) };
            stack.push((order, true));
            // perpd tells of a missing need, and the answer is no.
            stack.extend(needs.iter().rev().filter_map(|need| {
                let directory = operand::examine(need).ok()?;
                let aim = if named_keys.contains(&ServiceKey::from(&directory)) { aim } else { Aim::Start };
                Some((Order::new(need, directory, aim).ok()?, false))
            }));
        }
    }
    Ok(orders)
}

impl Order {
    /// No sticky bit is set on a directory that only happens to be named.
    fn new(name: &OsStr, directory: Metadata, aim: Aim) -> Result<Self, String> {
        let service = ServiceKey::from(&directory);
        if aim != Aim::Stop && !base::is_active(&directory) && Layout::of(Path::new(name)) == Ok(None) {
            return Err(format!(
                "it has no rc.main, and no executable run; see 'perpctl lint {}'",
                shown(name)
            ));
        }
        if aim != Aim::Stop && !is_in_base(name, service) {
            return Err("perpd does not look there; give it a name in the base that begins with no dot, as by 'ln -s'".to_owned());
        }
        Ok(Self { name: name.to_owned(), service, aim, is_leaving: false, directory })
    }
}

fn is_in_base(path: &OsStr, service: ServiceKey) -> bool {
    let leads_to_it = |name: &OsStr| {
        !base::is_hidden(name) && operand::examine(name).is_ok_and(|it| ServiceKey::from(&it) == service)
    };
    Path::new(path).file_name().is_some_and(leads_to_it)
        || base::visible_names(Path::new(".")).is_ok_and(|names| names.iter().any(|name| leads_to_it(name)))
}

/// If its files are bad, perpd will say so.
fn needs_of(name: &OsStr, defaults: &Rc<Settings>) -> Vec<Rc<OsStr>> {
    let settings =
        hold_directory(name).ok().and_then(|it| read_settings(it.as_fd(), Layout::Perp, defaults).ok());
    settings.map(|settings| settings.needs.clone()).unwrap_or_default()
}

/// Has perpd take up, in one scan, those that are to run and that it does not supervise.
pub(crate) fn activate(
    site: &Site,
    perpd: &mut Client,
    orders: &mut [Order],
) -> Result<Problems, SystemError> {
    let (mut problems, mut needs_scan) = (Problems::new(), false);
    for order in orders.iter_mut().filter(|order| order.aim != Aim::Stop) {
        let flags = site.answer(perpd.inspect(order.service))?.ok().map(|details| details.status.flags);
        order.is_leaving = flags.is_some_and(|flags| flags.contains(ServiceFlags::CULL));
        if flags.is_none() || order.is_leaving {
            (order.aim, needs_scan) = (Aim::FirstStart, true);
        }
        if let Err(problem) = operand::set_active(&order.name, &order.directory, true) {
            problems.push((order.name.clone(), problem));
        }
    }
    if needs_scan {
        site.signal(Signal::SIGHUP)?;
    }
    Ok(problems)
}
