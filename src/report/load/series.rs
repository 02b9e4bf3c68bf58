//! A flow's time series, from wherever its run keeps them.

use std::fs::File;
use std::path::{Component, Path};
use std::sync::Arc;

use indexmap::IndexMap;

use super::pauses::hold_through_pauses;
use crate::error::{Context, Error, Result};
use crate::evidence::Sequence;
pub use crate::metric::Curve;
use crate::metric::{Timeline, useful_bytes};
use crate::report::files::cannot_read;
use crate::results::{FlowSummary, RunSummary};

/// Where the time series of a run's flows are.
#[derive(Clone, Debug)]
pub enum Samples {
    /// They are in the files of the run's folder.
    Folder,
    /// This function reads them from the run's one file.
    File(fn(&Path, &FlowSummary) -> Result<Curves>),
    /// They are in memory, by flow, since the input is too large to be read again for each figure.
    Kept(Arc<IndexMap<String, Kept>>),
}

/// The series of one flow, in memory.
#[derive(Clone, Debug, Default)]
pub struct Kept {
    pub timeline: Timeline,
    pub sequence: Option<Sequence>,
}

impl From<Timeline> for Kept {
    fn from(timeline: Timeline) -> Self {
        Self { timeline, sequence: None }
    }
}

/// The time series of a flow. Their times count from the start of the run.
#[derive(Clone, Debug, Default)]
pub struct Curves {
    pub cwnd: Curve,
    pub rtt_ms: Curve,
    pub goodput_mbps: Curve,
    /// The packets in the queue of the flow's bottleneck.
    pub queue_packets: Curve,
    /// The packets that this queue has dropped so far.
    pub queue_drops: Curve,
}

impl Samples {
    /// The curves of a flow of the run at `path`. What the flow does not have is empty.
    pub fn curves(&self, path: &Path, run: &RunSummary, flow: &FlowSummary) -> Result<Curves> {
        match self {
            Self::Folder => Curves::in_folder(path, run, flow),
            Self::File(read) => read(path, flow),
            Self::Kept(kept) => {
                let Timeline { cwnd, rtt_ms, bytes } =
                    kept.get(&flow.flow).map(|it| it.timeline.clone()).unwrap_or_default();
                let goodput_mbps = rate(&bytes, window(flow));
                Ok(Curves { cwnd, rtt_ms, goodput_mbps, ..Curves::default() })
            }
        }
    }
}

impl Curves {
    fn in_folder(folder: &Path, run: &RunSummary, flow: &FlowSummary) -> Result<Self> {
        let files = &flow.files;
        let [cwnd, mut rtt_ms] = columns(folder, &files.sender, ["cwnd", "rtt_ms"])?;
        // A socket reports zero until it has a sample.
        rtt_ms.retain(|&(_, rtt)| rtt > 0.0);
        if files.ping.is_some() {
            [rtt_ms] = columns(folder, &files.ping, ["rtt_ms"])?;
        }
        let useful = delivered(folder, flow)?;
        let mut queues = run.queues.iter();
        let queue = queues.find(|queue| Some(&queue.name) == flow.bottleneck.as_ref());
        let [queue_packets, queue_drops] =
            columns(folder, &queue.and_then(|q| q.file.clone()), ["packets", "drops"])?;
        Ok(Self {
            cwnd,
            rtt_ms,
            goodput_mbps: rate(&useful, window(flow)),
            queue_packets,
            queue_drops,
        })
    }
}

/// The bytes that a flow of the run in `folder` has delivered so far, each at the time of its
/// arrival.
pub fn delivered(folder: &Path, flow: &FlowSummary) -> Result<Curve> {
    let [bytes, arrived] = columns(folder, &flow.files.receiver, ["bytes", "arrived_bytes"])?;
    let mut useful = useful_bytes(bytes, &arrived);
    if useful.first().is_some_and(|&(first, _)| first > flow.start_ms / 1e3) {
        useful.insert(0, (flow.start_ms / 1e3, 0.0));
    }
    Ok(useful)
}

/// Opens a CSV file of a run. Also returns the start of a message for errors in reading it.
pub fn open(folder: &Path, file: &str) -> Result<(csv::Reader<File>, String)> {
    if !Path::new(file).components().all(|part| matches!(part, Component::Normal(_))) {
        return Err(Error::input(format!("{file} is outside {}", folder.display())));
    }
    let path = folder.join(file);
    let what = cannot_read(&path);
    Ok((csv::Reader::from_path(&path).or_input(&what)?, what))
}

/// Each of the named columns of a CSV file against its `t_ms`, less the empty cells.
pub fn columns<const N: usize>(
    folder: &Path,
    file: &Option<String>,
    names: [&str; N],
) -> Result<[Curve; N]> {
    let mut curves = [const { Vec::new() }; N];
    let Some(file) = file else { return Ok(curves) };
    let (mut reader, what) = open(folder, file)?;
    let header = reader.headers().or_input(&what)?;
    let position = |name: &str| header.iter().position(|column| column == name);
    let time = position("t_ms").ok_or("it has no column t_ms").or_input(&what)?;
    let positions = names.map(position);
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).or_input(&what)? {
        let number = |column: usize| match &record[column] {
            "" => Ok(None),
            cell => cell.parse::<f64>().map(|n| n.is_finite().then_some(n)).or_input(&what),
        };
        let Some(t_ms) = number(time)? else { continue };
        for (curve, position) in curves.iter_mut().zip(positions) {
            if let Some(column) = position
                && let Some(value) = number(column)?
            {
                curve.push((t_ms / 1e3, value));
            }
        }
    }
    for curve in &mut curves {
        curve.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    Ok(curves)
}

