//! Writing each service to the state file as it changes, and installing one that was saved.

use crate::collections::Map;
use crate::daemon::log::{Journal, Level};
use crate::daemon::manager::core::Services;
use crate::daemon::resources::service::Holdings;
use crate::daemon::state::fds::Inventory;
use crate::daemon::state::load;
use crate::daemon::state::load::RECORD;
use crate::daemon::state::origin::Origin;
use crate::daemon::state::saved::{Dossier, Intent, ROLES};
use crate::daemon::state::slots::Cells;
use crate::daemon::state::writer::Recorder;
use crate::error::{Context, SystemError};
use crate::serialize::{Stored, Version};
use crate::supervisor::{Moment, ServiceId};
use crate::sys::inherited_fds::Will;
use crate::sys::{pipe, unless_absent};
use nix::errno::Errno;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;

const DRAFT: &str = ".control/perpd.state.new";

impl Services {
    pub(crate) fn dossier(&self, id: ServiceId, will: &mut Will) -> nix::Result<Dossier> {
        let (snapshot, holdings) = self
            .rules
            .snapshot(id)
            .zip(self.holdings.get(id))
            .ok_or(Errno::ENOENT)?;
        let defects = ROLES.map(|role| self.defects.get(&(id, role)).cloned());
        Ok(Dossier {
            snapshot,
            inventory: Inventory::of(holdings, will)?,
            defects,
            intent: None,
        })
    }

    pub(crate) fn install(
        &mut self,
        id: ServiceId,
        holdings: Holdings,
        defects: [Option<Box<str>>; 2],
    ) {
        if holdings.running().is_some() {
            self.switchboard.opened(id);
        }
        // An earlier release may have made the pipe.
        if let Some(input) = &holdings.log_input {
            pipe::allow_reopening(input.as_fd(), pipe::READ_WRITE);
        }
        self.holdings.insert(id, holdings);
        self.defects.extend(
            ROLES
                .into_iter()
                .zip(defects)
                .filter_map(|(role, text)| Some(((id, role), text?))),
        );
    }
}

impl Services {
    pub fn tend_record(&mut self, now: Moment, journal: &mut Journal) {
        if self.recorder.rewrite_at.take_if(|at| *at <= now).is_some() {
            self.rewrite_record(journal);
        }
    }

    pub fn record_touched(&mut self, journal: &mut Journal) {
        self.rules
            .take_touched()
            .into_iter()
            .for_each(|id| self.record(id, None, journal));
    }

    /// Signals that change nothing that is recorded are not worth a write.
    pub fn record(&mut self, id: ServiceId, intent: Option<Intent>, journal: &mut Journal) {
        if self.recorder.cells.is_none() || self.holdings.get(id).is_none() {
            return;
        }
        let put = |dossier: Dossier, cells: &mut Cells| match intent {
            Some(Intent::Signals(_)) if cells.holds(id, &dossier.to_stored()) => Ok(()),
            intent => cells.put(id, &Dossier { intent, ..dossier }.to_stored()),
        };
        let outcome = self.essence(id).and_then(|it| {
            self.recorder
                .cells
                .as_mut()
                .map_or(Ok(()), |cells| put(it, cells))
        });
        self.recorder.note(
            outcome.context(format_args!("cannot write {RECORD}")),
            journal,
        );
    }

    /// They are taken before anything is stopped, and must be stored before that is.
    pub fn record_standing_orders(&mut self, journal: &mut Journal) {
        if self.rules.standing_orders.take_news() && self.recorder.cells.is_some() {
            self.rewrite_record(journal);
        }
    }

    fn essence(&self, id: ServiceId) -> io::Result<Dossier> {
        let dossier = self.dossier(id, &mut Will::default())?;
        Ok(Dossier {
            snapshot: dossier.snapshot.essence(),
            ..dossier
        })
    }

    /// The first call, which is to come before anything is started, turns the record on.
    pub fn rewrite_record(&mut self, journal: &mut Journal) {
        match self.draft_record() {
            Ok(cells) => {
                if !self.recorder.pause.is_zero() {
                    journal.record(Level::Info, format_args!("{RECORD} is whole again"));
                }
                self.recorder = Recorder {
                    cells: Some(cells),
                    ..Recorder::default()
                };
            }
            Err(error) => {
                let _ = fs::remove_file(DRAFT);
                self.recorder.note(Err(error), journal);
                if self.recorder.cells.is_none() {
                    self.recorder.cells = self.reopen_record();
                    self.rules
                        .ids()
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|id| self.record(id, None, journal));
                }
            }
        }
    }

    /// Where there is no room for a new one, that of the last program or perpd can still be kept true.
    fn reopen_record(&self) -> Option<Cells> {
        let (_, bytes) = load::find().ok()??;
        let owner = |content: &[u8]| {
            self.rules.id_of(
                Dossier::from_stored(content, Version::CURRENT)?
                    .snapshot
                    .entry()
                    .key,
            )
        };
        Cells::reopen(
            File::options().write(true).open(RECORD).ok()?,
            &bytes,
            owner,
        )
    }

    /// The old one counts until the new one is whole.
    fn draft_record(&self) -> Result<Cells, SystemError> {
        let failure =
            |error: io::Error| SystemError::new(format_args!("cannot write {RECORD}"), error);
        unless_absent(fs::remove_file(DRAFT)).map_err(failure)?;
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(DRAFT)
            .map_err(failure)?;
        let origin = Origin::here(&file.metadata().map_err(failure)?)?;
        let mut unsent = Map::<_, Vec<_>>::default();
        self.rules
            .queued_signals()
            .for_each(|(id, signal)| unsent.entry(id).or_default().push(signal));
        let contents = self.rules.ids().map(|id| {
            Ok((
                id,
                Dossier {
                    intent: unsent.remove(&id).map(Intent::Signals),
                    ..self.essence(id)?
                }
                .to_stored(),
            ))
        });
        let cells = Cells::create(
            file,
            &(origin, self.rules.standing_orders.clone()).to_stored(),
            contents,
        )
        .map_err(failure)?;
        fs::rename(DRAFT, RECORD).map(|()| cells).map_err(failure)
    }
}
