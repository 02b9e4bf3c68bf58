//! Loss, jitter, reordering, duplication, corruption and scripted drops.

use super::frames::{Version, build, tcp};
use super::*;
use crate::plan::{Loss, PacketKind, ScriptedDrop};
use crate::units::Probability;

const COUNT: u64 = 20_000;

fn through(shape: Shape) -> Vec<Arrival> {
    Rig::new(shape).stream(COUNT, MILLISECOND, 64).drain()
}

fn share(count: usize) -> f64 {
    count as f64 / COUNT as f64
}

#[test]
fn random_loss_has_its_rate_and_follows_its_seed() {
    let shape = Shape { loss: Loss::Random(Probability(0.1)), ..Shape::default() };
    let run = |seed| Rig::seeded(shape.clone(), seed).stream(COUNT, MILLISECOND, 64).numbers();
    assert_near(share(run(1).len()), 0.9, 0.007);
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn gilbert_elliott_losses_come_in_bursts() {
    let [to_bad, to_good, loss_bad, loss_good] = [0.05, 0.2, 1.0, 0.0].map(Probability);
    let loss = Loss::GilbertElliott { to_bad, to_good, loss_bad, loss_good };
    let arrivals = through(Shape { loss, ..Shape::default() });
    let bursts = arrivals.windows(2).filter(|pair| pair[1].number() > pair[0].number() + 1).count();
    let lost = COUNT as usize - arrivals.len();
    assert_near(share(lost), 0.05 / (0.05 + 0.2), 0.02);
    assert_near(lost as f64 / bursts as f64, 1.0 / 0.2, 0.5);
}

#[test]
fn jitter_is_uniform_between_far_packets_and_keeps_close_ones_in_order() {
    let shape = Shape { delay: ms(20), jitter: ms(5), ..Shape::default() };
    let times = Rig::new(shape.clone()).stream(COUNT, SECOND, 64).times();
    let delays: Vec<Span> = times.iter().map(|time| time.since_origin() % SECOND).collect();
    assert!(delays.iter().all(|delay| (15 * MILLISECOND..=25 * MILLISECOND).contains(delay)));
    assert_near(share(delays.iter().filter(|&&delay| delay < 17 * MILLISECOND).count()), 0.2, 0.01);
    assert!(through(shape).iter().map(Arrival::number).eq(0..COUNT as u32));
}

#[test]
fn a_reordered_packet_skips_the_delay() {
    let arrivals = through(Shape { delay: ms(9), reorder: Probability(0.25), ..Shape::default() });
    let with_delay = |delay| {
        share(arrivals.iter().filter(|got| got.at == at_ms(got.number().into()) + delay).count())
    };
    assert_near(with_delay(Span::ZERO), 0.25, 0.01);
    assert_near(with_delay(Span::ZERO) + with_delay(9 * MILLISECOND), 1.0, 1e-9);
}

#[test]
fn duplicates_are_copies() {
    let mut arrivals = through(Shape { duplicate: Probability(0.2), ..Shape::default() });
    assert_near(share(arrivals.len()), 1.2, 0.01);
    arrivals.dedup();
    assert_eq!(arrivals.len(), COUNT as usize);
}

#[test]
fn corruption_flips_one_bit() {
    let flips = |(got, clean): (&Arrival, Arrival)| -> u32 {
        got.bytes.iter().zip(clean.bytes).map(|(a, b)| (a ^ b).count_ones()).sum()
    };
    let arrivals = through(Shape { corrupt: Probability(0.3), ..Shape::default() });
    let flipped: Vec<u32> = arrivals.iter().zip(through(Shape::default())).map(flips).collect();
    assert_eq!(flipped.iter().max(), Some(&1));
    assert_near(share(flipped.iter().sum::<u32>() as usize), 0.3, 0.01);
}

#[test]
fn a_script_counts_each_kind_apart() {
    let segment = || tcp(Version::V4, 0, IpEcn::NotEct, 0);
    let frames = [
        build(segment().syn(), 0..0),
        build(segment().syn().ack(1), 0..0),
        build(segment().syn().ack(1), 0..0),
        build(segment().ack(1), 0..0),
        build(segment().ack(1), 0..10),
        datagram(0, 100, 1, IpEcn::NotEct),
        build(segment().ack(1), 0..20),
        build(segment().ack(1).fin(), 0..0),
    ];
    let dropped = |rules: &[(PacketKind, u64)]| {
        let drops =
            rules.iter().map(|&(packet, nth)| ScriptedDrop { packet, nth: vec![nth].into() });
        let mut rig = Rig::new(Shape { drops: drops.collect(), ..Shape::default() });
        let is_dropped = |&n: &usize| {
            rig.model.handle_frame(START, Frame::Whole(frames[n].clone()));
            rig.drain().is_empty()
        };
        (0..frames.len()).filter(is_dropped).collect::<Vec<_>>()
    };
    assert_eq!(dropped(&[(PacketKind::SynAck, 1), (PacketKind::Data, 2)]), [1, 6]);
    assert_eq!(dropped(&[(PacketKind::Syn, 1), (PacketKind::Any, 6)]), [0, 5]);
    assert_eq!(dropped(&[(PacketKind::Ack, 1), (PacketKind::Fin, 1)]), [3, 7]);
    assert!(dropped(&[(PacketKind::Syn, 2), (PacketKind::Ack, 2)]).is_empty());
}
