//! The packets from which a path is estimated.

/// One transmission of a segment, as its sender saw it.
#[derive(Clone, Copy, Debug)]
pub struct SentSegment {
    pub sent: f64,
    pub bytes: u32,
    pub fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Lost,
    /// The packet was not found lost, but no ACK can be timed against it.
    Untimed,
    Acked {
        at: f64,
        /// No newer packet shares this ACK, so the receiver did not hold the ACK back.
        is_newest: bool,
    },
}

#[derive(Clone, Debug, Default)]
pub struct PacketLog {
    /// The packets, in the order in which they were sent.
    pub packets: Vec<SentSegment>,
    /// The RTT of the handshake, whose packets meet no queue of the transfer's making.
    pub handshake_rtt: Option<f64>,
    /// By how much a time of sending may be off. It is zero unless those times were worked out from
    /// TCP timestamps.
    pub blur: f64,
    /// The times of sending could not be worked out, so every packet seems to have met no queue.
    pub hides_queue: bool,
    /// The losses are unknown, because the sender had no SACK and resent blindly after time-outs.
    pub hides_losses: bool,
}

/// A packet whose ACK was timed.
#[derive(Clone, Copy, Debug)]
pub struct Timed {
    /// The packet's index in the log.
    pub index: usize,
    pub sent: f64,
    pub acked: f64,
    pub is_newest: bool,
    /// The bytes of this packet and of all earlier ones that were not lost.
    pub bytes_through: f64,
}

impl Timed {
    pub fn rtt(&self) -> f64 {
        self.acked - self.sent
    }
}

impl PacketLog {
    /// The log of connections that shared a path.
    pub fn merged<'a>(logs: impl Iterator<Item = &'a Self>) -> Self {
        let mut all = Self::default();
        for log in logs {
            all.packets.extend(&log.packets);
            all.handshake_rtt =
                all.handshake_rtt.into_iter().chain(log.handshake_rtt).reduce(f64::min);
            all.hides_queue |= log.hides_queue;
            all.hides_losses |= log.hides_losses;
            all.blur = all.blur.max(log.blur);
        }
        all.packets.sort_by(|a, b| a.sent.total_cmp(&b.sent));
        all
    }

    pub(super) fn timed(&self) -> Vec<Timed> {
        let mut timed = Vec::new();
        let mut bytes_through = 0.0;
        for (index, packet) in self.packets.iter().enumerate() {
            if packet.fate != Fate::Lost {
                bytes_through += f64::from(packet.bytes);
            }
            if let Fate::Acked { at, is_newest } = packet.fate {
                timed.push(Timed { index, sent: packet.sent, acked: at, is_newest, bytes_through });
            }
        }
        timed
    }

    /// Simulates a link of this rate with an unlimited queue, and returns each packet's delay
    /// there. A delay is relative to that of a full `frame` that finds the link idle.
    pub(super) fn waits_at(&self, rate: f64, frame: f64) -> Vec<f64> {
        let mut free_at = f64::MIN;
        let mut waits = Vec::with_capacity(self.packets.len());
        for packet in &self.packets {
            let wait = (free_at - packet.sent).max(0.0);
            if packet.fate != Fate::Lost {
                free_at = packet.sent + wait + f64::from(packet.bytes) / rate;
            }
            waits.push(wait + (f64::from(packet.bytes) - frame) / rate);
        }
        waits
    }
}

/// What every estimate starts from.
pub struct Basis<'a> {
    pub log: &'a PacketLog,
    /// The packets whose ACKs tell when the link delivered them: the newest packet of each ACK, or
    /// of each bunch of ACKs.
    pub samples: Vec<Timed>,
    /// The least RTT of any data.
    pub least_rtt: f64,
    /// The most that something other than the queue adds to an RTT.
    pub noise: f64,
    /// The size of a full frame.
    pub frame: f64,
}

/// The value below which `share` of the values lie.
pub fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    let index = (share * values.len().checked_sub(1)? as f64).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}
