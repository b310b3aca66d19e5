//! Services outlive perpd.
//!
//! In an `upgrade` the next program gets a `handover` of everything, descriptors included. After a crash
//! the next perpd has only the `record`, and `adoption` takes the descriptors back from the services.
//! Both hold a [`Dossier`] for each service.

pub(super) mod adoptees;
mod adoption;
mod cells;
mod estate;
mod finding;
pub(super) mod handover;
mod inventory;
mod origin;
pub(super) mod record;
mod salvage;
#[cfg(test)]
mod tests;
pub(super) mod upgrade;

use std::os::fd::AsFd;

use nix::errno::Errno;

use super::holdings::Holdings;
use super::services::Services;
use crate::stored::stored;
use crate::supervisor::{Dispatch, Moment, Role, ServiceId, Snapshot};
use crate::sys::heirlooms::Will;
use crate::sys::pipe;
use crate::sys::process::Pid;
use inventory::Inventory;

/// The processes that a successor keeps an eye on. A check is left to end by itself.
const ROLES: [Role; 2] = [Role::Main, Role::Logger];

/// All that is kept of one service.
struct Dossier {
    snapshot: Snapshot,
    inventory: Inventory,
    defects: [Option<Box<str>>; 2],
    /// Only in the record.
    intent: Option<Intent>,
}

/// What perpd was about to do. A crash may have come before it or after.
pub(super) enum Intent {
    /// To open the gate of this child, which it forked at this time for the script that was asked for.
    Release(Role, Pid, Moment),
    /// To send these, which the service's state takes to have been sent.
    Signals(Vec<Dispatch>),
}

stored!(struct Dossier { snapshot, inventory, defects, intent });
stored!(enum Intent { 0 => Release(role, pid, at), 1 => Signals(signals) });

impl Services {
    fn dossier(&self, id: ServiceId, will: &mut Will) -> nix::Result<Dossier> {
        let (snapshot, holdings) = self.rules.snapshot(id).zip(self.holdings.get(id)).ok_or(Errno::ENOENT)?;
        let defects = ROLES.map(|role| self.defects.get(&(id, role)).cloned());
        Ok(Dossier { snapshot, inventory: Inventory::of(holdings, will)?, defects, intent: None })
    }

    fn install(&mut self, id: ServiceId, holdings: Holdings, defects: [Option<Box<str>>; 2]) {
        if holdings.running().is_some() {
            self.switchboard.opened(id);
        }
        // An earlier release may have made the pipe.
        if let Some(input) = &holdings.log_input {
            pipe::allow_reopening(input.as_fd(), pipe::READ_WRITE);
        }
        self.holdings.insert(id, holdings);
        self.defects
            .extend(ROLES.into_iter().zip(defects).filter_map(|(role, text)| Some(((id, role), text?))));
    }
}

/// The services of `bytes`, taken as a record and as a handover.
#[cfg(any(test, fuzzing))]
pub(crate) fn snapshots_in(bytes: &[u8]) -> [Vec<Snapshot>; 2] {
    use crate::stored::envelope::IGNORES_CHECKSUMS;
    IGNORES_CHECKSUMS.set(true);
    let recorded = finding::decode(bytes).map(|found| found.dossiers);
    let handed_over = handover::Handover::decode(bytes).map(|it| it.services.into_iter().flatten().collect());
    IGNORES_CHECKSUMS.set(false);
    [recorded, handed_over].map(|found| found.into_iter().flatten().map(|it| it.snapshot).collect())
}
