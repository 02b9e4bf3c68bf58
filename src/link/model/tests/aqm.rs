//! Each AQM against what its specification predicts.

use super::*;
use crate::plan::Aqm;
use crate::units::Probability;

const TARGET: Duration = Duration::from_millis(5);
const INTERVAL: Duration = Duration::from_millis(100);
pub const CODEL: Aqm = Aqm::Codel { target: TARGET, interval: INTERVAL, ce_threshold: None };
pub const FQ_CODEL: Aqm = Aqm::FqCodel {
    target: TARGET,
    interval: INTERVAL,
    flows: 1024,
    quantum: 1514,
    ce_threshold: None,
};
pub const PIE: Aqm = Aqm::Pie {
    target: Duration::from_millis(15),
    update: Duration::from_millis(15),
    alpha: 2,
    beta: 20,
};
pub const RED: Aqm =
    Aqm::Red { min: 15_140, max: 45_420, probability: Probability(0.1), weight_log: 7 };

pub fn managed(aqm: Aqm) -> Shape {
    Shape { aqm, ..limited(FRAME_PER_MS, 1000) }
}

/// The mean wait in milliseconds in the second half of 20 s of frames that are `gap` apart.
pub fn settled_wait(aqm: Aqm, gap: Span) -> f64 {
    let arrivals = Rig::new(managed(aqm)).stream(20 * SECOND / gap, gap, FULL).drain();
    let late = &arrivals[arrivals.len() / 2..];
    let waits =
        late.iter().map(|got| got.at - MILLISECOND - (START + u64::from(got.number()) * gap));
    waits.sum::<Span>().as_nanos_f64() / late.len() as f64 / 1e6
}

#[test]
fn codel_drops_after_an_interval_and_then_ever_sooner() {
    for aqm in [CODEL, FQ_CODEL] {
        let arrivals = Rig::new(managed(aqm)).stream(400, Span::ZERO, FULL).drain();
        let gaps = arrivals.windows(2).filter(|pair| pair[1].number() > pair[0].number() + 1);
        // Above the target from 5 ms on; then 100 ms over the roots of 1, 1, 2 and 3.
        let drops_ms = gaps.map(|pair| pair[0].at.since_origin().as_millis());
        assert_eq!(drops_ms.collect::<Vec<_>>(), [105, 205, 276, 334, 384]);
    }
}

#[test]
fn no_aqm_drops_from_a_short_burst_or_below_the_rate() {
    for aqm in [CODEL, FQ_CODEL, PIE, RED] {
        assert_eq!(
            Rig::new(managed(aqm)).stream(40, Span::ZERO, FULL).drain().len(),
            40,
            "{aqm:?}"
        );
        assert_eq!(
            Rig::new(managed(aqm)).stream(999, MILLISECOND, FULL).drain().len(),
            999,
            "{aqm:?}"
        );
    }
}

#[test]
fn with_ecn_capable_packets_are_marked_and_others_dropped() {
    for aqm in [CODEL, FQ_CODEL, PIE, RED] {
        let first_signal = |ecn| {
            let mut rig = Rig { ecn, ..Rig::new(Shape { ecn: true, ..managed(aqm) }) };
            let stats = (0..).find_map(|n| {
                rig.send(START + n * MILLISECOND * 9 / 10, FULL);
                Some(rig.stats()).filter(|stats| stats.marks + stats.drops > 0)
            });
            let marked = rig.drain().iter().filter(|got| got.bytes[15] & 3 == 3).count();
            assert_eq!(rig.stats().marks, marked as u64);
            stats.map(|stats| (stats.marks, stats.drops))
        };
        assert_eq!(first_signal(IpEcn::Ect0), Some((1, 0)), "{aqm:?}");
        assert_eq!(first_signal(IpEcn::NotEct), Some((0, 1)), "{aqm:?}");
    }
}

#[test]
fn pie_holds_the_wait_at_its_target() {
    assert_near(settled_wait(PIE, MILLISECOND * 9 / 10), 15.0, 1.5);
    assert_near(settled_wait(PIE, MILLISECOND / 2), 15.0, 1.5);
}

#[test]
fn red_settles_where_its_probability_sheds_the_excess() {
    // Spreading the drops evenly doubles their rate, so a tenth is shed at a probability of about
    // 0.05, half way between the thresholds of 10 and 30 frames.
    assert_near(settled_wait(RED, MILLISECOND * 9 / 10), 20.0, 1.5);
}

#[test]
fn fq_codel_shares_equally_and_lets_a_sparse_flow_past() {
    let mut rig = Rig::new(Shape { queue: QueueLimit::Packets(100), ..managed(FQ_CODEL) });
    for n in 0..2000 {
        [1, 1, 1, 2].into_iter().for_each(|port| rig.send_from(port, at_ms(n), FULL));
        if n % 100 == 50 {
            rig.send_from(3, at_ms(n), 100);
        }
    }
    let arrivals = rig.receive_until(START + 2 * SECOND);
    let from = |port| arrivals.iter().filter(move |got| got.bytes[35] == port);
    assert_near(from(1).count() as f64, from(2).count() as f64, 20.0);
    let is_prompt = |got: &&Arrival| got.at.since_origin() % (100 * MILLISECOND) < 52 * MILLISECOND;
    assert_eq!(from(3).filter(is_prompt).count(), 20);
    assert_eq!(rig.stats().peak_packets, 100);
}

#[test]
fn packets_outlive_a_change_of_discipline() {
    let mut rig = Rig::new(managed(Aqm::Droptail)).stream(50, Span::ZERO, FULL);
    for (n, aqm) in [FQ_CODEL, PIE, RED, CODEL, Aqm::Droptail].into_iter().enumerate() {
        rig.model.reshape(at_ms(n as u64 * 5), managed(aqm));
    }
    assert!(rig.numbers().into_iter().eq(0..50));
}
