//! The flows that one table is about: a single one, or an aggregate of many, of which each run
//! gives totals and percentiles.

use std::ops::Deref;

use indexmap::{IndexMap, IndexSet};

use super::sample::{self, Observation, Sample, Sampler};
use crate::metric::{Aggregate, Form, LowerBoundRule, Metric, Statistic};
use crate::plan::KindName;
use crate::report::load::experiment::{Experiment, Group, Run, fell_short};
use crate::report::stats::quantile;
use crate::results::FlowSummary;

/// The fewest copies of a flow that form an aggregate. Copies are named `NAME-NUMBER`.
const LEAST_COPIES: usize = 5;
/// The fewest flows of one kind that form an aggregate although they are not copies.
const LEAST_OF_A_KIND: usize = 9;

/// A column of a table.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    pub metric: &'static Metric,
    /// How the column sums up an aggregate's flows. It is `None` for a single flow, and for a
    /// metric that the flows have in common.
    pub statistic: Option<Statistic>,
}

impl Deref for Measure {
    type Target = Metric;

    fn deref(&self) -> &Metric {
        self.metric
    }
}

impl Measure {
    /// `name` with the statistic, such as `Completion p95`.
    pub fn qualify(&self, name: &str) -> String {
        self.statistic.map_or(name.to_owned(), |statistic| format!("{name} {}", statistic.word()))
    }
}

/// A single flow, or an aggregate of flows that share a table.
#[derive(Clone, Debug)]
pub struct Flows {
    pub name: String,
    pub kind: KindName,
    /// Whether the flows have a `size`, and so can finish.
    pub is_sized: bool,
    /// Whether the flows' requests arrive at a rate, and not in turn.
    pub has_arrivals: bool,
    pub members: IndexSet<String>,
}

impl Flows {
    pub fn one(flow: &FlowSummary) -> Self {
        Self {
            name: flow.flow.clone(),
            kind: flow.kind,
            is_sized: flow.size.is_some(),
            has_arrivals: flow.arrivals_per_s.is_some(),
            members: [flow.flow.clone()].into(),
        }
    }

    /// Every flow of the experiment, alone or in its aggregate.
    pub fn of(experiment: &Experiment) -> Vec<Self> {
        let each = experiment.flows().into_iter().map(Self::one).collect();
        if experiment.origin.has_connections {
            return each;
        }
        let name_of_copies = |one: &Self| {
            let (name, copy) = one.name.rsplit_once('-')?;
            if copy.parse::<u32>().is_ok() { Some(name.to_owned()) } else { None }
        };
        // Commands in the background, and those with declared numbers, keep tables of their own.
        // They do unlike things: a daemon, a server and a client have no meaningful total.
        let name_of_kind = |one: &Self| {
            let is_apart = one.is_aggregate()
                || !experiment.declared_metrics(&one.name).is_empty()
                || experiment
                    .runs()
                    .find_map(|run| run.flow(&one.name))
                    .is_some_and(|it| it.background);
            if is_apart { None } else { Some(format!("all {}", one.kind)) }
        };
        let with_copies_merged = gather(each, LEAST_COPIES, name_of_copies);
        gather(with_copies_merged, LEAST_OF_A_KIND, name_of_kind)
    }

    pub fn is_aggregate(&self) -> bool {
        self.members.len() > 1
    }

    /// The columns that show a metric.
    pub fn measures(&self, metric: &'static Metric) -> Vec<Measure> {
        use Statistic::{Least, Median, Total};
        if !self.is_aggregate() {
            return vec![Measure { metric, statistic: None }];
        }
        let statistics: &[Statistic] = match metric.aggregate {
            Aggregate::Of(statistics) => statistics,
            Aggregate::Rate if self.is_sized => &[Total],
            Aggregate::Rate => &[Total, Median, Least],
            Aggregate::Common => &[],
        };
        match statistics {
            [] => vec![Measure { metric, statistic: None }],
            _ => statistics.iter().map(|&it| Measure { metric, statistic: Some(it) }).collect(),
        }
    }

