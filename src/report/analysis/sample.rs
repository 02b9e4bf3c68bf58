//! The values that one metric of one flow takes in the runs of a cell.
//!
//! A run gives an exact value, a lower bound or nothing. For example, a flow that did not finish
//! has no completion time, but the time that it was given is a lower bound for one. A [`Sample`]
//! counts such runs, so that no verdict rests on them unfairly.

use indexmap::IndexMap;

use crate::metric::{Better, Form, Limit, LowerBoundRule, Metric};
use crate::plan::KindName;
use crate::report::load::experiment::{Group, Run, is_unfinished};
use crate::report::load::series::{Curves, Samples, columns};
use crate::report::stats::Moments;
use crate::results::FlowSummary;

/// A numeric metric in one run.
#[derive(Clone, Copy)]
pub struct Observation {
    pub value: f64,
    /// The run ended before the event that is timed, so the true value is at least `value`.
    pub is_lower_bound: bool,
}

impl Observation {
    pub fn exact(value: f64) -> Self {
        Self { value, is_lower_bound: false }
    }

    fn at_least(value: f64) -> Self {
        Self { value, is_lower_bound: true }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub values: Vec<f64>,
    /// The seed of each value's run, or zero if it is not known.
    seeds: Vec<u64>,
    /// How many of the values are lower bounds, because the run ended before the event.
    pub lower_bounds: usize,
    /// How many runs have no value, such as a ping that got no reply.
    pub gaps: usize,
    /// How many of the values sum up several flows, of which some have no value.
    pub partial: usize,
    /// For a metric whose values are words: each word with its number of runs, the most common
    /// first.
    pub words: Vec<(&'static str, usize)>,
    /// For `limited_by`: the mean share of the time under each limit, the largest first.
    pub limits: Vec<(Limit, f64)>,
}

impl Sample {
    /// Makes a sample of `observations`, which has an item for each of the `runs`.
    pub fn of(runs: &[Run], observations: impl Iterator<Item = Option<Observation>>) -> Self {
        let mut sample = Self::default();
        for (run, observation) in runs.iter().zip(observations) {
            let Some(Observation { value, is_lower_bound }) = observation else { continue };
            sample.values.push(value);
            sample.seeds.push(run.summary.seed);
            sample.lower_bounds += usize::from(is_lower_bound);
        }
        Self { gaps: runs.len() - sample.values.len(), ..sample }
    }

    pub fn with_partial(self, partial: usize) -> Self {
        Self { partial, ..self }
    }

    pub fn of_words(words: impl Iterator<Item = Option<&'static str>>) -> Self {
        let mut counts: IndexMap<Option<&'static str>, usize> = IndexMap::new();
        for word in words {
            *counts.entry(word).or_default() += 1;
        }
        let gaps = counts.get(&None).copied().unwrap_or(0);
        let mut words = Vec::from_iter(counts.into_iter().filter_map(|(word, n)| Some((word?, n))));
        words.sort_by_key(|&(_, runs)| std::cmp::Reverse(runs));
        Self { words, gaps, ..Self::default() }
    }

    /// Adds the shares that lie behind the words of `limited_by`, if that is the metric.
    pub fn with_limits<'a>(
        self,
        metric: &Metric,
        flows: impl Iterator<Item = &'a FlowSummary> + Clone,
    ) -> Self {
        if metric.name != "limited_by" {
            return self;
        }
        let mean = |limit| {
            let shares =
                Vec::from_iter(flows.clone().filter_map(|flow| flow.metrics.share_under(limit)));
            Some((limit, Moments::of(&shares)?.mean))
        };
        let mut limits = Vec::from_iter(Limit::ALL.into_iter().filter_map(mean));
        limits.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self { limits, ..self }
    }

    /// Whether the values pair up with those of `other`, each pair being from runs with one seed.
    pub fn is_paired_with(&self, other: &Self) -> bool {
        self.seeds == other.seeds && !self.seeds.contains(&0)
    }

    /// Whether the runs that went worst may be missing from the mean, or understated in it.
    pub fn may_be_too_low(&self) -> bool {
        self.lower_bounds > 0 || self.is_incomplete()
    }

    /// Whether this sample's mean, being below that of `higher`, shows that its true value is
    /// lower.
    ///
    /// It does not if this mean may be too low. A missing value is taken to have gone badly. So if
    /// lower is better, values that are missing from `higher` would only widen the gap. Otherwise
    /// they could close it.
    pub fn can_be_called_below(&self, higher: &Self, metric: &Metric) -> bool {
        !self.may_be_too_low() && (metric.better == Better::Lower || !higher.is_incomplete())
    }

    /// Whether some runs, or some flows of a run, are missing from the mean.
    pub fn is_incomplete(&self) -> bool {
        self.gaps + self.partial > 0
    }
}

/// One flow in the cells of one group.
#[derive(Clone, Copy)]
pub struct Sampler<'a> {
    pub group: &'a Group,
    pub flow: &'a str,
    /// The alternative against which harm is measured.
    pub baseline: usize,
}

