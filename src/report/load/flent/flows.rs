//! The series of a Flent file as flows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;

use super::data::{Data, FlentQuantity};
use super::file::Raw;
use super::keys::STAND_IN;
use crate::error::Result;
use crate::plan::KindName;
use crate::report::load::series::Curves;
use crate::report::stats::{Moments, quantile};
use crate::report::wording::{series, some_of};
use crate::results::{FlowSummary, Metrics};

/// Seconds since the test began.
type Period = RangeInclusive<f64>;

const ALWAYS: Period = f64::NEG_INFINITY..=f64::INFINITY;

/// What a series measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum SeriesKind {
    Transfer,
    /// The time that each fetch of a page took.
    Fetches,
    /// Numbered packets with no reply.
    OneWay,
    RoundTrips,
}

/// The flows, and what a reader should know about them.
pub fn flows(data: &Data) -> (Vec<FlowSummary>, Vec<String>) {
    let (mut known, mut left_out) = (Vec::new(), Vec::new());
    for name in data.results.keys().filter(|name| !is_derived(data, name)) {
        match kind(data, name) {
            Some(kind) => known.push((kind, name.as_str())),
            None => left_out.push(name.clone()),
        }
    }
    known.sort_by_key(|&(kind, _)| kind);
    let transfers = known.iter().filter(|(kind, _)| *kind == SeriesKind::Transfer);
    let loaded = loaded_period(data, transfers.map(|&(_, name)| name));

    let mut remarks = Vec::new();
    if loaded.is_some() && known.iter().any(|(kind, _)| *kind != SeriesKind::Transfer) {
        remarks.push(
            "Delays and losses count only while the transfers ran, and not in the idle time that \
             Flent adds before and after them."
                .to_owned(),
        );
    }
    let interpolated = known.iter().filter(|(_, name)| data.raw(name).is_empty());
    let interpolated = interpolated.map(|(_, name)| name.to_string()).collect();
    for (names, remark) in [
        (interpolated, "Only Flent's interpolated values, which hide losses, are stored for"),
        (left_out, "testbed has no metric for Flent's series"),
    ] {
        const LISTED: usize = 12;
        if !names.is_empty() {
            remarks.push(format!("{remark} {}.", series(&some_of(names, LISTED))));
        }
    }
    let period = loaded.unwrap_or(ALWAYS);
    (known.into_iter().map(|(kind, name)| flow(data, name, kind, &period)).collect(), remarks)
}

pub fn curves(path: &Path, flow: &FlowSummary) -> Result<Curves> {
    let data = Data::open(path)?;
    let series = |quantity| data.series(&flow.flow, quantity);
    Ok(match kind(&data, &flow.flow) {
        Some(SeriesKind::RoundTrips) => {
            Curves { rtt_ms: series(FlentQuantity::Value), ..Curves::default() }
        }
        Some(SeriesKind::Transfer) => Curves {
            cwnd: series(FlentQuantity::Cwnd),
            rtt_ms: series(FlentQuantity::Rtt),
            goodput_mbps: series(FlentQuantity::Value),
            ..Curves::default()
        },
        Some(SeriesKind::Fetches | SeriesKind::OneWay) | None => Curves::default(),
    })
}

/// Whether the series only repeats or sums up others.
fn is_derived(data: &Data, name: &str) -> bool {
    let computed = [" avg", " sum", " totals", " fairness"];
    name.contains("::tcp_")
        || computed.iter().any(|ending| name.ends_with(ending))
        || data.meta(name)[STAND_IN] == true
}

fn kind(data: &Data, name: &str) -> Option<SeriesKind> {
    match name {
        "HTTP latency" => Some(SeriesKind::Fetches),
        "VoIP" if data.raw(name).first()?.size.is_some() => Some(SeriesKind::OneWay),
        "VoIP" => Some(SeriesKind::RoundTrips),
        _ if name.starts_with("Ping") => Some(SeriesKind::RoundTrips),
        _ if name.starts_with("TCP") || data.meta(name)["UNITS"] == "Mbits/s" => {
            Some(SeriesKind::Transfer)
        }
        _ => None,
    }
}

/// The time under load, from the start of the first transfer to the end of the last. Returns `None`
/// if the test had no transfer, or no idle time around them.
fn loaded_period<'a>(data: &Data, transfers: impl Iterator<Item = &'a str>) -> Option<Period> {
    let [loaded, total] = ["LENGTH", "TOTAL_LENGTH"].map(|key| data.text(key).parse::<f64>().ok());
    if loaded.zip(total).is_some_and(|(loaded, total)| total <= loaded) {
        return None;
    }
    let mut times = Vec::new();
    for name in transfers {
        times.extend(data.series(name, FlentQuantity::Value).into_iter().map(|(t, _)| t));
        times.extend(data.raw(name).iter().filter_map(|raw| Some(raw.t? - raw.dur?)));
    }
    let start = times.iter().copied().reduce(f64::min)?;
    let end = times.iter().copied().reduce(f64::max)?;
    Some(start..=end)
}

