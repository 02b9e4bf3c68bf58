//! The model on a virtual clock.

mod access;
mod aqm;
mod frames;
mod grants;
mod impairments;
mod marking;
mod properties;
mod timing;
mod traces;

pub use marking::DUALPI2;

use std::time::Duration;

use etherparse::{IpEcn, IpHeaders, IpNumber, Ipv4Header, PacketBuilder};

use super::{Frame, Model, QueueStats};
use crate::plan::{Capacity, QueueLimit, Shape};
use crate::units::{MILLISECOND, Moment, Rate, SECOND, Span};

const START: Moment = Moment::ORIGIN;
const FULL: usize = 1514;
/// A full frame takes exactly a millisecond.
const FRAME_PER_MS: u64 = 8000 * FULL as u64;
const UDP_HEADERS: usize = 42;

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn at_ms(count: u64) -> Moment {
    START + count * MILLISECOND
}

fn limited(bits_per_second: u64, packets: u32) -> Shape {
    let capacity = Some(Capacity::Rate(Rate(bits_per_second)));
    Shape { capacity, queue: QueueLimit::Packets(packets), ..Shape::default() }
}

/// A UDP frame that ends with its number.
fn datagram(number: u32, bytes: usize, port: u16, ecn: IpEcn) -> Vec<u8> {
    let ip = Ipv4Header::new(0, 64, IpNumber::UDP, [198, 18, 0, 1], [198, 18, 0, 2]).unwrap();
    let headers = PacketBuilder::ethernet2([2; 6], [4; 6])
        .ip(IpHeaders::Ipv4(Ipv4Header { ecn, ..ip }, Default::default()))
        .udp(port, 9);
    let (mut payload, mut frame) = (vec![0; bytes - UDP_HEADERS - 4], Vec::new());
    payload.extend(number.to_be_bytes());
    headers.write(&mut frame, &payload).unwrap();
    frame
}

#[derive(Clone, Debug, PartialEq)]
struct Arrival {
    at: Moment,
    bytes: Vec<u8>,
}

impl Arrival {
    fn number(&self) -> u32 {
        u32::from_be_bytes(*self.bytes.last_chunk().unwrap())
    }
}

/// A model, with a sender that numbers its frames from 0.
struct Rig {
    model: Model,
    sent: u32,
    ecn: IpEcn,
}

impl Rig {
    fn new(shape: Shape) -> Self {
        Self::seeded(shape, 1)
    }

    fn seeded(shape: Shape, seed: u64) -> Self {
        Self { model: Model::new(shape, 1500, seed, START), sent: 0, ecn: IpEcn::NotEct }
    }

    fn send_from(&mut self, port: u16, at: Moment, bytes: usize) {
        self.model.handle_frame(at, Frame::Whole(datagram(self.sent, bytes, port, self.ecn)));
        self.sent += 1;
    }

    fn send(&mut self, at: Moment, bytes: usize) {
        self.send_from(1, at, bytes);
    }

    /// Sends `count` frames, `gap` apart, from [`START`].
    fn stream(mut self, count: u64, gap: Span, bytes: usize) -> Self {
        (0..count).for_each(|n| self.send(START + n * gap, bytes));
        self
    }

    fn receive_until(&mut self, now: Moment) -> Vec<Arrival> {
        let deliveries = std::iter::from_fn(|| self.model.poll_delivery(now));
        deliveries.map(|got| Arrival { at: got.due, bytes: got.frame.into_bytes() }).collect()
    }

    /// Follows the deadlines, as the forwarder does, until the link is empty.
    fn drain(&mut self) -> Vec<Arrival> {
        let mut arrivals = Vec::new();
        while let Some(deadline) = self.model.deadline() {
            arrivals.extend(self.receive_until(deadline));
        }
        arrivals
    }

    fn times(&mut self) -> Vec<Moment> {
        self.drain().iter().map(|arrival| arrival.at).collect()
    }

    fn numbers(&mut self) -> Vec<u32> {
        self.drain().iter().map(Arrival::number).collect()
    }

    fn stats(&mut self) -> QueueStats {
        self.model.queue_stats(START).unwrap()
    }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}
