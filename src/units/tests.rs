use std::fmt::Debug;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::error::Result;

fn refusal<T: Debug>(result: Result<T>) -> String {
    result.unwrap_err().to_string()
}

#[test]
fn every_spelling_of_a_rate_gives_the_same_bits() {
    for text in ["40mbit", "40 Mbit/s", "40Mbps", "40MBIT", "40 Mb/s", "5MB/s", "4e7bit", ".04gbit"]
    {
        assert_eq!(text.parse::<Rate>().unwrap(), Rate(40_000_000), "{text}");
    }
    assert_eq!("35\u{a0}Gbit/s".parse::<Rate>().unwrap(), Rate(35_000_000_000));
}

#[test]
fn sizes_are_decimal_unless_they_say_otherwise() {
    for (text, bytes) in [("250kB", 250_000), ("1 KiB", 1024), ("20mb", 20_000_000), ("7 bytes", 7)]
    {
        assert_eq!(text.parse::<Size>().unwrap(), Size(bytes), "{text}");
    }
}

#[test]
fn times_and_queues_take_their_units() {
    for text in ["0.1ms", "100us", "100 µs", "100μs", "0.1MS", "1e-4s"] {
        assert_eq!(parse_duration(text).unwrap(), Duration::from_micros(100), "{text}");
    }
    for (text, size) in [
        ("0.5 BDP", QueueSize::Bdp(0.5)),
        ("1_000_000 packets", QueueSize::Packets(1_000_000)),
        ("8GB", QueueSize::Bytes(Size(8_000_000_000))),
        ("50ms", QueueSize::Time(Duration::from_millis(50))),
    ] {
        assert_eq!(text.parse::<QueueSize>().unwrap(), size);
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    for (message, cause) in [
        (refusal("40".parse::<Rate>()), "no unit\n  help: write `40mbit`"),
        (refusal("40mbps".parse::<Rate>()), "tc reads"),
        (refusal("0mbit".parse::<Rate>()), "zero"),
        (refusal("1e999gbit".parse::<Rate>()), "too large"),
        (refusal("20Mb".parse::<Size>()), "bits or bytes"),
        (refusal(parse_duration("1,5ms")), "write `1.5ms` or `15ms`"),
        (refusal(parse_duration("-1ms")), "negative"),
        (refusal("0.01".parse::<Probability>()), "`0.01%`, or `1%`"),
        (refusal("101%".parse::<Probability>()), "more than"),
        (refusal("2.5p".parse::<QueueSize>()), "whole"),
    ] {
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn quantities_are_written_briefly() {
    assert_eq!(Rate(40_000_000).to_string(), "40 Mbit/s");
    assert_eq!(format!("{:.1}", Size(502_040)), "502 kB");
    assert_eq!(format_duration(Duration::from_micros(100_400)), "100.4 ms");
    assert_eq!(Probability(0.07).to_string(), "7%");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_written_reads_back(digits in 1..100_000_000_000_000_u64, shift in 0..14_u32) {
        let value = (digits / 10_u64.pow(shift)).max(1);
        prop_assert_eq!(Rate(value).to_string().parse::<Rate>().unwrap(), Rate(value));
        prop_assert_eq!(Size(value).to_string().parse::<Size>().unwrap(), Size(value));
        let time = Duration::from_nanos(value);
        prop_assert_eq!(parse_duration(&format_duration(time)).unwrap(), time);
    }

    #[test]
    fn any_text_gives_a_value_in_range_or_an_error(text in "[-+0-9.,eE ]{0,8}[kKMµiIbBps/%é]{0,5}") {
        prop_assert!(text.parse::<Rate>().ok().is_none_or(|rate| rate.0 > 0));
        let chance = text.parse::<Probability>().unwrap_or_default();
        prop_assert!((0.0..=1.0).contains(&chance.0));
        prop_assert_ne!(text.parse::<QueueSize>().ok(), Some(QueueSize::Packets(0)));
    }
}
