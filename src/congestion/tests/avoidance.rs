use super::*;

fn after_loss_at(cwnd: u32, cc: &str) -> Sender {
    let mut sender = Sender::new(&TcpSettings { initial_window: Some(cwnd), ..settings(cc, "") });
    sender.lose_and_recover();
    sender
}

#[test]
fn reno_halves_and_then_adds_a_segment_each_round() {
    assert_eq!(after_loss_at(100, "reno").windows(3, 100), [51, 52, 53]);
    assert_eq!(after_loss_at(3, "reno").ssthresh(), Some(2));
}

#[test]
fn reno_can_halve_again_when_recovery_times_out() {
    for (cc, ssthresh) in [("reno", 50), ("reno halve_again=true", 25)] {
        let mut sender =
            Sender::new(&TcpSettings { initial_window: Some(100), ..settings(cc, "") });
        sender.controller.handle_congestion(Moment::ORIGIN, Signal::Loss);
        sender.controller.handle_timeout(Moment::ORIGIN);
        sender.controller.handle_timeout(Moment::ORIGIN);
        assert_eq!((sender.cwnd(), sender.ssthresh()), (1, Some(ssthresh)), "{cc}");
        sender.controller.handle_spurious(Moment::ORIGIN);
        assert_eq!((sender.cwnd(), sender.ssthresh()), (100, None), "{cc}");
    }
}

#[test]
fn cubic_keeps_seven_tenths_and_follows_the_curve_of_rfc_9438() {
    let mut sender = after_loss_at(1000, "cubic");
    assert_eq!(sender.cwnd(), 700);
    let k = (300.0_f64 / 0.4).cbrt();
    for (round, cwnd) in sender.windows(150, 100).into_iter().enumerate() {
        let curve = 0.4 * (round as f64 / 10.0 - k).powi(3) + 1000.0;
        assert!((cwnd as f64 - curve).abs() < 0.01 * curve, "round {round}: {cwnd}, not {curve}");
    }
}

#[test]
fn cubic_keeps_up_with_reno_on_a_short_path() {
    // 3 * (1 - 0.7) / (1 + 0.7) segments in each of 40 rounds.
    assert!((70 + 20..=70 + 21).contains(&after_loss_at(100, "cubic").windows(40, 1)[39]));
    assert_eq!(after_loss_at(100, "cubic reno_friendly=false").windows(40, 1)[39], 70);
}

#[test]
fn cubic_gives_way_after_a_second_loss_below_its_peak() {
    let plateau = |cc| {
        let mut sender = after_loss_at(1000, cc);
        sender.lose_and_recover();
        sender.windows(72, 100)[71]
    };
    assert_eq!(plateau("cubic"), 700 * 85 / 100);
    assert!((698..=700).contains(&plateau("cubic fast_convergence=false")));
}

#[test]
fn cubic_does_not_count_the_time_in_which_the_window_was_not_used() {
    let (mut busy, mut idle) = (after_loss_at(1000, "cubic"), after_loss_at(1000, "cubic"));
    idle.round(100).ack.cwnd_limited = false;
    idle.round(100).ack.now += 60_000 * MILLISECOND;
    idle.round(100).ack.cwnd_limited = true;
    assert_eq!(idle.windows(5, 100), busy.round(100).windows(5, 100));
}

#[test]
fn vegas_leaves_slow_start_at_the_rate_it_measured_and_holds_a_small_backlog() {
    let mut sender = Sender::new(&settings("vegas", ""));
    assert_eq!(sender.round(100).round(100).round(125).cwnd(), 80);
    assert_eq!(sender.round(125).exits(), [(ExitReason::Delay, 80)]);
    assert!((64..=65).contains(&sender.cwnd()), "80 * 100 / 125, and one more");

    // Each decision is about the round before.
    let mut change = |rtt_ms| {
        let windows = sender.windows(3, rtt_ms);
        windows[2] as i64 - windows[1] as i64
    };
    assert_eq!([125, 105, 101].map(&mut change), [-1, 0, 1]);
}

#[test]
fn the_original_vegas_doubles_every_other_round_and_heeds_a_queue_that_drains() {
    let [mut original, mut linux] =
        ["vegas original=true", "vegas"].map(|cc| Sender::new(&settings(cc, "")));
    assert_eq!(original.windows(5, 100), [20, 20, 40, 40, 80]);
    linux.windows(3, 100);
    for sender in [&mut original, &mut linux] {
        sender.round_of(40, 100);
        for _ in 0..40 {
            sender.ack(MSS, Some(110 * MILLISECOND));
        }
        sender.round_of(1, 100);
    }
    assert_eq!((original.exits(), original.cwnd()), (vec![(ExitReason::Delay, 80)], 70));
    assert_eq!(linux.exits(), []);
}
