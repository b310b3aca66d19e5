//! A range of IP addresses in CIDR notation, as given to `--allow`.

use std::ffi::OsStr;
use std::net::IpAddr;

use crate::text::{decimal, escaped};

#[derive(Clone, Copy)]
pub(super) struct Network {
    first: IpAddr,
    /// The number of bits after the prefix, which may have any value.
    host_bits: u32,
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(four) => four.to_bits().into(),
        IpAddr::V6(six) => six.to_bits(),
    }
}

impl Network {
    /// Parses `address/prefix`. An address without a prefix stands for that one host.
    pub fn parse(word: &OsStr) -> Result<Self, String> {
        let Some(network) = word.to_str().and_then(Self::parse_cidr) else {
            return Err(format!(
                "'{}' is not a network, such as 10.8.0.0/24 or fd00::/64",
                escaped(word)
            ));
        };
        // A value such as 10.1.2.3/8 is an interface's address or a typing error, and would admit
        // more hosts than were meant.
        if bits(network.first).trailing_zeros() < network.host_bits {
            return Err(format!(
                "'{}' has bits set beyond its prefix; name the network, or the host alone",
                escaped(word)
            ));
        }
        Ok(network)
    }

    fn parse_cidr(text: &str) -> Option<Self> {
        let mut parts = text.splitn(2, '/');
        let mut first: IpAddr = parts.next()?.parse().ok()?;
        let width: u32 = if first.is_ipv4() { 32 } else { 128 };
        let prefix_len = match parts.next() {
            Some(digits) => decimal(digits.as_ref())?,
            None => width,
        };
        let host_bits = width.checked_sub(prefix_len)?;
        // Senders are compared in canonical form, so an IPv4-mapped network is stored as IPv4.
        if host_bits <= 32 {
            first = first.to_canonical();
        }
        Some(Self { first, host_bits })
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
