//! Made-up captures, whose right figures are known, and damaged ones.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::error::Result;
use crate::evidence::{Choice, Evidence, read};
use crate::metric::{Limit, Metrics};

const MSS: u32 = 1000;
/// The sequence numbers wrap around within the transfer.
const FIRST: u32 = u32::MAX - 2500;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;
const SYN_ACK: u8 = SYN | ACK;

/// A capture at the sender, of raw IP with no payload.
#[derive(Clone, Default)]
struct Script {
    /// Each with its time in microseconds and its length on the wire.
    frames: Vec<(u32, Vec<u8>, u32)>,
}

impl Script {
    /// The handshake takes 100 ms.
    fn opened() -> Self {
        let mut script = Self::default();
        let mss = [2, 4, 0x03, 0xe8];
        script.add(0, true, [FIRST.wrapping_sub(1), 0], SYN, 0, &mss);
        script.add(100, false, [0, FIRST], SYN_ACK, 0, &mss);
        script.add(100, true, [FIRST, 1], ACK, 0, &[]);
        script
    }

    fn add(
        &mut self,
        ms: u32,
        is_senders: bool,
        [seq, ack]: [u32; 2],
        flags: u8,
        payload: u32,
        options: &[u8],
    ) {
        let [from, to] = if is_senders { [1, 2] } else { [2, 1] };
        let length = 40 + options.len() as u32 + payload;
        let mut frame = vec![0x45, 0];
        frame.extend((length as u16).to_be_bytes());
        frame.extend((self.frames.len() as u16 + 1).to_be_bytes());
        frame.extend([0x40, 0, 64, 6, 0, 0, 10, 0, 0, from, 10, 0, 0, to, 0, from, 0, to]);
        frame.extend([seq, ack].into_iter().flat_map(u32::to_be_bytes));
        frame.extend([(5 + options.len() as u8 / 4) << 4, flags, 0xff, 0xff, 0, 0, 0, 0]);
        frame.extend(options);
        self.frames.push((1000 * ms, frame, length));
    }

    fn send(&mut self, ms: u32, segments: std::ops::Range<u32>) {
        for segment in segments {
            self.add(ms, true, [FIRST.wrapping_add(segment * MSS), 1], ACK, MSS, &[]);
        }
    }

    fn ack(&mut self, ms: u32, segments: u32, sack: Option<[u32; 2]>) {
        let seq = |segments: u32| FIRST.wrapping_add(segments * MSS);
        let block = |edges: [u32; 2]| {
            [[1, 1, 5, 10], seq(edges[0]).to_be_bytes(), seq(edges[1]).to_be_bytes()].concat()
        };
        self.add(ms, false, [1, seq(segments)], ACK, 0, &sack.map(block).unwrap_or_default());
    }

    fn pcap(&self) -> Vec<u8> {
        let mut file = Vec::from_iter(
            [0xa1b2_c3d4, 0x0004_0002, 0, 0, 128, 101].into_iter().flat_map(u32::to_le_bytes),
        );
        for (micros, frame, length) in &self.frames {
            let head = [micros / 1_000_000, micros % 1_000_000, frame.len() as u32, *length];
            file.extend(head.into_iter().flat_map(u32::to_le_bytes).chain(frame.iter().copied()));
        }
        file
    }

    /// In the other byte order, and with an option of the wrong length, as one program writes it.
    fn pcapng(&self) -> Vec<u8> {
        let block = |kind: u32, words: &[u32], data: &[u8]| {
            let length = 12 + 4 * words.len() as u32 + data.len() as u32;
            let head =
                [kind, length].into_iter().chain(words.iter().copied()).flat_map(u32::to_be_bytes);
            Vec::from_iter(head.chain(data.iter().copied()).chain(length.to_be_bytes()))
        };
        let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX], &[]);
        file.extend(block(1, &[101 << 16, 128, 13 << 16 | 4, 0, 0], &[]));
        for (micros, frame, length) in &self.frames {
            file.extend(block(6, &[0, 0, *micros, frame.len() as u32, *length], frame));
        }
        file
    }

    fn metrics(&self) -> Metrics {
        read_bytes(&self.pcap()).unwrap().transfers.remove(0).metrics
    }
}

fn read_bytes(bytes: &[u8]) -> Result<Evidence> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path(), &Choice::default())
}

/// Ten segments, of which the third is lost and is sent again after a round trip.
fn with_a_loss() -> Script {
    let mut script = Script::opened();
    script.send(100, 0..10);
    script.ack(200, 2, None);
    script.ack(210, 2, Some([3, 10]));
    script.send(210, 2..3);
    script.ack(310, 10, None);
    script
}

#[test]
fn both_containers_give_the_figures_of_the_script() {
    for file in [with_a_loss().pcap(), with_a_loss().pcapng()] {
        let metrics = read_bytes(&file).unwrap().transfers.remove(0).metrics;
        assert_eq!(
            [metrics.bytes, metrics.retransmits, metrics.rto_count],
            [10_000, 1, 0].map(Some)
        );
        assert_eq!(
            (metrics.fct_ms.map(f64::round), metrics.rtt_min_ms),
            (Some(260.0), Some(100.0))
        );
        assert_eq!((metrics.exit_word(), metrics.exit_cwnd), (Some("loss"), Some(10)));
    }
}

