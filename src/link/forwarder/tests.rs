//! The lanes of a path through two routers, with a virtual clock in place of the socket.

use std::time::Duration;

use etherparse::PacketBuilder;

use super::lane::Lane;
use super::lanes::Lanes;
use super::outbox::Outbox;
use crate::link::Engine;
use crate::link::health::{Health, Tally};
use crate::link::model::Model;
use crate::link::ports::WirePort;
use crate::plan::{Capacity, Hop, QueueLimit, Shape};
use crate::sys::packet::{Offload, Received};
use crate::units::{MILLISECOND, Moment, Rate, Span};

/// The last byte of an address, which is the number of links to the node that has it.
const HOST: u8 = 3;
const SECOND_ROUTER: u8 = 2;
const FRAMES: u16 = 300;

fn port(link: usize) -> WirePort {
    WirePort::new(Engine::Userspace, Hop { link, from: 0 })
}

fn dumbbell() -> Lanes {
    let mut lanes = Lanes::default();
    let links = [(500, 100), (40, 5000), (500, 100)];
    for (link, (mbit, micros)) in links.into_iter().enumerate() {
        let shape = Shape {
            capacity: Some(Capacity::Rate(Rate(mbit * 1_000_000))),
            queue: QueueLimit::Packets(1000),
            delay: Duration::from_micros(micros),
            ..Shape::default()
        };
        let relays = [link, link + 1].map(|node| (1..3).contains(&node).then_some(node));
        lanes.add(Lane::new(port(link), Model::new(shape, 1500, 0, Moment::ORIGIN), relays));
    }
    lanes
}

#[derive(Debug, Default)]
struct Outcome {
    /// When each frame reached the node that it was for.
    arrivals: Vec<Moment>,
    wakes: usize,
    health: Health,
}

/// Sends frames at once, every 20 ms, and waits `latency` too long each time that it sleeps.
fn play(mut lanes: Lanes, bursts: &[&[u8]], latency: Span) -> Outcome {
    let (mut outbox, mut tally, mut outcome) =
        (Outbox::default(), Tally::default(), Outcome::default());
    let (mut now, mut number) = (Moment::ORIGIN, 0);
    let entering = |link, bytes| Received {
        interface: port(link).0,
        at: Moment::ORIGIN,
        offload: Offload::default(),
        bytes,
    };
    for burst in bursts {
        now += 20 * MILLISECOND - now.since_origin() % (20 * MILLISECOND);
        for &to in *burst {
            let headers = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([1; 4], [1, 1, 1, to], 64);
            let mut bytes = Vec::new();
            number += 1;
            headers.udp(number, 9).write(&mut bytes, &[0; 1472]).unwrap();
            lanes.accept(now, entering(0, bytes), &mut outbox, &mut tally);
        }
        while let Some(wake) = lanes.wake_time() {
            if wake > now {
                (now, outcome.wakes) = (wake + latency, outcome.wakes + 1);
            }
            lanes.collect(now, &mut outbox);
            let frames = outbox.frames().into_iter();
            let sent: Vec<_> =
                frames.map(|it| (WirePort(it.interface).hop().link, it.parts.concat())).collect();
            for (link, bytes) in sent {
                if usize::from(bytes[33]) == link + 1 {
                    outcome.arrivals.push(now);
                } else {
                    lanes.accept(now, entering(link + 1, bytes), &mut outbox, &mut tally);
                }
            }
            lanes.settle(now, &mut outbox, &mut tally);
        }
    }
    Outcome { health: tally.health(Span::ZERO), ..outcome }
}

fn punctual() -> Lanes {
    let mut lanes = dumbbell();
    lanes.punctual = true;
    lanes
}

#[test]
fn holding_frames_back_from_routers_saves_wake_ups_and_changes_no_arrival() {
    let bursts: [&[u8]; 2] = [&[HOST], &[HOST; FRAMES as usize]];
    let lazy = play(dumbbell(), &bursts, Span::ZERO);
    let exact = play(punctual(), &bursts, Span::ZERO);
    assert_eq!(lazy.arrivals, exact.arrivals);
    assert_eq!(lazy.health.late_max, Span::ZERO);
    assert!(exact.wakes > 2 * usize::from(FRAMES), "{}", exact.wakes);
    assert!(lazy.wakes < usize::from(FRAMES) + 40, "{}", lazy.wakes);
}

#[test]
fn a_frame_for_a_router_itself_is_not_held_back() {
    let mixed = [HOST, HOST, SECOND_ROUTER, HOST];
    let bursts: [&[u8]; 3] = [&[HOST], &mixed, &mixed];
    assert_eq!(
        play(dumbbell(), &bursts, Span::ZERO).arrivals,
        play(punctual(), &bursts, Span::ZERO).arrivals
    );
}

#[test]
fn lateness_does_not_add_up_along_a_path() {
    const LATENCY: Span = Span::from_micros(40);
    let late = play(dumbbell(), &[&[HOST]], LATENCY);
    let ideal = play(dumbbell(), &[&[HOST]], Span::ZERO);
    let transit = Span::from_nanos(5_200_000 + 302_800 + 2 * 24_224);
    assert_eq!(ideal.arrivals, [Moment::after_origin(20 * MILLISECOND) + transit]);
    assert_eq!(late.arrivals[0], ideal.arrivals[0] + LATENCY);
    assert_eq!((late.health.packets, late.health.late_max), (3, LATENCY));
}
