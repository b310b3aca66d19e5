//! The key by which a request names a service.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;

use crate::lasagna::upak::{Packer, TooShort, Unpacker};

/// A service's identity: the device and inode of its directory, after following links.
///
/// ```
/// use perp::proto::ServiceKey;
///
/// let key = ServiceKey::from(&std::fs::metadata(".")?);
/// assert_eq!(key, ServiceKey::from(&std::fs::metadata("./.")?));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias = "ServiceId")]
pub struct ServiceKey {
    /// `st_dev`.
    pub device: u64,
    /// `st_ino`.
    pub inode: u64,
}

impl ServiceKey {
    pub(super) fn pack(self, fields: &mut Packer) {
        fields.u64(self.device).u64(self.inode);
    }

    pub(super) fn unpack(fields: &mut Unpacker) -> Result<Self, TooShort> {
        Ok(Self {
            device: fields.u64()?,
            inode: fields.u64()?,
        })
    }
}

impl From<&Metadata> for ServiceKey {
    fn from(directory: &Metadata) -> Self {
        Self {
            device: directory.dev(),
            inode: directory.ino(),
        }
    }
}
