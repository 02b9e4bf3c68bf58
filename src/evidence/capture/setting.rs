//! What holds for the whole of one transfer, as far as the first pass shows it.
//!
//! The *tap*, the point at which the packets were captured, splits the round trip in two parts: the
//! RTT from the tap to the sender, and that from the tap to the receiver. Their sizes show at which
//! end the capture was taken.

use std::ops::Range;

use super::direction::Direction;
use super::survey::Outline;
use crate::units::{MICROSECOND, MILLISECOND, Moment, SECOND, Span};

/// A smaller size is taken for an application's small writes, and not for a full segment.
const LEAST_MSS: u32 = 256;
/// The MSS that TCP assumes if the peer offers none (RFC 9293, section 3.7.1).
const DEFAULT_MSS: u32 = 536;
const ETHERNET_MSS: u32 = 1460;
const JUMBO_MSS: u32 = 9000;
/// Hardly any path makes segments smaller than this.
const LEAST_PATH_MSS: u32 = 1200;
/// The bytes that the timestamp option takes from each segment's payload.
const TIMESTAMP_OPTION: u32 = 12;

#[derive(Clone, Debug)]
pub struct Setting {
    /// The sequence number of the first byte.
    pub base: u32,
    /// The bytes from `base` to the end of the highest segment, without a trailer.
    pub size: u64,
    /// The few bytes that followed the data after a long pause, and are left out.
    pub trailer_bytes: u64,
    pub mss: u32,
    /// The bytes of IP and TCP headers in a full segment.
    pub header_bytes: u32,
    /// The receiver's window scale.
    pub scale: Option<u8>,
    pub has_acks: bool,
    pub is_closed: bool,
    /// The RTT from the tap to the sender, if any segment shows it.
    pub to_sender: Option<Span>,
    /// The RTT from the tap to the receiver, if any segment shows it.
    pub to_receiver: Option<Span>,
    /// The time that a step of the sender's timestamps stands for.
    pub tick: Option<Span>,
    pub handshake: Option<CapturedHandshake>,
    /// The time from the connection's first frame to its last, unless it was then idle for long.
    pub span: Range<Moment>,
}

#[derive(Clone, Copy, Debug)]
pub struct CapturedHandshake {
    /// When the client sent its first SYN, in seconds. It is negative if that was before the
    /// capture's first frame.
    pub began: f64,
    /// The handshake's RTT, unless a SYN or a SYN-ACK was repeated.
    pub rtt: Option<Span>,
    /// The time from the first SYN or SYN-ACK to the one that got through.
    pub wait: Span,
    /// How often the sender of the data repeated its own SYN or SYN-ACK.
    pub repeats: u32,
}

impl Setting {
    /// The setting for the data that the end `outline.ends[side]` sent.
    pub fn of(outline: &Outline, side: usize) -> Self {
        let sender = &outline.directions[side];
        let receiver = &outline.directions[1 - side];
        let (size, last_data) =
            sender.before_trailer.unwrap_or((sender.stream_bytes, sender.last_data));
        // The last ACK or resend comes well within this time.
        let latest = last_data + last_data.saturating_since(outline.span.start) + 3 * SECOND;
        Self {
            base: sender.base,
            size,
            trailer_bytes: sender.stream_bytes - size,
            mss: mss(sender, receiver),
            header_bytes: sender.header_bytes,
            scale: stated_scale(sender, receiver),
            has_acks: receiver.segments > 0,
            is_closed: sender.is_closed || receiver.is_closed,
            to_sender: receiver.turnaround,
            to_receiver: sender.turnaround,
            tick: tick(sender),
            handshake: handshake(sender, receiver),
            span: outline.span.start..outline.span.end.min(latest).max(outline.span.start),
        }
    }

    /// The RTT from the tap to the sender, or zero if the capture counts as taken at the sender.
    ///
    /// With a handshake, the sender counts as away from the tap if this RTT is over 2% of the RTT
    /// to the receiver. Without one only timestamps show this RTT, and a sender that does not
    /// answer at once looks far away. So it must then be over twice the RTT to the receiver.
    pub fn sender_side_rtt(&self) -> Span {
        let to_sender = self.to_sender.unwrap_or(Span::ZERO);
        let to_receiver = self.to_receiver.unwrap_or(Span::ZERO);
        let is_far = match self.handshake {
            Some(_) => to_sender > to_receiver / 50,
            None => to_sender > 2 * to_receiver,
        };
        if is_far { to_sender } else { Span::ZERO }
    }

    /// The least RTT, roughly.
    pub fn rtt(&self) -> Span {
        self.sender_side_rtt() + self.to_receiver.unwrap_or(Span::ZERO)
    }

    /// Whether the capture shows the whole RTT. If ACKs come at once, the tap is at the receiver,
    /// and the RTT to the sender must be known too.
    pub fn has_rtt(&self) -> bool {
        self.to_receiver
            .is_some_and(|to_receiver| to_receiver >= MILLISECOND || self.to_sender.is_some())
    }

