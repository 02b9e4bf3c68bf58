//! What is known of one TCP connection or UDP conversation between programs.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::end::{End, Place};
use super::owners::Owner;
use super::side::Side;
use crate::sys::sock_diag::Report;
use crate::units::{Moment, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protocol {
    Tcp,
    Udp,
}

/// What identifies a socket. Its last report has no local address, so the port must do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Socket {
    pub protocol: Protocol,
    pub node: usize,
    pub port: u16,
    pub peer: SocketAddr,
}

impl Socket {
    pub fn at(protocol: Protocol, place: Place) -> Self {
        Self { protocol, node: place.node, port: place.local.port(), peer: place.remote }
    }
}

pub struct Channel<'a> {
    pub protocol: Protocol,
    pub owner: Option<Owner>,
    /// When its first packet left.
    pub opened: Moment,
    pub handshake: Handshake,
    /// The longest that a packet can be under way, once that has been needed.
    pub transit: Option<Span>,
    /// The channel that had the same ports before.
    pub previous: Option<usize>,
    pub ends: [End<'a>; 2],
    /// QUIC's handshakes, by the connection IDs, in hexadecimal, to which the client sent them.
    pub hellos: BTreeMap<String, Hello>,
}

/// The first packets to a connection ID that left the client, and that reached the server.
#[derive(Clone, Copy, Debug)]
pub struct Hello {
    pub sent: Moment,
    pub arrived: Option<Moment>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Handshake {
    /// The SYN's sequence number, which tells a repeat from a new connection between the same
    /// ports.
    pub sequence: u32,
    /// The SYN-ACK's sequence number.
    pub answer_sequence: u32,
    pub syns: u64,
    /// When the client got the SYN-ACK.
    pub answered: Option<Moment>,
}

impl Channel<'_> {
    /// Whether to ask for the socket of this side. A server's exists only once the handshake is
    /// over, so it is missed until then.
    pub fn is_sampled(&self, side: Side) -> bool {
        let end = &self.ends[side];
        let is_awaited = end.info().is_none() && !self.ends[Side::Client].is_gone();
        self.protocol == Protocol::Tcp && (!end.is_gone() || is_awaited)
    }

    /// The nodes of its client and of its server.
    pub fn nodes(&self) -> [usize; 2] {
        self.ends.each_ref().map(|end| end.place.node)
    }

    /// Whether the kernel is still at work on a connection that its client has let go of.
    pub fn is_draining(&self) -> bool {
        let is_busy = |end: &End<'_>| end.is_sending() || end.is_missed();
        !self.ends[Side::Client].is_held() && self.ends.iter().any(is_busy)
    }

    /// The payload that has been delivered from one side to the other.
    pub fn bytes_from(&self, side: Side) -> u64 {
        match self.ends[side.other()].credit {
            Some(credit) => credit.bytes,
            None => self.carried_from(side),
        }
    }

    /// [`Self::bytes_from`] with any bytes that Multipath TCP has also sent another way.
    pub fn carried_from(&self, side: Side) -> u64 {
        let sender = &self.ends[side];
        let receiver = &self.ends[side.other()];
        // The receiver's count has the FIN in it, and the sender's what is still on its way.
        receiver.datagram_bytes() + receiver.received().min(sender.sent())
    }

    /// Takes a reset that `side` has sent.
    pub fn handle_reset(&mut self, side: Side, acknowledged: u32, at: Moment) {
        let peers_syn = match side {
            Side::Client => self.handshake.answer_sequence,
            Side::Server => self.handshake.sequence,
        };
        self.ends[side].handle_reset(acknowledged.wrapping_sub(peers_syn).wrapping_sub(1), at);
    }
}

/// The channel to which a report on one side belongs. `newest` is the last to have had its ports,
/// and the report was `asked` for at this time. A program can use ports again before the last
/// reports of their earlier sockets have been read.
pub fn claim(
    channels: &mut [Channel<'_>],
    (newest, side): (usize, Side),
    report: &Report,
    asked: Moment,
) -> usize {
    let earlier = |&it: &usize| channels[it].previous.filter(|&it| channels[it].is_sampled(side));
    let chain = || std::iter::successors(Some(newest), earlier);
    let cookie = |it: usize| channels[it].ends[side].cookie();
    let mut unseen = chain().filter(|&it| cookie(it).is_none());
    let first_sight = if report.is_last {
        // Sockets are freed in the order in which they had the ports.
        unseen.filter(|&it| channels[it].handshake.answered.is_some()).last()
    } else {
        unseen.find(|&it| channels[it].opened <= asked)
    };
    let known = chain().find(|&it| cookie(it) == Some(report.cookie));
    let number = known.or(first_sight).unwrap_or(newest);
    channels[number].ends[side].handle_found(report.cookie);
    number
}
