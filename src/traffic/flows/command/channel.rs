//! What is known of one TCP connection or UDP conversation between programs.
//!
//! Either is called a *channel*. A channel's number is its index in the tracker's list.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::end::{ChannelEnd, Place};
use super::owners::Owner;
use super::side::Side;
use crate::sys::sock_diag::SocketReport;
use crate::units::{Moment, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protocol {
    Tcp,
    Udp,
}

/// What identifies a socket. The kernel's last report on a socket has no local address, so only the
/// local port is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SocketKey {
    pub protocol: Protocol,
    pub node: usize,
    pub port: u16,
    pub peer: SocketAddr,
}

impl SocketKey {
    pub fn at(protocol: Protocol, place: Place) -> Self {
        Self { protocol, node: place.node, port: place.local.port(), peer: place.remote }
    }
}

pub struct ProgramChannel<'a> {
    pub protocol: Protocol,
    pub owner: Option<Owner>,
    /// When its first packet left.
    pub opened: Moment,
    pub handshake: TappedHandshake,
    /// The longest that a packet can be under way. It is worked out when first needed.
    pub transit: Option<Span>,
    /// The number of the channel that had the same ports before.
    pub previous: Option<usize>,
    pub ends: [ChannelEnd<'a>; 2],
    /// QUIC's handshakes, by the connection IDs, in hexadecimal, to which the client sent them.
    pub hellos: BTreeMap<String, Hello>,
}

/// When the first QUIC packet to one connection ID left the client, and when the first reached the
/// server.
#[derive(Clone, Copy, Debug)]
pub struct Hello {
    pub sent: Moment,
    pub arrived: Option<Moment>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TappedHandshake {
    /// The SYN's sequence number, which tells a repeat from a new connection between the same
    /// ports.
    pub sequence: u32,
    /// The SYN-ACK's sequence number.
    pub answer_sequence: u32,
    /// The number of SYNs that the client has sent.
    pub syns: u64,
    /// When the client got the SYN-ACK.
    pub answered: Option<Moment>,
}

impl ProgramChannel<'_> {
    /// Whether to ask the kernel for this side's socket. A server's socket exists only once the
    /// handshake is over. So a socket that has never been found is asked for until the client's is
    /// gone.
    pub fn is_sampled(&self, side: Side) -> bool {
        let end = &self.ends[side];
        let is_awaited = end.info().is_none() && !self.ends[Side::Client].is_gone();
        self.protocol == Protocol::Tcp && (!end.is_gone() || is_awaited)
    }

    /// The nodes of its client and of its server.
    pub fn nodes(&self) -> [usize; 2] {
        self.ends.each_ref().map(|end| end.place.node)
    }

    /// Whether the client's program has closed the connection, but an end may still be sending.
    pub fn is_draining(&self) -> bool {
        let is_busy = |end: &ChannelEnd<'_>| end.is_sending() || end.is_missed();
        !self.ends[Side::Client].is_held() && self.ends.iter().any(is_busy)
    }

    /// The payload that has been delivered from one side to the other.
    pub fn bytes_from(&self, side: Side) -> u64 {
        match self.ends[side.other()].credit {
            Some(credit) => credit.bytes,
            None => self.carried_from(side),
        }
    }

    /// Like [`Self::bytes_from`], but with the bytes that Multipath TCP has also sent another way.
    pub fn carried_from(&self, side: Side) -> u64 {
        let sender = &self.ends[side];
        let receiver = &self.ends[side.other()];
        // The receiver's count includes the FIN, and the sender's includes what is still on its
        // way. The smaller of the two is the payload delivered.
        receiver.datagram_bytes() + receiver.received().min(sender.sent())
    }

    /// Takes a reset that `side` has sent.
    pub fn handle_reset(&mut self, side: Side, acknowledged: u32, at: Moment) {
        let peers_syn = match side {
            Side::Client => self.handshake.answer_sequence,
            Side::Server => self.handshake.sequence,
        };
        // The peer's first byte of data follows its SYN's sequence number.
        self.ends[side].handle_reset(acknowledged.wrapping_sub(peers_syn).wrapping_sub(1), at);
    }
}

/// Finds the channel that a report belongs to, and notes the socket's cookie in that channel's end.
/// `newest` is the last channel to have had the report's ports, and `asked` is when the report was
/// asked for.
///
/// A program can use ports again before the last reports of their earlier sockets have been read,
/// so the report may belong to an earlier channel.
pub fn claim(
    channels: &mut [ProgramChannel<'_>],
    (newest, side): (usize, Side),
    report: &SocketReport,
    asked: Moment,
) -> usize {
    let earlier = |&it: &usize| channels[it].previous.filter(|&it| channels[it].is_sampled(side));
    // The channels with these ports that may still get a report, from the newest to the oldest.
    let candidates = || std::iter::successors(Some(newest), earlier);
    let cookie = |it: usize| channels[it].ends[side].cookie();
    let mut unseen = candidates().filter(|&it| cookie(it).is_none());
    let first_sight = if report.is_last {
        // Sockets are freed in the order in which they had the ports.
        unseen.filter(|&it| channels[it].handshake.answered.is_some()).last()
    } else {
        unseen.find(|&it| channels[it].opened <= asked)
    };
    let known = candidates().find(|&it| cookie(it) == Some(report.cookie));
    let number = known.or(first_sight).unwrap_or(newest);
    channels[number].ends[side].set_cookie(report.cookie);
    number
}