impl Sampler<'_> {
    pub fn sample(&self, alternative: usize, metric: &Metric) -> Sample {
        let runs = &self.group.cells[alternative];
        let flows = runs.iter().map(|run| Some((run, run.flow(self.flow)?)));
        match metric.form {
            Form::ShareOfBaseline => {
                // A flow with no data, such as a server, gets no harm here, so that it needs no
                // table. An export calls `harms` itself, and has the number for every flow.
                let is_idle = flows.flatten().any(|(_, flow)| is_silent(self.group, flow));
                let harms = if is_idle { vec![None; runs.len()] } else { self.harms(alternative) };
                Sample::of(runs, harms.into_iter().map(|harm| harm.map(Observation::exact)))
            }
            Form::Word => {
                Sample::of_words(flows.clone().map(|found| found?.1.metrics.word(metric)))
                    .with_limits(metric, flows.flatten().map(|(_, flow)| flow))
            }
            Form::Count | Form::Number => Sample::of(
                runs,
                flows.map(|found| found.and_then(|(run, flow)| observe(run, flow, metric))),
            ),
        }
    }

    pub fn harms(&self, alternative: usize) -> Vec<Option<f64>> {
        harms(self.group, alternative, self.baseline, |name| name == self.flow)
    }
}

/// The harm in each run of the alternative: the share of their goodput that the other flows lost,
/// against what they had under the baseline.
pub fn harms(
    group: &Group,
    alternative: usize,
    baseline: usize,
    is_ours: impl Fn(&str) -> bool,
) -> Vec<Option<f64>> {
    // A flow that delivered nothing counts as zero, so that its run stays in the means. A flow that
    // ended within the warm-up has bytes but no goodput, and leaves the sum unknown.
    let others_goodput = |run: &Run| -> Option<f64> {
        let goodput = |flow: &FlowSummary| {
            let has_delivered = flow.metrics.bytes.is_some_and(|bytes| bytes > 0);
            flow.metrics.goodput_mbps.or((!has_delivered).then_some(0.0))
        };
        run.summary.flows.iter().filter(|flow| !is_ours(&flow.flow)).map(goodput).sum()
    };
    let baseline_goodputs: Option<Vec<f64>> =
        group.cells[baseline].iter().map(others_goodput).collect();
    let baseline_mean = baseline_goodputs
        .and_then(|all| Moments::of(&all))
        .map(|it| it.mean)
        .filter(|&mean| mean > 0.0);
    let can_harm = |flow: &FlowSummary| is_ours(&flow.flow) && flow.kind != KindName::Ping;
    let harm = |run: &Run| {
        if !run.summary.flows.iter().any(can_harm) {
            return None;
        }
        Some(1.0 - others_goodput(run)? / baseline_mean?)
    };
    group.cells[alternative].iter().map(harm).collect()
}

