//! Random bytes from the kernel, for channel numbers, nonces and UUIDs.

use nix::errno::Errno;

use crate::error::SystemError;

pub(super) fn bytes<const N: usize>() -> Result<[u8; N], SystemError> {
    let mut bytes = [0; N];
    match getrandom::fill(&mut bytes) {
        Ok(()) => Ok(bytes),
        Err(error) => {
            let errno = error.raw_os_error().map_or(Errno::EIO, Errno::from_raw);
            Err(SystemError::new("cannot get random bytes", errno))
        }
    }
}