    fn in_run<'a>(&self, run: &'a Run) -> impl Iterator<Item = &'a FlowSummary> + Clone {
        run.summary.flows.iter().filter(|flow| self.members.contains(&flow.flow))
    }

    /// The number of runs in which one of the flows did not finish.
    pub fn unfinished(&self, group: &Group, runs: &[Run]) -> usize {
        runs.iter().filter(|run| self.in_run(run).any(|flow| fell_short(group, flow))).count()
    }

    /// The values of one column in one cell. Each run gives one value, also for an aggregate.
    pub fn sample(
        &self,
        group: &Group,
        alternative: usize,
        baseline: usize,
        measure: Measure,
    ) -> Sample {
        let runs = &group.cells[alternative];
        if !self.is_aggregate() {
            return Sampler { group, flow: &self.name, baseline }.sample(alternative, &measure);
        }
        match measure.form {
            Form::ShareOfBaseline => {
                let harms =
                    sample::harms(group, alternative, baseline, |name| self.members.contains(name));
                Sample::of(runs, harms.into_iter().map(|harm| harm.map(Observation::exact)))
            }
            // A run's word is the commonest among its flows.
            Form::Word => Sample::of_words(runs.iter().map(|run| {
                let words = self.in_run(run).map(|flow| flow.metrics.word(&measure));
                let words = Sample::of_words(words).words;
                words.first().map(|&(commonest, _)| commonest)
            }))
            .with_limits(&measure, runs.iter().flat_map(|run| self.in_run(run))),
            Form::Count | Form::Number => {
                let values = Vec::from_iter(runs.iter().map(|run| self.observe(run, measure)));
                let with_values = runs.iter().zip(&values).filter(|(_, value)| value.is_some());
                let partial =
                    with_values.filter(|(run, _)| self.lacks_a_flow(group, run, &measure)).count();
                Sample::of(runs, values.into_iter()).with_partial(partial)
            }
        }
    }

    /// Whether a flow to which the metric applies has neither a value nor a bound in this run.
    fn lacks_a_flow(&self, group: &Group, run: &Run, metric: &Metric) -> bool {
        let lacks_it = |flow: &FlowSummary| {
            if sample::observe(run, flow, metric).is_some() {
                return false;
            }
            if metric.bound == LowerBoundRule::Stored {
                // With no stored bound, the flow made no such request, unless the run is from an
                // early release. Those stored no bounds, and left out the percentiles that
                // unfinished requests decided, the highest first.
                return flow.metrics.at_least.is_empty()
                    && flow.metrics.fct_p99_ms.is_none()
                    && flow.metrics.unfinished_requests.is_some_and(|requests| requests > 0);
            }
            // A flow with no data, such as a server, lacks the metric only if some run has it.
            let mut in_each_run = group.flow_in_each_run(&flow.flow);
            !sample::is_silent(group, flow)
                || in_each_run.any(|it| it.metrics.number(metric).is_some())
        };
        self.in_run(run).any(lacks_it)
    }

    /// The aggregate's value in one run.
    fn observe(&self, run: &Run, measure: Measure) -> Option<Observation> {
        if measure.aggregate == Aggregate::Rate && measure.statistic == Some(Statistic::Total) {
            return self.total_goodput(run).map(Observation::exact);
        }
        let of_flows = self.in_run(run).filter_map(|flow| sample::observe(run, flow, &measure));
        let of_flows = Vec::from_iter(of_flows);
        let bounds = of_flows.iter().filter(|it| it.is_lower_bound);
        let least_bound = bounds.map(|it| it.value).reduce(f64::min);
        let mut values = Vec::from_iter(of_flows.iter().map(|it| it.value));
        values.sort_by(f64::total_cmp);
        let value = match measure.statistic {
            Some(Statistic::Total) => values.into_iter().reduce(|a, b| a + b),
            Some(Statistic::Least) | None => quantile(&values, 0.0),
            Some(Statistic::Median) => quantile(&values, 0.5),
            Some(Statistic::P95) => quantile(&values, 0.95),
            Some(Statistic::Most) => quantile(&values, 1.0),
        }?;
        // A flow whose lower bound is above a percentile cannot move that percentile.
        let is_lower_bound = least_bound.is_some_and(|bound| bound <= value);
        Some(Observation { value, is_lower_bound })
    }

    /// The goodput of all flows together, from the first one's start to the last one's end. The sum
    /// of their own goodputs would exceed the link's rate when they take turns.
    fn total_goodput(&self, run: &Run) -> Option<f64> {
        let flows = || self.in_run(run).filter(|flow| flow.metrics.goodput_mbps.is_some());
        let (bytes, starts_ms): (Vec<_>, Vec<_>) = flows().map(FlowSummary::counted).unzip();
        let Some(bytes) = bytes.into_iter().sum::<Option<u64>>() else {
            // Without the bytes of every flow, only the sum of the goodputs is known.
            return flows().map(|flow| flow.metrics.goodput_mbps).sum();
        };
        let start = starts_ms.into_iter().reduce(f64::min)?;
        let end = flows().map(|flow| sample::end_ms(run, flow)).reduce(f64::max)?;
        (end > start).then(|| bytes as f64 * 8.0 / 1e3 / (end - start))
    }
}

/// Merges flows into aggregates. Flows belong together if `aggregate_name` gives them the same
/// name, and they agree in their kind and in having a size. It takes `least` of them to merge.
fn gather(
    all: Vec<Flows>,
    least: usize,
    aggregate_name: impl Fn(&Flows) -> Option<String>,
) -> Vec<Flows> {
    let key = |flows: &Flows| Some((aggregate_name(flows)?, flows.kind, flows.is_sized));
    let mut sizes: IndexMap<_, usize> = IndexMap::new();
    for key in all.iter().filter_map(key) {
        *sizes.entry(key).or_default() += 1;
    }
    // Flows that join no aggregate are kept apart by their index, which is the key's `Err`.
    let mut gathered: IndexMap<Result<_, usize>, Flows> = IndexMap::new();
    for (index, flows) in all.into_iter().enumerate() {
        let key = key(&flows).filter(|key| sizes[key] >= least);
        let name = key.as_ref().map_or(flows.name.clone(), |(name, ..)| name.clone());
        let empty = Flows { name, members: IndexSet::new(), ..flows };
        gathered.entry(key.ok_or(index)).or_insert(empty).members.extend(flows.members);
    }
    gathered.into_values().collect()
}
