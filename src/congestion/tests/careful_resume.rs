use super::*;

/// A sender whose first flight is acknowledged at `at_ms`, and 29 more segments are under way.
fn confirmed(parameters: &str, memory: &Memory, rtt_ms: u64, at_ms: u64) -> Sender {
    let settings = settings("cubic", &format!("careful-resume {parameters}"));
    let sender = Sender::connect(&settings, memory, 0, Some(rtt_ms * MILLISECOND));
    first_flight(sender, rtt_ms, at_ms)
}

fn first_flight(mut sender: Sender, rtt_ms: u64, at_ms: u64) -> Sender {
    sender.ack.now = Moment::after_origin(at_ms * MILLISECOND);
    sender.ack.rtt = Some(rtt_ms * MILLISECOND);
    (sender.ack.snd_una, sender.ack.snd_nxt) = (9 * MSS, 10 * MSS);
    assert_eq!(sender.settle(9, 0, 1), 10);
    (sender.ack.snd_una, sender.ack.snd_nxt) = (10 * MSS, 39 * MSS);
    sender.settle(1, 0, 29);
    sender
}

fn resumed(rtt_ms: u64) -> Sender {
    confirmed("saved_cwnd=300 saved_rtt=100ms", &Memory::default(), rtt_ms, 0)
}

/// A sender that has sent the 121 new segments of its jump, and has had one ACK since.
fn validating() -> Sender {
    let mut sender = resumed(100);
    sender.ack.snd_nxt += 121 * MSS;
    assert_eq!((sender.settle(1, 0, 149), sender.phase()), (150, Phase::Validating));
    sender
}

#[test]
fn it_jumps_to_half_and_paces_that_over_a_round_trip_without_growing() {
    let mut sender = resumed(600);
    assert_eq!((sender.cwnd(), sender.phase()), (150, Phase::Unvalidated));
    assert_eq!(sender.controller.pacing_rate(), Some(MSS * 1000 / 4));
    assert_eq!(sender.ack(MSS, None), 0);
    assert_eq!(confirmed("saved_cwnd=300 max_jump=40", &Memory::default(), 100, 0).cwnd(), 40);
}

#[test]
fn another_rtt_means_another_path() {
    assert_eq!([50, 51, 1000, 1001].map(|rtt_ms| resumed(rtt_ms).cwnd()), [10, 150, 150, 10]);
}

#[test]
fn it_grows_unpaced_while_it_validates_until_the_jump_is_acknowledged() {
    let mut sender = validating();
    assert_eq!((sender.ack(149 * MSS, None), sender.phase()), (149 * MSS, Phase::Validating));
    assert_eq!(sender.controller.pacing_rate(), None);
    assert_eq!((sender.ack(MSS, None), sender.phase()), (MSS, Phase::SlowStart));
}

#[test]
fn a_jump_that_went_unused_for_a_round_trip_is_taken_back() {
    let mut sender = resumed(100);
    sender.ack.now += 101 * MILLISECOND;
    assert_eq!((sender.settle(2, 0, 27), sender.phase()), (31, Phase::SlowStart));
}

#[test]
fn an_ack_of_the_jump_ends_it_at_the_flight_that_it_reached() {
    let mut sender = resumed(100);
    (sender.ack.snd_una, sender.ack.snd_nxt) = (40 * MSS, 120 * MSS);
    assert_eq!((sender.settle(1, 0, 80), sender.phase()), (81, Phase::Validating));
}

#[test]
fn congestion_during_the_jump_brings_a_retreat_and_before_it_the_usual_reduction() {
    let mut jumping = resumed(100);
    let mut starting = Sender::new(&settings("cubic", "careful-resume saved_cwnd=300"));
    for (sender, cwnd) in [(&mut jumping, 29 / 2), (&mut starting, 7)] {
        sender.controller.handle_congestion(Moment::ORIGIN, Signal::Loss);
        assert_eq!(sender.settle(0, 1, 9), cwnd);
    }
}

#[test]
fn a_retreat_holds_half_the_pipe_and_ends_with_a_threshold_from_the_whole_jump() {
    let mut sender = validating();
    sender.settle(33, 0, 150);
    sender.controller.handle_congestion(Moment::ORIGIN, Signal::Loss);
    assert_eq!(sender.settle(0, 1, 149), 31);
    // The jump had 116 segments left, of which 57 arrive. The others were sent later.
    assert_eq!([sender.settle(57, 58, 31), sender.settle(40, 0, 31)], [31, 31]);
    sender.controller.handle_recovered(Moment::ORIGIN);
    assert_eq!((sender.ssthresh(), sender.phase()), (Some((63 + 57) / 2), Phase::SlowStart));
}

