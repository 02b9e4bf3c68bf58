//! The AQMs for scalable senders: `step`, `ce_threshold` and DualPI2.

use super::aqm::{managed, settled_wait};
use super::*;
use crate::plan::{Aqm, DualPi2, Threshold};
use crate::units::Probability;

pub const DUALPI2: DualPi2 = DualPi2 {
    target: Duration::from_millis(15),
    update: Duration::from_millis(16),
    alpha: 0.16,
    beta: 3.2,
    coupling: 2.0,
    threshold: Duration::from_millis(1),
    classic_share: Probability(0.1),
    any_ect: false,
};

fn is_marked(got: &Arrival) -> bool {
    got.bytes[15] & 3 == 3
}

/// Of ten frames at once, of which the nth waits n ms and finds n - 1 waiting, the marked ones.
fn marked(aqm: Aqm, ecn: IpEcn) -> Vec<u32> {
    let mut rig = Rig { ecn, ..Rig::new(managed(aqm)) }.stream(10, Span::ZERO, FULL);
    let arrivals = rig.drain();
    let marked = Vec::from_iter(arrivals.iter().filter(|got| is_marked(got)).map(Arrival::number));
    assert_eq!((arrivals.len(), rig.stats().marks), (10, marked.len() as u64));
    marked
}

#[test]
fn a_threshold_marks_exactly_what_is_above_it_and_drops_nothing() {
    let (target, interval, ce_threshold) = (ms(5), ms(100), Some(ms(6)));
    for aqm in [
        Aqm::Step(Threshold::Backlog(QueueLimit::Packets(5))),
        Aqm::Step(Threshold::Backlog(QueueLimit::Bytes(5 * FULL as u64))),
        Aqm::Step(Threshold::Wait(ms(6))),
        Aqm::Codel { target, interval, ce_threshold },
        Aqm::FqCodel { target, interval, flows: 8, quantum: 1514, ce_threshold },
        Aqm::DualPi2(DualPi2 { threshold: ms(6), ..DUALPI2 }),
    ] {
        assert_eq!(marked(aqm, IpEcn::Ect1), [7, 8, 9], "{aqm:?}");
        assert_eq!(marked(aqm, IpEcn::NotEct), [0; 0], "{aqm:?}");
    }
}

#[test]
fn ect0_is_classic_unless_any_ect_is_set() {
    assert_eq!(marked(Aqm::DualPi2(DUALPI2), IpEcn::Ect0), [0; 0]);
    let any = Aqm::DualPi2(DualPi2 { any_ect: true, ..DUALPI2 });
    assert_eq!(marked(any, IpEcn::Ect0), [2, 3, 4, 5, 6, 7, 8, 9]);
}

#[test]
fn l4s_goes_first_but_leaves_the_classic_queue_its_share() {
    let settings = DualPi2 { alpha: 0.0, beta: 0.0, classic_share: Probability(0.25), ..DUALPI2 };
    let mut rig = Rig::new(managed(Aqm::DualPi2(settings))).stream(5, Span::ZERO, FULL);
    rig.ecn = IpEcn::Ect1;
    (0..11).for_each(|_| rig.send(START, FULL));
    assert_eq!(rig.numbers(), [0, 5, 6, 7, 8, 1, 9, 10, 11, 2, 12, 13, 14, 3, 15, 4]);
}

#[test]
fn dualpi2_holds_classic_traffic_at_its_target() {
    assert_near(settled_wait(Aqm::DualPi2(DUALPI2), MILLISECOND * 9 / 10), 15.0, 1.5);
}

#[test]
fn l4s_is_marked_at_twice_the_root_of_the_classic_drops() {
    // A packet that waits for the classic queue's turn would pass a threshold of one frame's time.
    let mut rig = Rig::new(managed(Aqm::DualPi2(DualPi2 { threshold: ms(5), ..DUALPI2 })));
    for n in 0..40_000 {
        rig.ecn = if n % 10 == 0 { IpEcn::Ect1 } else { IpEcn::NotEct };
        rig.send(START + n * MILLISECOND * 964 / 1000, FULL);
    }
    let (l4s, classic): (Vec<_>, Vec<_>) =
        rig.drain().into_iter().partition(|got| got.number() % 10 == 0);
    // The link sheds 3.6% of all, which is 4% of the classic packets.
    assert_near(classic.len() as f64 / 36_000.0, 0.96, 0.002);
    assert_eq!(l4s.len(), 4000);
    let marks = l4s.iter().filter(|got| is_marked(got)).count();
    assert_near(marks as f64 / 4000.0, 2.0 * 0.04f64.sqrt(), 0.04);
}

#[test]
fn in_overload_dualpi2_drops_even_what_it_could_mark() {
    for ecn in [IpEcn::Ect0, IpEcn::Ect1] {
        let rig = Rig { ecn, ..Rig::new(managed(Aqm::DualPi2(DUALPI2))) };
        let last = rig.stream(40_000, MILLISECOND / 2, FULL).drain().pop().unwrap();
        assert_near((last.at - at_ms(20_000)).as_millis_f64(), 15.0, 10.0);
    }
}