    /// Whether nothing shows for how long data was on its way, and so whether it waited in a queue.
    pub fn hides_queue(&self) -> bool {
        self.is_at_receiver() && self.tick.is_none()
    }

    /// Whether the capture was taken nearer to the receiver than to the sender.
    pub fn is_at_receiver(&self) -> bool {
        2 * self.sender_side_rtt() > self.rtt()
    }
}

/// The payload of the sender's full segments. The SYNs' offers can be missing or too large, and a
/// captured segment can be an offload batch. So the common sizes of payload are consulted too.
fn mss(sender: &Direction, receiver: &Direction) -> u32 {
    /// Sizes of full segments on common paths, with and without timestamps.
    const USUAL: [u32; 12] =
        [1448, 1460, 1428, 1440, 1452, 1388, 1380, 1368, 1360, 1348, 8948, 8960];
    let offers = [sender, receiver].into_iter().filter_map(|it| Some(u32::from(it.syn?.mss?)));
    let options =
        if sender.clock.is_some() && receiver.clock.is_some() { TIMESTAMP_OPTION } else { 0 };
    let offered = offers.min().map(|mss| mss.saturating_sub(options));
    let count_multiples = |mss: u32| -> u64 {
        let multiples = sender.common_sizes().filter(|it| it.size % mss == 0);
        multiples.map(|it| u64::from(it.count)).sum()
    };
    let counted = count_multiples(1);
    // An MSS prevails if over three quarters of the counted payloads are multiples of it. If they
    // all have one size, the MSS must be that size, and not just one of its divisors.
    let prevails = |mss: &u32| {
        let multiples = Vec::from_iter(sender.common_sizes().filter(|it| it.size % mss == 0));
        4 * count_multiples(*mss) > 3 * counted
            && (multiples.len() > 1 || multiples[0].size == *mss)
    };
    let mss = match offered {
        // A path can carry less than both ends offered. Few payloads then fit the offer.
        Some(mss)
            if counted >= 10 && mss <= JUMBO_MSS && count_multiples(mss.max(1)) < counted / 4 =>
        {
            (LEAST_PATH_MSS..=mss).rev().find(prevails).unwrap_or(mss)
        }
        Some(mss) => mss,
        None if (DEFAULT_MSS..=ETHERNET_MSS).contains(&sender.largest_payload) => {
            sender.largest_payload
        }
        None => {
            // The candidates are the usual sizes, then others near Ethernet's and a jumbo frame's.
            let mut likely = USUAL
                .into_iter()
                .chain((LEAST_PATH_MSS..=ETHERNET_MSS).chain(8900..=JUMBO_MSS).rev());
            let commonest = USUAL.into_iter().rev().max_by_key(|&mss| count_multiples(mss));
            likely.find(prevails).or(commonest).unwrap_or(ETHERNET_MSS)
        }
    };
    mss.max(LEAST_MSS)
}

/// The receiver's window scale. It is zero unless both SYNs have the option, and `None` if the
/// capture lacks a SYN or may have cut the option off.
fn stated_scale(sender: &Direction, receiver: &Direction) -> Option<u8> {
    let (senders_syn, receivers_syn) = (sender.syn?, receiver.syn?);
    match (senders_syn.scale, receivers_syn.scale) {
        (Some(_), Some(scale)) => Some(scale),
        _ if senders_syn.is_cut || receivers_syn.is_cut => None,
        _ => Some(0),
    }
}

/// The period of the sender's timestamp clock, if it is near one of the usual periods.
fn tick(sender: &Direction) -> Option<Span> {
    let usual = [MICROSECOND, MILLISECOND, 4 * MILLISECOND, 10 * MILLISECOND, 100 * MILLISECOND];
    let [first, last] = sender.clock?;
    let steps = u64::from(last.value.wrapping_sub(first.value));
    if steps == 0 {
        return None;
    }
    let tick = last.at.saturating_since(first.at) / steps;
    usual.into_iter().find(|&usual| (usual * 2 / 3..=usual * 3 / 2).contains(&tick))
}

fn handshake(sender: &Direction, receiver: &Direction) -> Option<CapturedHandshake> {
    let (senders_syn, receivers_syn) = (sender.syn?, receiver.syn?);
    let (client, server) = if senders_syn.is_syn_ack {
        (receivers_syn, senders_syn)
    } else {
        (senders_syn, receivers_syn)
    };
    let to_client = if senders_syn.is_syn_ack { sender.turnaround } else { receiver.turnaround };
    let is_clean = sender.syns == 1 && receiver.syns == 1;
    let rtt = match (client.turnaround, server.turnaround) {
        (Some(there), Some(back)) if is_clean => Some(there + back),
        _ => None,
    };
    Some(CapturedHandshake {
        // The SYN left the client one way, or half a turnaround, before the tap saw it.
        began: (client.at.since_origin().as_nanos_f64()
            - to_client.unwrap_or(Span::ZERO).as_nanos_f64() / 2.0)
            / 1e9,
        rtt,
        wait: (client.last_at - client.at).max(server.last_at - server.at),
        repeats: sender.syns - 1,
    })
}