fn flow(data: &Data, name: &str, kind: SeriesKind, period: &Period) -> FlowSummary {
    let meta = data.meta(name);
    let number = |key: &str| {
        let value = meta[key].as_f64().or_else(|| meta[key].as_str()?.parse().ok());
        // netperf writes -1 for what it could not measure.
        value.filter(|value| value.is_finite() && *value >= 0.0)
    };
    let count = |key: &str| number(key).map(|count| count as u64);
    let values = |quantity| -> Vec<f64> {
        let points = data.series(name, quantity).into_iter();
        points.filter(|(t, _)| period.contains(t)).map(|(_, value)| value).collect()
    };
    let mean = || Some(Moments::of(&values(FlentQuantity::Value))?.mean);
    let mut metrics = Metrics::default();
    if matches!(kind, SeriesKind::OneWay | SeriesKind::RoundTrips) {
        let stated = || {
            let sent = count("PACKETS_SENT")?;
            Some((sent, sent.saturating_sub(count("PACKETS_RECEIVED")?)))
        };
        (metrics.sent, metrics.lost) =
            sent_and_lost(data.raw(name), period).or_else(stated).unzip();
    }
    let (kind, mut rtts) = match kind {
        SeriesKind::RoundTrips => (KindName::Ping, values(FlentQuantity::Value)),
        SeriesKind::OneWay => (KindName::Udp, Vec::new()),
        SeriesKind::Fetches => {
            metrics.fct_ms = mean();
            (KindName::Request, Vec::new())
        }
        SeriesKind::Transfer => {
            // netperf's own mean is preferred, since the mean of the samples leaves out stalls.
            metrics.goodput_mbps = number("MEAN_VALUE").or_else(mean);
            metrics.bytes = count("BYTES_RECVD");
            metrics.retransmits = count("TCP_RETRANSMIT");
            (
                if name.starts_with("UDP") { KindName::Udp } else { KindName::Tcp },
                values(FlentQuantity::Rtt),
            )
        }
    };
    rtts.sort_by(f64::total_cmp);
    [metrics.rtt_min_ms, metrics.rtt_p50_ms, metrics.rtt_p95_ms, metrics.rtt_max_ms] =
        [0.0, 0.5, 0.95, 1.0].map(|share| quantile(&rtts, share));
    FlowSummary {
        flow: name.to_owned(),
        kind,
        cc: meta["CONG_CONTROL"].as_str().map(str::to_owned),
        metrics,
        ..FlowSummary::default()
    }
}

/// Counts the packets of a period by their sequence numbers, if they have any. A number that is
/// missing stands for a lost packet, whose time lies evenly between those of its neighbours.
fn sent_and_lost(samples: &[Raw], period: &Period) -> Option<(u64, u64)> {
    /// ICMP's numbers have 16 bits.
    const CYCLE: i64 = 1 << 16;
    let mut packets = BTreeMap::new();
    let mut latest: Option<i64> = None;
    for raw in samples {
        let (Some(seq), Some(t)) = (raw.seq, raw.t) else { continue };
        let seq = i64::from(seq as u32);
        // Undoes wrapping: the step from the latest number is taken to be within half a cycle.
        let seq = match latest {
            Some(latest) => latest + (seq - latest + CYCLE / 2).rem_euclid(CYCLE) - CYCLE / 2,
            None => seq,
        };
        latest = Some(seq);
        packets.entry(seq).or_insert((t, raw.val.is_some()));
    }
    // The count starts just before the first number that was sent. ping counts from 1, and fping
    // and irtt from 0.
    let mut previous_seq = packets.keys().next()?.min(&1) - 1;
    let mut previous_t = 0.0;
    let (mut sent, mut lost) = (0, 0);
    for (seq, (t, arrived)) in packets {
        let steps = (seq - previous_seq).min(CYCLE);
        let missing = missing_within(period, previous_t, t, steps);
        sent += missing + u64::from(period.contains(&t));
        lost += missing + u64::from(period.contains(&t) && !arrived);
        previous_seq = seq;
        previous_t = t;
    }
    Some((sent, lost))
}

/// How many missing packets fall within the period. The packets at the times `from` and `to` are
/// `steps` sequence numbers apart, and the missing ones are spread evenly between them.
fn missing_within(period: &Period, from: f64, to: f64, steps: i64) -> u64 {
    let inner = (steps - 1).max(0) as f64;
    if from == to {
        return if period.contains(&from) { inner as u64 } else { 0 };
    }
    let in_steps = |time: f64| (time - from) / (to - from) * steps as f64;
    let (start, end) = (in_steps(*period.start()), in_steps(*period.end()));
    let first = start.min(end).ceil().max(1.0);
    let last = start.max(end).floor().min(inner);
    (last - first + 1.0).max(0.0) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_packets_are_spread_evenly_between_their_neighbours() {
        assert_eq!(missing_within(&ALWAYS, 0.0, 10.0, 10), 9);
        assert_eq!(missing_within(&ALWAYS, 0.0, 10.0, 1), 0);
        assert_eq!(missing_within(&(2.5..=6.0), 0.0, 10.0, 10), 4);
        assert_eq!(missing_within(&(2.5..=6.0), 10.0, 0.0, 10), 4);
        assert_eq!(missing_within(&(11.0..=20.0), 0.0, 10.0, 10), 0);
        assert_eq!(missing_within(&(2.5..=6.0), 3.0, 3.0, 5), 4);
    }
}