/// The seconds over which goodput is averaged: long enough that neither the bursts of a round nor
/// single packets show.
pub fn window(flow: &FlowSummary) -> f64 {
    const LEAST_SECONDS: f64 = 0.05;
    /// Fifty full Ethernet frames.
    const LEAST_MEGABITS: f64 = 50.0 * 1514.0 * 8.0 / 1e6;
    let for_packets = flow.rate_mbps.filter(|&rate| rate > 0.0).map(|rate| LEAST_MEGABITS / rate);
    let rtt_ms = if flow.base_rtt_ms > 0.0 {
        flow.base_rtt_ms
    } else if !flow.inferred.is_empty() {
        // A qlog does not know its path.
        flow.metrics.rtt_min_ms.unwrap_or(0.0)
    } else {
        0.0
    };
    (rtt_ms / 1e3).max(LEAST_SECONDS).max(for_packets.unwrap_or(0.0))
}

/// Mbit/s over the `window` that ends at each sample.
fn rate(bytes: &Curve, window: f64) -> Curve {
    let bytes = &hold_through_pauses(bytes, window);
    let mbps = |&(t, total): &(f64, f64)| {
        let before = value_at(bytes, t - window).unwrap_or(bytes[0].1);
        (t, (total - before).max(0.0) * 8.0 / 1e6 / window)
    };
    bytes.iter().map(mbps).collect()
}

/// The value on the straight line between the samples around `t`.
pub fn value_at(curve: &Curve, t: f64) -> Option<f64> {
    let next = curve.partition_point(|&(time, _)| time < t);
    let &(t1, v1) = curve.get(next)?;
    if t1 == t {
        return Some(v1);
    }
    let (t0, v0) = curve[next.checked_sub(1)?];
    Some(v0 + (v1 - v0) * (t - t0) / (t1 - t0))
}

/// Thins a curve to at most `most` points. It keeps both ends, and the lowest and the highest point
/// of each stretch between them.
pub fn thin(curve: &[(f64, f64)], most: usize) -> Curve {
    let [first, middle @ .., last] = curve else { return curve.to_vec() };
    if curve.len() <= most {
        return curve.to_vec();
    }
    let mut kept = vec![*first];
    // Each stretch gives two points, and the ends take two more.
    let stretches = (most / 2).saturating_sub(1).max(1);
    for stretch in middle.chunks(middle.len().div_ceil(stretches)) {
        let by_value = |&a: &usize, &b: &usize| stretch[a].1.total_cmp(&stretch[b].1);
        let lowest = (0..stretch.len()).min_by(by_value).unwrap_or(0);
        let highest = (0..stretch.len()).max_by(by_value).unwrap_or(0);
        kept.extend([lowest.min(highest), lowest.max(highest)].map(|index| stretch[index]));
    }
    kept.push(*last);
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn goodput_does_not_jump_when_a_loss_is_repaired() {
        // 10 Mbit/s arrives throughout. Nothing is delivered for a while, and of what arrives
        // meanwhile one sample's worth is a duplicate.
        let at = |i: u32, steps: u32| (f64::from(i) / 100.0, f64::from(steps) * 12_500.0);
        let arrived: Curve = (0..100).map(|i| at(i, i)).collect();
        let in_order = |i| match i {
            ..30 => i,
            30..60 => 30,
            60.. => i - 1,
        };
        let delivered: Curve = (0..100).map(|i| at(i, in_order(i))).collect();
        let peak = |bytes| rate(bytes, 0.05).iter().map(|point| point.1).fold(0.0, f64::max);
        assert!(peak(&delivered) > 50.0);
        let useful = useful_bytes(delivered.clone(), &arrived);
        assert!((peak(&useful) - 10.0).abs() < 1e-9);
        assert_eq!((useful.first(), useful.last()), (delivered.first(), delivered.last()));
    }

    #[test]
    fn goodput_is_zero_while_a_program_is_idle() {
        // 10 Mbit/s for a second, no rows for three, and then the same again.
        let rows = (0..100).chain(400..500).zip(0..);
        let bytes = rows.map(|(t, n)| (f64::from(t) / 100.0, f64::from(n) * 12_500.0)).collect();
        let goodput = rate(&bytes, 0.05);
        let at = |t| value_at(&goodput, t).unwrap().round();
        assert_eq!([0.5, 1.1, 2.5, 3.9, 4.5].map(at), [10.0, 0.0, 0.0, 0.0, 10.0]);
    }

    #[test]
    fn thinning_keeps_the_ends_the_extremes_and_the_order() {
        let mut curve: Curve = (0..10_007).map(|i| (f64::from(i), f64::from(i % 7))).collect();
        curve[4321].1 = 900.0;
        curve[4322].1 = -5.0;
        let thinned = thin(&curve, 100);
        assert!(thinned.len() <= 100);
        assert!([0, 4321, 4322, 10_006].iter().all(|&i| thinned.contains(&curve[i])));
        assert!(thinned.is_sorted_by_key(|point| point.0));
    }
}
