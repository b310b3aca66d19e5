//! A range of addresses, as `--allow` names it.

use std::ffi::OsStr;
use std::net::IpAddr;

use crate::text::{decimal, escaped};

#[derive(Clone, Copy)]
pub(super) struct Network {
    first: IpAddr,
    /// How many of the last bits are free.
    host_bits: u32,
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(four) => four.to_bits().into(),
        IpAddr::V6(six) => six.to_bits(),
    }
}

impl Network {
    /// A bare address is a network of one.
    pub fn parse(word: &OsStr) -> Result<Self, String> {
        let parse = || {
            let mut parts = word.to_str()?.splitn(2, '/');
            let first: IpAddr = parts.next()?.parse().ok()?;
            let width: u32 = if first.is_ipv4() { 32 } else { 128 };
            let host_bits = width.checked_sub(
                parts
                    .next()
                    .map_or(Some(width), |it| decimal(it.as_ref()))?,
            )?;
            Some(Self {
                first: if host_bits <= 32 {
                    first.to_canonical()
                } else {
                    first
                },
                host_bits,
            })
        };
        match parse() {
            None => Err(format!(
                "'{}' is not a network, such as 10.8.0.0/24 or fd00::/64",
                escaped(word)
            )),
            // It is an interface's address, or a slip that would let in more than was meant.
            Some(it) if bits(it.first).trailing_zeros() < it.host_bits => Err(format!(
                "'{}' has bits set beyond its prefix; name the network, or the host alone",
                escaped(word)
            )),
            Some(network) => Ok(network),
        }
    }

    pub fn contains(self, address: IpAddr) -> bool {
        let differences = bits(self.first) ^ bits(address);
        self.first.is_ipv4() == address.is_ipv4() && differences.unbounded_shr(self.host_bits) == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_holds_its_own_addresses_and_no_others() {
        for (network, inside, outside) in [
            ("10.8.0.0/23", "10.8.1.255", "10.8.2.0"),
            ("10.8.0.7", "10.8.0.7", "10.8.0.6"),
            ("0.0.0.0/0", "255.1.2.3", "::1"),
            ("::/0", "ffff::1", "10.0.0.1"),
            ("fd00::/64", "fd00::ffff:0:0:1", "fd00:0:0:1::"),
            ("::ffff:10.0.0.0/104", "10.9.9.9", "11.0.0.0"),
        ] {
            let network = Network::parse(network.as_ref()).unwrap();
            assert!(
                network.contains(inside.parse().unwrap())
                    && !network.contains(outside.parse().unwrap()),
                "{inside}"
            );
        }
    }
}