/// From `at_ms` on, a connection that does not jump delivers so many segments in each 100 ms, for
/// 300 ms.
fn deliver(memory: &Memory, at_ms: u64, segments: u64, lost: u64) {
    let mut sender = confirmed("max_jump=1", memory, 100, at_ms);
    sender.settle(0, lost, segments);
    for _ in 0..30 {
        sender.ack.now += 10 * MILLISECOND;
        sender.settle(segments / 10, 0, segments);
    }
}

/// A memory that holds a window of 200 and an RTT of 100 ms, from 300 ms.
fn observed() -> Memory {
    let memory = Memory::default();
    deliver(&memory, 0, 200, 0);
    memory
}

fn jump_at(memory: &Memory, at_ms: u64) -> u64 {
    confirmed("", memory, 100, at_ms).cwnd()
}

#[test]
fn one_later_connection_gets_what_an_earlier_one_delivered_in_a_round_trip() {
    let memory = observed();
    assert_eq!([400, 400].map(|at_ms| jump_at(&memory, at_ms)), [100, 10]);
    assert_eq!(confirmed("", &observed(), 50, 400).cwnd(), 10);
    let after = |at_ms| confirmed("lifetime=1s", &observed(), 100, at_ms).cwnd();
    assert_eq!([1300, 1301].map(after), [100, 10]);
}

#[test]
fn the_saved_values_are_free_again_once_a_jump_is_validated_or_its_connection_is_gone() {
    let memory = observed();
    let mut sender = confirmed("", &memory, 100, 400);
    sender.ack.snd_nxt += 71 * MSS;
    sender.settle(1, 0, 99);
    assert_eq!((sender.phase(), jump_at(&memory, 400)), (Phase::Validating, 10));
    sender.ack(100 * MSS, None);
    assert_eq!((sender.phase(), jump_at(&memory, 400)), (Phase::SlowStart, 100));
    // That last connection never has another ACK.
    assert_eq!([599, 600].map(|at_ms| jump_at(&memory, at_ms)), [10, 100]);
}

#[test]
fn a_retreat_or_a_time_out_during_the_jump_deletes_the_saved_values() {
    const NOW: Moment = Moment::after_origin(Span::from_millis(400));
    let mark = |controller: &mut Controller| controller.handle_congestion(NOW, Signal::Ecn);
    let time_out = |controller: &mut Controller| controller.handle_timeout(NOW);
    for (congest, lost) in [(mark as fn(&mut Controller), 0), (time_out, 29)] {
        let memory = observed();
        let mut sender = confirmed("", &memory, 100, 400);
        congest(&mut sender.controller);
        sender.settle(1, lost, 0);
        sender.controller.watch(&sender.ack, 14);
        assert_eq!(jump_at(&memory, 5000), 10);
    }
}

#[test]
fn a_lower_observation_replaces_a_higher_one_only_if_it_met_congestion() {
    for (segments, lost, jump) in [(100, 0, 100), (100, 1, 50), (300, 0, 150)] {
        let memory = observed();
        deliver(&memory, 1000, segments, lost);
        assert_eq!(jump_at(&memory, 2000), jump);
    }
}

#[test]
fn neither_a_request_nor_a_small_answer_counts_as_the_first_flight() {
    let settings = settings("cubic", "careful-resume saved_cwnd=300");
    let mut sender = Sender::connect(&settings, &Memory::default(), 0, Some(100 * MILLISECOND));
    assert_eq!(sender.settle(0, 0, 0), 10);
    (sender.ack.snd_una, sender.ack.snd_nxt) = (2 * MSS, 2 * MSS);
    assert_eq!(sender.settle(2, 0, 0), 10);
    assert_eq!(first_flight(sender, 100, 0).cwnd(), 150);
}

#[test]
fn a_jump_is_paced_and_validated_whatever_ssthresh_is() {
    for ssthresh in [10, 100, 150, 151] {
        let resuming = settings("reno", "careful-resume saved_cwnd=300");
        let settings = TcpSettings { ssthresh: Some(ssthresh), ..resuming };
        let mut sender = first_flight(Sender::new(&settings), 100, 0);
        assert_eq!(sender.controller.pacing_rate(), Some(1500 * MSS));
        assert_eq!((sender.ack(MSS, None), sender.phase()), (0, Phase::Unvalidated));
        sender.ack.snd_nxt += 200 * MSS;
        sender.settle(1, 0, 149);
        // Above ssthresh, a whole window of ACKs adds one segment.
        assert_eq!((sender.ack(150 * MSS, None), sender.phase()), (MSS, Phase::Validating));
        assert_eq!(sender.exits(), []);
        sender.ack(78 * MSS, None);
        assert_eq!(sender.exits(), [(ExitReason::Ssthresh, 151)]);
    }
}
