//! What holds for the whole of one transfer, as far as the first pass shows it.

use std::ops::Range;

use super::direction::Direction;
use super::survey::Outline;
use crate::units::{MICROSECOND, MILLISECOND, Moment, SECOND, Span};

/// A smaller size is taken for an application's small writes, and not for a full segment.
const LEAST_MSS: u32 = 256;
const ETHERNET_MSS: u32 = 1460;
const JUMBO_MSS: u32 = 9000;
/// Hardly any path makes segments smaller than this.
const LEAST_PATH_MSS: u32 = 1200;
const TIMESTAMP_OPTION: u32 = 12;

#[derive(Clone, Debug)]
pub struct Setting {
    /// The sequence number of the first byte.
    pub base: u32,
    /// The bytes from there to the end of the highest segment.
    pub size: u64,
    /// The bytes that followed those after a long pause, and are left out.
    pub trailer: u64,
    pub mss: u32,
    /// The bytes of IP and TCP headers in a full segment.
    pub headers: u32,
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
    pub handshake: Option<Handshake>,
    /// The time from the connection's first frame to its last, unless it was then idle for long.
    pub span: Range<Moment>,
}

#[derive(Clone, Copy, Debug)]
pub struct Handshake {
    /// When the client sent its first SYN, which may be before the capture's first frame.
    pub began: f64,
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
        let (size, last_data) = sender.before_trailer.unwrap_or((sender.span, sender.last_data));
        // The last ACK or resend comes well within this time.
        let latest = last_data + last_data.saturating_since(outline.span.start) + 3 * SECOND;
        Self {
            base: sender.base,
            size,
            trailer: sender.span - size,
            mss: mss(sender, receiver),
            headers: sender.headers,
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
    /// With no handshake only timestamps show it, and a sender that does not answer at once looks
    /// far away. So it then counts only if the receiver is much nearer.
    pub fn rewind(&self) -> Span {
        let up = self.to_sender.unwrap_or(Span::ZERO);
        let down = self.to_receiver.unwrap_or(Span::ZERO);
        let is_far = match self.handshake {
            Some(_) => up > down / 50,
            None => up > 2 * down,
        };
        if is_far { up } else { Span::ZERO }
    }

    /// The least RTT, roughly.
    pub fn rtt(&self) -> Span {
        self.rewind() + self.to_receiver.unwrap_or(Span::ZERO)
    }

    /// Whether both parts of the round trip are known. An ACK that comes at once shows a capture at
    /// the receiver, which says nothing of the way to the sender.
    pub fn has_rtt(&self) -> bool {
        self.to_receiver.is_some_and(|down| down >= MILLISECOND || self.to_sender.is_some())
    }

    /// Whether nothing shows for how long data was on its way, and so whether it waited in a queue.
    pub fn hides_queue(&self) -> bool {
        self.is_at_receiver() && self.tick.is_none()
    }

    /// Whether the capture was taken nearer to the receiver than to the sender.
    pub fn is_at_receiver(&self) -> bool {
        2 * self.rewind() > self.rtt()
    }
}

fn mss(sender: &Direction, receiver: &Direction) -> u32 {
    /// Sizes of full segments on common paths, with and without timestamps.
    const USUAL: [u32; 12] =
        [1448, 1460, 1428, 1440, 1452, 1388, 1380, 1368, 1360, 1348, 8948, 8960];
    let offers = [sender, receiver].into_iter().filter_map(|it| Some(u32::from(it.syn?.mss?)));
    let options =
        if sender.clock.is_some() && receiver.clock.is_some() { TIMESTAMP_OPTION } else { 0 };
    let offered = offers.min().map(|mss| mss.saturating_sub(options));
    let segments_of = |mss: u32| -> u64 {
        let whole = sender.common_sizes().filter(|(size, _)| size % mss == 0);
        whole.map(|(_, count)| u64::from(count)).sum()
    };
    // Nearly all common sizes are multiples of a full segment. One size alone has other divisors
    // too.
    let all = segments_of(1);
    let prevails = |mss: &u32| {
        let multiples = Vec::from_iter(sender.common_sizes().filter(|(size, _)| size % mss == 0));
        4 * segments_of(*mss) > 3 * all && (multiples.len() > 1 || multiples[0].0 == *mss)
    };
    let mss = match offered {
        // A path can carry less than both ends offered.
        Some(mss) if all >= 10 && mss <= JUMBO_MSS && segments_of(mss.max(1)) < all / 4 => {
            (LEAST_PATH_MSS..=mss).rev().find(prevails).unwrap_or(mss)
        }
        Some(mss) => mss,
        None if (536..=ETHERNET_MSS).contains(&sender.largest_payload) => sender.largest_payload,
        None => {
            let mut likely = USUAL
                .into_iter()
                .chain((LEAST_PATH_MSS..=ETHERNET_MSS).chain(8900..=JUMBO_MSS).rev());
            let commonest = USUAL.into_iter().rev().max_by_key(|&mss| segments_of(mss));
            likely.find(prevails).or(commonest).unwrap_or(ETHERNET_MSS)
        }
    };
    mss.max(LEAST_MSS)
}

fn stated_scale(sender: &Direction, receiver: &Direction) -> Option<u8> {
    let (own, peers) = (sender.syn?, receiver.syn?);
    match (own.scale, peers.scale) {
        (Some(_), Some(scale)) => Some(scale),
        _ if own.is_cut || peers.is_cut => None,
        _ => Some(0),
    }
}

fn tick(sender: &Direction) -> Option<Span> {
    let usual = [MICROSECOND, MILLISECOND, 4 * MILLISECOND, 10 * MILLISECOND, 100 * MILLISECOND];
    let [first, last] = sender.clock?;
    let steps = u64::from(last.0.wrapping_sub(first.0));
    if steps == 0 {
        return None;
    }
    let tick = last.1.saturating_since(first.1) / steps;
    usual.into_iter().find(|&usual| (usual * 2 / 3..=usual * 3 / 2).contains(&tick))
}

fn handshake(sender: &Direction, receiver: &Direction) -> Option<Handshake> {
    let (own, peers) = (sender.syn?, receiver.syn?);
    let (client, server) = if own.is_answer { (peers, own) } else { (own, peers) };
    let to_client = if own.is_answer { sender.turnaround } else { receiver.turnaround };
    let is_clean = sender.syns == 1 && receiver.syns == 1;
    let rtt = match (client.turnaround, server.turnaround) {
        (Some(there), Some(back)) if is_clean => Some(there + back),
        _ => None,
    };
    Some(Handshake {
        began: (client.at.since_origin().as_nanos_f64()
            - to_client.unwrap_or(Span::ZERO).as_nanos_f64() / 2.0)
            / 1e9,
        rtt,
        wait: (client.last_at - client.at).max(server.last_at - server.at),
        repeats: sender.syns - 1,
    })
}
