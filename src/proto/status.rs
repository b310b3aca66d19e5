//! The payload of a status reply.

use bitflags::bitflags;

use super::{DecodeError, Pid};
use crate::lasagna::tain::Tain;
use crate::lasagna::upak::{Packer, Unpacker};

/// The length of an encoded [`ProcessStatus`].
const PROCESS_LEN: usize = 18;

bitflags! {
    /// The state of a service as a whole.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct ServiceFlags: u8 {
        /// The last scan found the service active.
        const ACTIVE = 1;
        /// The service has a logger.
        const HAS_LOG = 2;
        /// The service is being deactivated.
        const CULL = 4;
        /// The service will be activated again once it has been deactivated.
        const CYCLE = 8;
        /// `flag.down` was there at activation.
        const FLAG_DOWN = 16;
        /// `flag.once` was there at activation.
        const FLAG_ONCE = 32;
    }

    /// The state of a main process or a logger.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct ProcessFlags: u8 {
        /// The process is the logger.
        const IS_LOG = 1;
        /// The last script that ran was the reset script. This stays set while the process is down.
        const IS_RESET = 2;
        /// The process will not be restarted.
        const IS_ONCE = 4;
        /// The process was paused by a command.
        const PAUSED = 8;
        /// The process is wanted down.
        const WANT_DOWN = 16;
        /// The daemon could not fork and keeps trying, or, with a `service.conf`, the service has
        /// failed.
        const FAILING = 32;
    }
}

/// One service, as the daemon saw it when it answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// The daemon's pid.
    pub daemon_pid: Option<Pid>,
    /// When the daemon started.
    pub daemon_since: Tain,
    /// When the service was activated.
    pub since: Tain,
    /// The service's state.
    pub flags: ServiceFlags,
    /// The main process.
    pub main: ProcessStatus,
    /// The logger. On the wire, [`ServiceFlags::HAS_LOG`] says whether it is there.
    pub log: Option<ProcessStatus>,
}

/// A main process or a logger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProcessStatus {
    /// The pid of the process or of its reset script, whichever is running.
    pub pid: Option<Pid>,
    /// When the process or its reset script was last started. If neither has run, this is when the
    /// service was activated.
    pub since: Tain,
    /// The process's state.
    pub flags: ProcessFlags,
}

impl Status {
    pub(super) fn pack(&self, fields: &mut Packer) {
        pack_pid(fields, self.daemon_pid);
        fields
            .bytes(&self.daemon_since.to_bytes())
            .bytes(&self.since.to_bytes());
        let mut flags = self.flags;
        flags.set(ServiceFlags::HAS_LOG, self.log.is_some());
        fields.u8(flags.bits()).u8(0);
        self.main.pack(fields);
        match self.log {
            Some(log) => log.pack(fields),
            None => {
                fields.bytes(&[0; PROCESS_LEN]);
            }
        }
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, DecodeError> {
        let daemon_pid = Pid::new(fields.u32()?);
        let daemon_since = unpack_stamp(fields)?;
        let since = unpack_stamp(fields)?;
        let [flags, _padding] = fields.bytes()?;
        let flags = ServiceFlags::from_bits_retain(flags);
        let main = ProcessStatus::unpack(fields, since)?;
        // The logger's bytes are always present, even if the service has no logger.
        let log = ProcessStatus::unpack(fields, since)?;
        let log = flags.contains(ServiceFlags::HAS_LOG).then_some(log);
        Ok(Self {
            daemon_pid,
            daemon_since,
            since,
            flags,
            main,
            log,
        })
    }
}

impl ProcessStatus {
    fn pack(&self, fields: &mut Packer) {
        pack_pid(fields, self.pid);
        fields
            .bytes(&self.since.to_bytes())
            .u8(self.flags.bits())
            .u8(0);
    }

    fn unpack(fields: &mut Unpacker, activated: Tain) -> Result<Self, DecodeError> {
        let pid = Pid::new(fields.u32()?);
        let since = match unpack_stamp(fields)? {
            // perp 2.07 has no stamp for a process that never ran.
            Tain::ZERO => activated,
            stamp => stamp,
        };
        let [flags, _padding] = fields.bytes()?;
        Ok(Self {
            pid,
            since,
            flags: ProcessFlags::from_bits_retain(flags),
        })
    }
}

pub(super) fn pack_pid(fields: &mut Packer, pid: Option<Pid>) {
    fields.u32(pid.map_or(0, Pid::get));
}

pub(super) fn unpack_stamp(fields: &mut Unpacker) -> Result<Tain, DecodeError> {
    Tain::from_bytes(fields.bytes()?).ok_or(DecodeError::Timestamp)
}
