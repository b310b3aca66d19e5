//! What it takes to start services: their needs are found, and all are activated.

use std::collections::{BTreeSet, VecDeque};
use std::ffi::{OsStr, OsString};
use std::fs::Metadata;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::sys::signal::Signal;

use crate::base;
use crate::client::Client;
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

/// Each service once. Needs come before those that were named.
pub(crate) fn plan<'a>(names: impl Iterator<Item = &'a OsString>, aim: Aim) -> Result<Vec<Order>, Problems> {
    let defaults = Rc::new(read_defaults().unwrap_or_default());
    let (mut orders, mut problems, mut seen) = (Vec::new(), Problems::new(), BTreeSet::new());
    let mut unvisited: VecDeque<_> = names.map(|name| (name.clone(), false)).collect();
    while let Some((name, is_need)) = unvisited.pop_front() {
        let directory = match (examine(&name, aim), is_need) {
            (Ok(directory), _) => directory,
            (Err(problem), false) => {
                problems.push((name, problem));
                continue;
            }
            // perpd tells of it as a missing need, and the answer is no.
            (Err(_), true) => continue,
        };
        let service = ServiceKey::from(&directory);
        if seen.insert(service) {
            let needs = if aim == Aim::Stop { Vec::new() } else { needs_of(&name, &defaults) };
            unvisited.extend(needs.iter().map(|need| (need.to_os_string(), true)));
            let aim = if is_need { Aim::Start } else { aim };
            orders.push(Order { name, service, aim, is_leaving: false, directory });
        }
    }
    orders.reverse();
    if problems.is_empty() { Ok(orders) } else { Err(problems) }
}

/// No sticky bit is set on a directory that only happens to be named.
fn examine(name: &OsStr, aim: Aim) -> Result<Metadata, String> {
    let directory = operand::examine_or_suggest(name)?;
    if aim != Aim::Stop && !base::is_active(&directory) && Layout::of(Path::new(name)) == Ok(None) {
        return Err(format!("it has no rc.main, and no executable run; see 'perpctl lint {}'", shown(name)));
    }
    Ok(directory)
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