#[test]
fn a_segment_that_was_overtaken_or_seen_twice_is_no_retransmit() {
    let mut overtaken = Script::opened();
    overtaken.send(100, 1..4);
    overtaken.send(101, 0..1);
    overtaken.ack(200, 4, None);
    let mut mirrored = with_a_loss();
    mirrored.frames = mirrored.frames.iter().flat_map(|it| [it.clone(), it.clone()]).collect();
    assert_eq!([overtaken, mirrored].map(|it| it.metrics().retransmits), [Some(0), Some(1)]);
}

#[test]
fn a_resend_of_the_oldest_segment_after_a_silence_is_a_time_out_and_a_probe_is_not() {
    let mut script = Script::opened();
    script.send(100, 0..4);
    script.send(400, 3..4);
    script.send(700, 0..1);
    script.ack(800, 4, None);
    let metrics = script.metrics();
    assert_eq!([metrics.retransmits, metrics.rto_count], [Some(2), Some(1)]);
}

#[test]
fn a_batch_counts_as_its_segments_even_if_its_header_has_no_length() {
    let mut script = Script::opened();
    for ms in [100, 500] {
        script.add(ms, true, [FIRST, 1], ACK, 8 * MSS, &[]);
        script.frames.last_mut().unwrap().1[2..4].fill(0);
    }
    script.ack(600, 8, None);
    let metrics = script.metrics();
    assert_eq!([metrics.bytes, metrics.retransmits], [Some(8000), Some(8)]);
}

#[test]
fn a_file_that_ends_anywhere_is_read_up_to_there_or_refused() {
    for file in [with_a_loss().pcap(), with_a_loss().pcapng()] {
        for end in (0..file.len()).step_by(7) {
            if let Ok(evidence) = read_bytes(&file[..end]) {
                assert!(evidence.transfers[0].metrics.bytes < Some(10_000), "{end}");
            }
        }
    }
}

/// `TESTBED_TEST_MUTATIONS` sets how many files are tried.
#[test]
fn no_damage_makes_the_reader_panic_or_give_a_number_that_is_none() {
    let count = std::env::var("TESTBED_TEST_MUTATIONS").map_or(3000, |text| text.parse().unwrap());
    let mut long = Script::opened();
    for round in 0..12 {
        long.send(100 + 100 * round, 8 * round..8 * round + 8);
        long.send(100 + 100 * round, (8 * round).saturating_sub(2)..8 * round);
        long.ack(199 + 100 * round, 8 * round + 6, Some([8 * round + 7, 8 * round + 8]));
    }
    let originals = [with_a_loss().pcap(), with_a_loss().pcapng(), long.pcap()];
    let mut read = 0;
    for seed in 0..count {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut file = originals[seed as usize % originals.len()].clone();
        if seed % 3 != 1 && rng.random_bool(0.1) {
            file[20..22]
                .copy_from_slice(&[0, 1, 9, 113, 276u16][rng.random_range(0..5)].to_le_bytes());
        }
        for _ in 0..rng.random_range(1..12) {
            let place = rng.random_range(4..file.len());
            file[place] = [rng.random(), 0, 0xff, file[place] ^ 1][rng.random_range(0..4)];
        }
        let Ok(evidence) = read_bytes(&file) else { continue };
        read += 1;
        for transfer in evidence.transfers {
            let text =
                format!("{:?} {:?} {:?}", transfer.metrics, transfer.explanation, transfer.path);
            assert!(
                !text.contains("NaN") && !text.contains(" inf") && !text.contains("(inf"),
                "seed {seed}: {text}"
            );
        }
    }
    assert!(read > count / 4, "only {read} files got as far as being measured");
}

#[test]
fn a_few_bytes_after_a_long_pause_and_a_probe_of_a_closed_window_are_not_part_of_the_transfer() {
    let mut trailed = with_a_loss();
    trailed.add(60_000, true, [FIRST.wrapping_add(10 * MSS), 1], ACK, 24, &[]);
    trailed.add(60_100, false, [1, FIRST.wrapping_add(10 * MSS + 24)], ACK, 0, &[]);
    let (metrics, plain) = (trailed.metrics(), with_a_loss().metrics());
    assert_eq!((metrics.bytes, metrics.fct_ms), (plain.bytes, plain.fct_ms));

    let mut stalled = Script::opened();
    stalled.send(100, 0..4);
    stalled.ack(200, 4, None);
    stalled.frames.last_mut().unwrap().1[34..36].fill(0);
    stalled.add(500, true, [FIRST.wrapping_add(4 * MSS), 1], ACK, 1, &[]);
    stalled.ack(900, 4, None);
    stalled.send(900, 4..8);
    stalled.ack(1000, 8, None);
    let metrics = stalled.metrics();
    assert_eq!((metrics.retransmits, metrics.limited_by), (Some(0), Some(Limit::Receiver)));
}
