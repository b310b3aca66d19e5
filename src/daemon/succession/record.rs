//! Keeping `.control/perpd.state` true. No failure here costs more than adoption.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;

use nix::sys::statfs::statfs;

use super::cells::Cells;
use super::origin::Origin;
use super::{Dossier, Intent, finding};
use crate::base::CONTROL_DIRECTORY;
use crate::collections::Map;
use crate::daemon::journal::{Complaint, Journal, Level};
use crate::daemon::services::Services;
use crate::daemon::{RETRY, clock};
use crate::stored::{Stored, Version, stored};
use crate::supervisor::{Moment, ServiceId};
use crate::sys::file_id::FileId;
use crate::sys::heirlooms::Will;
use crate::sys::unless_absent;
use crate::text::{Context, SystemError};

pub(super) const RECORD: &str = ".control/perpd.state";
const DRAFT: &str = ".control/perpd.state.new";

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// File systems on raw flash, by `statfs`'s number and by name.
const FLASH: [(u32, &str); 3] =
    [(0x72b6, " - jffs2 "), (0x2405_1905, " - ubifs "), (0x5941_ff53, " - yaffs")];
const OVERLAY: u32 = 0x794c_7630;

/// Whether a record is kept, and one that is found is adopted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Adoption {
    WhereSensible,
    Always,
    Never,
}

stored!(enum Adoption { 0 => WhereSensible, 1 => Always, 2 => Never });

impl Adoption {
    pub fn is_on(self, journal: &mut Journal) -> bool {
        // Nothing outlives process 1.
        if self != Self::WhereSensible || std::process::id() == 1 {
            return self == Self::Always;
        }
        let mounts =
            || String::from_utf8_lossy(&fs::read("/proc/self/mountinfo").unwrap_or_default()).into_owned();
        let is_flash =
            statfs(CONTROL_DIRECTORY).is_ok_and(|it| is_flash(it.filesystem_type().0 as _, mounts));
        if is_flash {
            journal.record(
                Level::Info,
                format_args!("{CONTROL_DIRECTORY} is on flash, so no record for adoption is kept; --adopt overrides that"),
            );
        }
        !is_flash
    }
}

/// An overlay does not say what it writes to. On a machine that has flash mounted, that is the likely place.
pub(super) fn is_flash(kind: u32, mounts: impl FnOnce() -> String) -> bool {
    let mounts = if kind == OVERLAY { mounts() } else { String::new() };
    FLASH.iter().any(|&(number, name)| kind == number || mounts.contains(name))
}

#[derive(Default)]
pub struct Recorder {
    cells: Option<Cells>,
    /// Set while the file lacks something. It is still updated as far as it can be.
    rewrite_at: Option<Moment>,
    pause: Duration,
    complaint: Complaint,
}

impl Recorder {
    pub fn deadline(&self) -> Option<Moment> {
        self.rewrite_at
    }

    /// To be called at each scan.
    pub fn put_back_if_gone(&mut self) {
        let is_in_place = |cells: &Cells| {
            let files = cells.file.metadata().ok().zip(fs::metadata(RECORD).ok());
            files.is_some_and(|(own, found)| FileId::of(&own) == FileId::of(&found))
        };
        if self.cells.as_ref().is_some_and(|cells| !is_in_place(cells)) {
            self.rewrite_at = Some(Moment::ORIGIN);
        }
    }

    pub fn erase(&mut self, id: ServiceId, journal: &mut Journal) {
        let outcome = self.cells.as_mut().map_or(Ok(()), |cells| cells.erase(id));
        self.note(outcome.context(format_args!("cannot write {RECORD}")), journal);
    }

    /// For when nothing is left to adopt, or nothing is to be.
    pub fn discard(journal: &mut Journal) {
        if let Err(error) =
            unless_absent(fs::remove_file(RECORD)).context(format_args!("cannot remove {RECORD}"))
        {
            journal.record(Level::Warning, format_args!("{error}"));
        }
    }

    fn note(&mut self, outcome: Result<(), SystemError>, journal: &mut Journal) {
        if let (Err(error), None) = (outcome, self.rewrite_at) {
            self.pause = (2 * self.pause).clamp(RETRY, LONGEST_PAUSE);
            self.rewrite_at = Some(clock::now() + self.pause);
            self.complaint
                .update(Some(format_args!("{error}; after a crash, services may be started twice")), journal);
        }
    }
}

impl Services {
    pub fn tend_record(&mut self, now: Moment, journal: &mut Journal) {
        if self.recorder.rewrite_at.take_if(|at| *at <= now).is_some() {
            self.rewrite_record(journal);
        }
    }

    pub fn record_touched(&mut self, journal: &mut Journal) {
        self.rules.take_touched().into_iter().for_each(|id| self.record(id, None, journal));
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
        let outcome = self
            .essence(id)
            .and_then(|it| self.recorder.cells.as_mut().map_or(Ok(()), |cells| put(it, cells)));
        self.recorder.note(outcome.context(format_args!("cannot write {RECORD}")), journal);
    }

    /// They are taken before anything is stopped, and must be stored before that is.
    pub fn record_standing_orders(&mut self, journal: &mut Journal) {
        if self.rules.standing_orders.take_news() && self.recorder.cells.is_some() {
            self.rewrite_record(journal);
        }
    }

    fn essence(&self, id: ServiceId) -> io::Result<Dossier> {
        let dossier = self.dossier(id, &mut Will::default())?;
        Ok(Dossier { snapshot: dossier.snapshot.essence(), ..dossier })
    }

    /// The first call, which is to come before anything is started, turns the record on.
    pub fn rewrite_record(&mut self, journal: &mut Journal) {
        match self.draft_record() {
            Ok(cells) => {
                if !self.recorder.pause.is_zero() {
                    journal.record(Level::Info, format_args!("{RECORD} is whole again"));
                }
                self.recorder = Recorder { cells: Some(cells), ..Recorder::default() };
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
        let (_, bytes) = finding::find().ok()??;
        let owner = |content: &[u8]| {
            self.rules.id_of(Dossier::from_stored(content, Version::CURRENT)?.snapshot.entry().key)
        };
        Cells::reopen(File::options().write(true).open(RECORD).ok()?, &bytes, owner)
    }

    /// The old one counts until the new one is whole.
    fn draft_record(&self) -> Result<Cells, SystemError> {
        let failure = |error: io::Error| SystemError::new(format_args!("cannot write {RECORD}"), error);
        unless_absent(fs::remove_file(DRAFT)).map_err(failure)?;
        let file = File::options().write(true).create_new(true).mode(0o600).open(DRAFT).map_err(failure)?;
        let origin = Origin::here(&file.metadata().map_err(failure)?)?;
        let mut unsent = Map::<_, Vec<_>>::default();
        self.rules.queued_signals().for_each(|(id, signal)| unsent.entry(id).or_default().push(signal));
        let contents = self.rules.ids().map(|id| {
            Ok((
                id,
                Dossier { intent: unsent.remove(&id).map(Intent::Signals), ..self.essence(id)? }.to_stored(),
            ))
        });
        let cells = Cells::create(file, &(origin, self.rules.standing_orders.clone()).to_stored(), contents)
            .map_err(failure)?;
        fs::rename(DRAFT, RECORD).map(|()| cells).map_err(failure)
    }
}
