//! What must hold whatever the path or the peer does.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::network::{CLIENT, Fate, MSS, Network, RTT, SERVER, config};
use crate::congestion::{Cc, Choice, TcpSettings};
use crate::tcp::interface::Config;
use crate::tcp::sequence::RangeSet;
use crate::tcp::wire::{self, Checksum, PacketEnds, SegmentHeader, Timestamp};
use crate::units::{Moment, Span};

fn routes() -> impl Strategy<Value = PacketEnds> {
    let route =
        |from: &str, to: &str| PacketEnds { from: from.parse().unwrap(), to: to.parse().unwrap() };
    let both = vec![route("198.18.0.1:1", "198.18.0.2:2"), route("[fd00::1]:1", "[fd00::2]:2")];
    prop::sample::select(both)
}

prop_compose! {
    fn configs()(
        [sack, timestamps, ecn, pacing, delayed_ack] in prop::array::uniform5(prop::bool::weighted(0.7)),
        cc in prop::sample::select(vec!["reno", "cubic", "vegas"]),
        burst in prop::option::of(1..6u32),
        mss in prop::sample::select(vec![536, 1220, 1460]),
        initial_seq in prop_oneof![any::<u32>(), u32::MAX - 100_000..],
        receive_buffer in prop::sample::select(vec![700, 5000, 65_536, 1 << 20]),
    ) -> Config {
        let cc = Cc::Named(Choice { name: cc.into(), parameters: Default::default() });
        let settings =
            TcpSettings { cc, sack, timestamps, ecn, pacing, delayed_ack, burst, ..config().settings };
        Config { settings, mss, initial_seq, receive_buffer, memory: Default::default() }
    }
}

prop_compose! {
    /// Headers near the sequence space of [`config`], where they can do harm.
    fn headers()(
        [seq, ack, value, echo] in prop::array::uniform4(prop_oneof![0..3u32, 0..60_000u32, any::<u32>()]),
        sack in prop::array::uniform3(prop::option::of((0..60_000u32, 0..60_000u32))),
        [syn, fin, ece, cwr] in prop::array::uniform4(prop::bool::weighted(0.1)),
        window in prop_oneof![0..2u16, any::<u16>()],
    ) -> SegmentHeader {
        let near = |offset: u32| config().initial_seq.wrapping_add(offset);
        let mut blocks = sack.into_iter().flatten().map(|(start, end)| (near(start), near(end)));
        let sack = std::array::from_fn(|_| blocks.next());
        let timestamp = Some(Timestamp { value, echo });
        let (seq, ack) = (near(seq), Some(near(ack)));
        SegmentHeader {
            seq, ack, window, syn, fin, ece, cwr, sack, timestamp, ..SegmentHeader::default()
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(9293),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_hostile_path_causes_no_stall_and_no_wrong_byte(
        client in configs(),
        server in configs(),
        route in routes(),
        sizes in (0..300_000u64, prop_oneof![Just(0), 0..30_000u64]),
        chances in prop::array::uniform5(prop_oneof![Just(0.0), 0.0..0.08]),
        reads_from in prop_oneof![Just(0), 0..30 * RTT.as_nanos()].prop_map(Moment::from_nanos),
        seed in any::<u64>(),
    ) {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut network = Network::new(client, sizes.0).with(move |_| {
            let late = Fate::Delay(Span::from_nanos(rng.random_range(0..4 * RTT.as_nanos())));
            let fates = [Fate::Drop, late, Fate::Duplicate, Fate::Corrupt, Fate::Mark];
            let struck = fates.into_iter().zip(chances).find(|(_, chance)| rng.random_bool(*chance));
            struck.map_or(Fate::Pass, |(fate, _)| fate)
        });
        (network.server, network.route) = (server, route);
        network.sides[SERVER].unwritten = Some(sizes.1);
        network.sides[SERVER].reads_from = reads_from;
        network.finish();
    }

    #[test]
    fn arbitrary_segments_never_panic_a_connection(
        sack in any::<bool>(),
        segments in prop::collection::vec(
            (headers(), 0..3000usize, (0..RTT.as_nanos()).prop_map(Span::from_nanos)),
            1..40,
        ),
    ) {
        let mut config = config();
        (config.settings.sack, config.settings.ecn, config.receive_buffer) = (sack, true, 50_000);
        let mut network = Network::new(config, 40 * MSS).with(|sent| {
            if sent.at > Moment::after_origin(RTT) { Fate::Drop } else { Fate::Pass }
        });
        network.sides[CLIENT].reads_from = Moment::NEVER;
        network.sides[SERVER].unwritten = None;
        network.run_until(Moment::after_origin(RTT + RTT / 10));
        for (header, length, pause) in segments {
            let now = network.now;
            network.connection(CLIENT).handle_segment(now, &header, &vec![0; length]);
            network.take_turn(CLIENT);
            network.run_until(now + pause);
            let stats = network.stats();
            prop_assert!(stats.sacked + stats.lost <= stats.unacked);
            prop_assert!(stats.bytes_acked <= stats.counters.bytes_sent);
        }
    }

    #[test]
    fn a_packet_reads_back_and_survives_any_damage(
        route in routes(),
        header in headers(),
        payload in prop::collection::vec(any::<u8>(), 0..40),
        damage in prop::collection::vec((any::<prop::sample::Index>(), 1..=255u8), 1..30),
        noise in prop::collection::vec(any::<u8>(), 0..120),
    ) {
        let mut bytes = Vec::new();
        wire::write(&mut bytes, route, &header, payload.len(), |out| out.copy_from_slice(&payload));
        let expected = wire::Packet { route, header, payload: &payload };
        prop_assert_eq!(wire::parse(&bytes, Checksum::Verify), Some(expected));
        prop_assert_eq!(wire::parse(&noise, Checksum::Verify), None);
        for (place, flip) in damage {
            *place.get_mut(&mut bytes) ^= flip;
            let packet = wire::parse(&bytes, Checksum::Offloaded);
            prop_assert!(packet.is_none_or(|packet| packet.payload.len() < bytes.len()));
        }
    }

    #[test]
    fn a_range_set_reports_each_offset_as_new_once(
        ranges in prop::collection::vec((0..100u64, 1..20u64), 1..30),
    ) {
        let (mut set, mut model) = (RangeSet::default(), std::collections::BTreeSet::new());
        for (start, length) in ranges {
            let mut fresh = Vec::new();
            let whole = set.insert(start..start + length, |part| fresh.extend(part));
            let new: Vec<u64> = (start..start + length).filter(|at| model.insert(*at)).collect();
            prop_assert_eq!(fresh, new);
            prop_assert!(whole.clone().all(|at| model.contains(&at)));
            prop_assert!(!model.contains(&whole.end) && !model.contains(&whole.start.wrapping_sub(1)));
        }
    }
}
