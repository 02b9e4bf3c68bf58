//! A subnet for each segment and an address for each interface, around those in the file.
//!
//! A segment is a set of links that only switches join, and its members are the interfaces of hosts
//! and routers on it. If the file gives a member an address, that decides the segment's subnet. The
//! other segments get theirs from a [`Pool`].

use std::collections::{BTreeMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::graph::NetworkSegment;
use super::{End, IpVersion, Network};
use crate::error::{Error, Result};
use crate::spec::{Topology, Value};

/// The range that is reserved for benchmarks (RFC 2544), so it hides nothing real.
const POOL_V4: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(198, 18, 0, 0), 15);
/// A unique local prefix (RFC 4193).
const POOL_V6: Ipv6Net =
    Ipv6Net::new_assert(Ipv6Addr::new(0xfd74, 0x6573, 0x7462, 0, 0, 0, 0, 0), 48);
/// The least MTU for IPv6. Linux turns it off on an interface with less (RFC 8200, section 5).
pub const IPV6_MTU: u32 = 1280;

pub fn as_number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn from_number(version: IpVersion, number: u128) -> IpAddr {
    match version {
        IpVersion::V4 => Ipv4Addr::from_bits(number as u32).into(),
        IpVersion::V6 => Ipv6Addr::from_bits(number).into(),
    }
}

/// Gives every member its addresses. Returns, for each IP version that the network has, the subnet
/// of each segment.
pub fn assign(
    network: &mut Network,
    segments: &[NetworkSegment],
    topology: &Topology,
) -> Result<Vec<Vec<IpNet>>> {
    let mut all = Vec::new();
    for version in IpVersion::BOTH {
        let written: Vec<_> =
            segments.iter().map(|s| written_on(s, version, network, topology)).collect();
        if version == IpVersion::V6 && network.links.iter().any(|link| link.mtu < IPV6_MTU) {
            if let Some(first) = written.iter().flatten().next() {
                return Err(first.origin.blame(no_ipv6()));
            }
            break;
        }
        let mut pool = Pool::around(version, &written)?;
        let mut subnets = Vec::new();
        for (segment, written) in segments.iter().zip(&written) {
            let subnet = match written.first() {
                Some(first) => first.net.trunc(),
                None => pool.take(segment.members.len())?,
            };
            number_members(network, segment, subnet, written)?;
            subnets.push(subnet);
        }
        all.push(subnets);
    }
    for node in &mut network.nodes {
        for net in node.interfaces.iter().take(1).flat_map(|interface| &interface.addresses) {
            match net.addr() {
                IpAddr::V4(address) => node.ipv4 = Some(address),
                IpAddr::V6(address) => node.ipv6 = Some(address),
            }
        }
    }
    Ok(all)
}

pub fn no_ipv6() -> Error {
    Error::input("this network has no IPv6").help(format!("every `mtu` must be {IPV6_MTU} or more"))
}

/// An address that the file gives to an interface.
struct WrittenAddress<'a> {
    end: End,
    net: IpNet,
    origin: &'a Value,
}

fn written_on<'a>(
    segment: &NetworkSegment,
    version: IpVersion,
    network: &Network,
    topology: &'a Topology,
) -> Vec<WrittenAddress<'a>> {
    let of_member = |&end: &End| {
        let hop = network.hop_from(end);
        let mut addresses = topology.links[hop.link].addresses[hop.from].iter();
        let (net, origin) = addresses.find(|(net, _)| IpVersion::of(net.addr()) == version)?;
        Some(WrittenAddress { end, net: *net, origin })
    };
    segment.members.iter().filter_map(of_member).collect()
}

/// Gives each member of a segment its `written` address, or else the next free one of the subnet.
fn number_members(
    network: &mut Network,
    segment: &NetworkSegment,
    subnet: IpNet,
    written: &[WrittenAddress<'_>],
) -> Result<()> {
    let mut taken = HashSet::new();
    for WrittenAddress { net, origin, .. } in written {
        if net.trunc() != subnet {
            return Err(origin
                .error(format!("`{net}` is not in {subnet}, like its neighbour"))
                .help("interfaces with no router between them share one subnet"));
        }
        if !taken.insert(net.addr()) {
            return Err(origin.error(format!("two interfaces have the address {}", net.addr())));
        }
    }
    // An IPv6 subnet's first address is the routers' anycast address, and is skipped. A /127 has
    // none (RFC 6164).
    let anycast = matches!(subnet, IpNet::V6(subnet) if subnet.prefix_len() < 127);
    let mut free = subnet.hosts().skip(anycast.into()).filter(|address| !taken.contains(address));
    for &end in &segment.members {
        let net = match written.binary_search_by_key(&end, |written| written.end) {
            Ok(index) => written[index].net,
            Err(_) => {
                let count = segment.members.len();
                let full = || {
                    written[0].origin.error(format!("{subnet} is too small for {count} interfaces"))
                };
                IpNet::new_assert(free.next().ok_or_else(full)?, subnet.prefix_len())
            }
        };
        network.nodes[end.node].interfaces[end.interface].addresses.push(net);
    }
    Ok(())
}

/// Hands out subnets in rising order.
struct Pool {
    range: IpNet,
    next: u128,
    /// The subnets in the file, by their first address.
    reserved: BTreeMap<IpAddr, IpNet>,
}

impl Pool {
    /// A pool that avoids the subnets of the `written` addresses, which come by segment.
    fn around(version: IpVersion, written: &[Vec<WrittenAddress<'_>>]) -> Result<Self> {
        let range = if version == IpVersion::V4 { IpNet::V4(POOL_V4) } else { IpNet::V6(POOL_V6) };
        let mut pool = Self { range, next: as_number(range.network()), reserved: BTreeMap::new() };
        for WrittenAddress { net, origin, .. } in
            written.iter().filter_map(|segment| segment.first())
        {
            if let Some(other) = pool.overlap(*net) {
                return Err(origin
                    .error(format!("{} overlaps {other}, which is in use elsewhere", net.trunc()))
                    .help("each side of a router needs a subnet of its own"));
            }
            pool.reserved.insert(net.network(), net.trunc());
        }
        Ok(pool)
    }

    /// A reserved subnet that overlaps `net`, if there is one.
    fn overlap(&self, net: IpNet) -> Option<IpNet> {
        let (_, before) = self.reserved.range(..=net.broadcast()).next_back()?;
        (before.broadcast() >= net.network()).then_some(*before)
    }

    /// The next free subnet with room for this many interfaces.
    fn take(&mut self, members: usize) -> Result<IpNet> {
        let version = IpVersion::of(self.range.addr());
        let host_bits = match version {
            // With room for the network's own address and the broadcast.
            IpVersion::V4 => (members + 2).next_power_of_two().ilog2(),
            IpVersion::V6 => 64,
        };
        while self.next <= as_number(self.range.broadcast()) {
            let first = from_number(version, self.next.next_multiple_of(1 << host_bits));
            let subnet = IpNet::new_assert(first, self.range.max_prefix_len() - host_bits as u8);
            let overlap = self.overlap(subnet);
            self.next = as_number(overlap.unwrap_or(subnet).broadcast()).saturating_add(1);
            if overlap.is_none() && self.range.contains(&subnet) {
                return Ok(subnet);
            }
        }
        Err(Error::input(format!("no addresses are left in {}", self.range))
            .help("give smaller subnets under `addresses`, or ones outside that range"))
    }
}
