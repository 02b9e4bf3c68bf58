//! The veths of a link: their names and indexes, and how they are made.
//!
//! The wire is the lab's hidden namespace, and a port is an interface in it. A port's index says
//! which it is: the base of the link's engine, plus four times the link's number, plus a position.
//! Positions 0 and 1 are the link's two ends. Positions 2 and 3 are the queue stage, a further veth
//! on which the kernel engine queues each direction.

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, AsRawFd};

use rtnetlink::packet_route::RouteNetlinkMessage as Message;
use rtnetlink::packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, State,
};

use super::Engine;
use crate::plan::{Hop, Mac};
use crate::sys::interface::Interfaces;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::Netlink;

/// The index of a node's `eth0`. A kernel that has loaded ipip, sit, gre or their like puts a
/// device of each into every new namespace, and those take the first indexes after the loopback's.
const NODE_BASE: u32 = 1000;
/// The first index for the userspace engine's ports. It is far from any index in a node, since the
/// kernel is up to a second slow to notice the carrier of a veth with the same index as its peer.
const USERSPACE_BASE: u32 = 1 << 24;
/// The first index for the kernel engine's ports. With a range for each engine, one comparison
/// keeps the kernel engine's packets from the forwarder.
const KERNEL_BASE: u32 = 2 << 24;
/// A link's two ends, and the two of the kernel engine's queue stage.
const PER_LINK: u32 = 4;

pub const USERSPACE_PORTS: RangeInclusive<u32> = USERSPACE_BASE..=KERNEL_BASE - 1;
/// The bits of a port's index that give its position. They are zero at a link's first end.
pub const POSITION_MASK: u32 = PER_LINK - 1;

/// The index of `eth{n}` in its node.
pub fn interface_index(n: usize) -> u32 {
    NODE_BASE + n as u32
}

pub fn interface_name(n: usize) -> String {
    format!("eth{n}")
}

/// An interface in the wire, by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WirePort(pub u32);

impl WirePort {
    /// Where the packets of `hop` enter the wire, on a link that was built for `engine`.
    pub fn new(engine: Engine, hop: Hop) -> Self {
        let base = match engine {
            Engine::Kernel => KERNEL_BASE,
            Engine::Userspace => USERSPACE_BASE,
        };
        Self(base + PER_LINK * hop.link as u32 + hop.from as u32)
    }

    /// The direction whose packets enter here.
    pub fn hop(self) -> Hop {
        Hop { link: (self.0 % USERSPACE_BASE / PER_LINK) as usize, from: self.0 as usize % 2 }
    }

    /// The port of the opposite direction.
    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// The port of the queue stage at which the kernel queues this direction.
    pub fn stage(self) -> Self {
        Self(self.0 | 2)
    }

    pub fn name(self) -> String {
        let Hop { link, from } = self.hop();
        format!("{}{link}{}", if self == self.stage() { "queue" } else { "link" }, ["a", "b"][from])
    }

    /// Makes a veth from this port, which stays down, to `eth{n}` in `node`, which is up.
    pub fn join(
        self,
        wire: &Wire,
        node: &Namespace,
        (n, mac): (usize, Mac),
        mtu: u32,
    ) -> io::Result<()> {
        let mut inner = veth_end(interface_index(n), interface_name(n), node, mtu);
        inner.attributes.push(LinkAttribute::Address(mac.into()));
        inner.header.flags |= LinkFlags::Up;
        inner.header.change_mask |= LinkFlags::Up;
        self.pair(wire, inner, mtu)
    }

    /// Makes this port and its opposite as each other's peers, both down.
    pub fn join_opposite(self, wire: &Wire, mtu: u32) -> io::Result<()> {
        let other = self.opposite();
        self.pair(wire, veth_end(other.0, other.name(), &wire.namespace, mtu), mtu)
    }

    /// Makes a veth with this port as one end and `other` as the other.
    fn pair(self, wire: &Wire, mut other: LinkMessage, mtu: u32) -> io::Result<()> {
        let peer = InfoVeth::Peer(veth_end(self.0, self.name(), &wire.namespace, mtu));
        let info = vec![LinkInfo::Kind(InfoKind::Veth), LinkInfo::Data(InfoData::Veth(peer))];
        other.attributes.push(LinkAttribute::LinkInfo(info));
        wire.netlink.create(Message::NewLink(other))
    }
}

/// The namespace that holds the ports, and the means to configure it.
#[derive(Debug)]
pub struct Wire {
    namespace: Namespace,
    pub netlink: Netlink,
    pub interfaces: Interfaces,
}

impl Wire {
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            namespace: Namespace::current()?,
            netlink: Netlink::open()?,
            interfaces: Interfaces::open()?,
        })
    }
}

fn veth_end(index: u32, name: String, namespace: &Namespace, mtu: u32) -> LinkMessage {
    let mut end = LinkMessage::default();
    end.header.index = index;
    end.header.flags = LinkFlags::Noarp;
    end.header.change_mask = LinkFlags::Noarp;
    end.attributes = vec![
        LinkAttribute::IfName(name),
        LinkAttribute::NetNsFd(namespace.as_fd().as_raw_fd()),
        LinkAttribute::Mtu(mtu),
        LinkAttribute::NumTxQueues(1),
        LinkAttribute::NumRxQueues(1),
        // In the default state, unknown, the interface would show as running before it is.
        LinkAttribute::OperState(State::Dormant),
    ];
    end
}