/// Whether a flow is a program that has no data of its own in any run, such as a server.
pub fn is_silent(group: &Group, flow: &FlowSummary) -> bool {
    let has_data =
        |flow: &FlowSummary| flow.metrics.bytes.is_some() || flow.metrics.goodput_mbps.is_some();
    let mut in_each_run = group.flow_in_each_run(&flow.flow);
    flow.kind == KindName::Command && !has_data(flow) && !in_each_run.any(has_data)
}

/// A numeric metric of one flow in one run.
pub fn observe(run: &Run, flow: &FlowSummary, metric: &Metric) -> Option<Observation> {
    if let Some(&least) = flow.metrics.at_least.get(metric.name) {
        return Some(Observation::at_least(least));
    }
    if let Some(value) = flow.metrics.number(metric) {
        return Some(Observation::exact(value));
    }
    lower_bound(run, flow, metric).map(Observation::at_least)
}

/// A lower bound for a time whose event had not yet happened when the run ended.
fn lower_bound(run: &Run, flow: &FlowSummary, metric: &Metric) -> Option<f64> {
    let connections = f64::from(flow.count.unwrap_or(1).max(1));
    let each_ms = || active_ms(run, flow) / connections;
    match metric.bound {
        LowerBoundRule::Unknown | LowerBoundRule::Stored => None,
        LowerBoundRule::TimeGiven => is_unfinished(flow).then(each_ms),
        LowerBoundRule::RttsGiven => {
            if !is_unfinished(flow) || flow.kind != KindName::Request || flow.base_rtt_ms <= 0.0 {
                return None;
            }
            let busy_ms = each_ms() - flow.metrics.handshake_wait_ms.unwrap_or(0.0);
            Some(busy_ms.max(0.0) / flow.base_rtt_ms)
        }
        LowerBoundRule::TimeOnPath => {
            (flow.kind == KindName::Tcp && flow.rate_mbps.is_some()).then(each_ms)
        }
    }
}

/// How long a flow had for its work. This is less than the run's duration, which includes the time
/// for draining the links.
pub fn active_ms(run: &Run, flow: &FlowSummary) -> f64 {
    let (bytes, from_ms) = flow.counted();
    // Goodput is bytes over time, so the time can be worked out from the other two.
    if let (Some(bytes @ 1..), Some(mbps)) = (bytes, flow.metrics.goodput_mbps)
        && mbps > 0.0
    {
        return from_ms - flow.start_ms + bytes as f64 * 8.0 / 1e3 / mbps;
    }
    let curves = match run.samples {
        // Reading the whole file again for each flow would take too long.
        Samples::File(_) => Curves::default(),
        Samples::Folder | Samples::Kept(_) => run.curves(flow).unwrap_or_default(),
    };
    let last_sample_ms = curves.goodput_mbps.last().map(|(seconds, _)| seconds * 1e3);
    (last_sample_ms.unwrap_or(run.summary.duration_ms) - flow.start_ms).max(0.0)
}

/// When a flow's last byte arrived, or when it was stopped.
pub fn end_ms(run: &Run, flow: &FlowSummary) -> f64 {
    let if_never_idle = flow.start_ms + active_ms(run, flow);
    // The goodput of requests and of programs leaves out their pauses.
    let can_pause = matches!(flow.kind, KindName::Request | KindName::Command);
    if !can_pause || matches!(run.samples, Samples::Kept(_)) {
        return if_never_idle;
    }
    let [delivered] = columns(&run.path, &flow.files.receiver, ["bytes"]).unwrap_or_default();
    let Some(&(last_seconds, total)) = delivered.last() else {
        return if_never_idle.max(run.summary.duration_ms);
    };
    let mut end_seconds = last_seconds;
    // A program's series goes on until it closes its connections, so its end is the first sample
    // that has all bytes.
    if flow.kind == KindName::Command
        && let Some(&(seconds, _)) = delivered.iter().find(|&&(_, bytes)| bytes >= total)
    {
        end_seconds = seconds;
    }
    if_never_idle.max(end_seconds * 1e3)
}
