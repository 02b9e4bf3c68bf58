//! The key `tune`: which variant to tune, for what, and over which ranges.
//!
//! A share is a position in a range, from 0 to just under 1. `search` chooses shares, and
//! [`Tuning::values`] turns them into values, which enter the experiment as axes with one value
//! each. [`Experiment::tuned_variant`] writes such values into a file for the variant.

use super::experiment::{Experiment, metric_name};
use super::explore::Space;
use super::portable::Portable;
use super::sweep::{Axis, Target};
use super::system::SystemKey;
use super::value::{Content, Value};
use super::{Files, chosen, keys, limits};
use crate::congestion::Role;
use crate::error::Result;
use crate::metric::{self, Better, Form, Metric};

/// The keys of `tune` that are not ranges.
const FIXED_KEYS: [&str; 3] = ["variant", "flow", "best"];
const EXAMPLE: &str =
    "write it like `tune: {variant: mine, best: fct_ms, main.initial_window: 10..100}`";

#[derive(Clone)]
pub struct Tuning {
    pub variant: usize,
    /// The flow whose metrics count, with any copies.
    pub flow: String,
    /// One metric, or two that are traded against each other.
    pub best: Vec<&'static Metric>,
    /// Each key with its range or list.
    pub ranges: Vec<(Value, Value)>,
    seed: u64,
}

/// A variant with the tuned values in place.
pub struct TunedVariant {
    pub file: Portable,
    /// The tuned keys that no variant can hold, such as those of a link.
    pub outside: Vec<String>,
}

impl Tuning {
    /// The values of the keys, each at a share of the way through its range.
    pub fn values(&self, shares: &[f64]) -> Vec<Value> {
        self.space().expect("`tuning` has checked the ranges").values(shares)
    }

    /// The keys that have a range, and whose value among `values` is one of its ends.
    pub fn keys_at_an_end(&self, values: &[String]) -> Vec<String> {
        let ends = [0.0, 1.0_f64.next_down()].map(|share| self.values(&vec![share; values.len()]));
        let mut keys = Vec::new();
        for (index, (key, range)) in self.ranges.iter().enumerate() {
            let is_range = range.text().is_ok_and(|text| super::range_ends(text).is_some());
            if is_range && ends.iter().any(|end| end[index].to_string() == values[index]) {
                keys.push(key.to_string());
            }
        }
        keys
    }

    /// The shares of the point with this index, in a sequence that covers the ranges evenly.
    pub fn even_shares(&self, index: usize) -> Vec<f64> {
        self.space().expect("`tuning` has checked the ranges").shares(index)
    }

    /// The keys with these values, as [`super::Overrides`] takes them.
    pub fn entries(&self, values: &[Value]) -> Vec<(Value, Value)> {
        let entry = |((key, _), value): (&(Value, Value), &Value)| {
            (key.clone(), value.with(Content::List(vec![value.clone()])))
        };
        self.ranges.iter().zip(values).map(entry).collect()
    }

    fn space(&self) -> Result<Space<'_>> {
        Space::new(&Vec::from_iter(&self.ranges), self.seed)
    }
}

impl Experiment {
    pub fn tuning(&self) -> Result<Option<Tuning>> {
        let Some(tune) = self.file.get("tune") else { return Ok(None) };
        let mut ranges = tune.entries()?.to_vec();
        ranges.retain(|(key, _)| !FIXED_KEYS.iter().any(|word| key.is(word)));
        if !(1..=limits::EXPLORED_KEYS).contains(&ranges.len()) {
            let message =
                format!("`tune` takes from 1 to {} keys with ranges", limits::EXPLORED_KEYS);
            return Err(tune.error(message).help(EXAMPLE));
        }
        if let Some((key, _)) =
            ranges.iter().find(|(key, _)| key.is("topology") || key.is(super::ROW))
        {
            return Err(key
                .error("a path cannot be tuned")
                .help("put it under `sweep`, to tune for all of these paths at once"));
        }
        let variant = match tune.get("variant") {
            Some(name) => self.variant_index(name)?,
            None if self.variants.len() == 1 => 0,
            None => return Err(tune.error("`tune` must name its `variant`").help(EXAMPLE)),
        };
        let flow = match tune.get("flow") {
            Some(name) => {
                name.index_in("flow", self.flows.iter().map(|flow| flow.name.as_str()))?
            }
            // The default is the first flow without the key `background`. That skips a server,
            // which comes before its client and has no metrics.
            None => self
                .flows
                .iter()
                .position(|flow| flow.fields.whole.get("background").is_none())
                .unwrap_or(0),
        };
        let flow = self.flows[flow].name.clone();
        let best =
            tune.get("best").ok_or_else(|| tune.error("`tune` needs `best`").help(EXAMPLE))?;
        if !(1..=2).contains(&best.one_or_more().len()) {
            return Err(best
                .error("`best` takes one metric, or two to see how they trade off")
                .help("put bounds on the others under `expect`"));
        }
        let best = best.one_or_more().iter().map(|name| self.goal(name, &flow));
        let best = best.collect::<Result<_>>()?;
        let tuning = Tuning { variant, flow, best, ranges, seed: self.seed };
        tuning.space()?;
        Ok(Some(tuning))
    }

    /// The metric that an item of `best` names. It must be better when it is higher, or when it is
    /// lower.
    fn goal(&self, name: &Value, flow: &str) -> Result<&'static Metric> {
        let mut metric = metric::find(&metric_name(name)?).expect("`metric_name` has found it");
        // For a number that a command reports, the flow's `metrics` say which way is better.
        if let Some(&better) = self.own_metrics.get(flow).and_then(|own| own.get(metric.label))
            && let Some(own) = metric::own(metric.label, better)
            && metric.is_own()
        {
            metric = own;
        }
        if metric.better == Better::Neither || metric.form == Form::ShareOfBaseline {
            return Err(name.error(format!("`{name}` cannot be tuned for")).help(
                "choose a metric of the flow that is better one way, such as `fct_ms`; a command's \
                 own number must be under its `metrics`",
            ));
        }
        Ok(metric)
    }

    /// The settings of `variant`, with the values of this experiment's tuned axes written in.
    pub fn tuned_variant(&self, variant: usize, files: &Files) -> Result<TunedVariant> {
        let mut settings = self.variants[variant].whole.clone();
        let mut outside = Vec::new();
        let mut axes = Vec::from_iter(self.sweep.iter().filter(|axis| axis.is_tuned));
        // An algorithm must be in place before its parameters.
        axes.sort_by_key(|axis| matches!(axis.target, Target::Algorithm(..) | Target::Parameter));
        for axis in axes {
            match self.key_path_in_variant(axis, variant, &settings, files)? {
                Some(path) => settings = with_nested(&settings, &path, &axis.values[0])?,
                None => outside.push(format!("{}: {}", axis.name, axis.values[0])),
            }
        }
        Ok(TunedVariant { file: Self::portable_variant(&settings, files), outside })
    }

    /// The nested keys under which a variant's `settings` hold what the axis changes, such as `cc`,
    /// `parameters`, NAME. It is `None` if the variant cannot hold it, as for a key of a link.
    fn key_path_in_variant(
        &self,
        axis: &Axis,
        variant: usize,
        settings: &Value,
        files: &Files,
    ) -> Result<Option<Vec<String>>> {
        let key = axis.key.text()?;
        let has_source = settings.get("cc").is_some_and(|cc| cc.get("source").is_some());
        let flow_sets = |flow: usize, key| self.flows[flow].fields.whole.get(key).is_some();
        let algorithm;
        let path = match axis.target {
            Target::System(SystemKey::Modules) => vec!["modules"],
            Target::System(system) => vec![system.name(), key],
            Target::Parameter | Target::Algorithm(_, Role::Cc) if has_source => {
                vec!["cc", "parameters", key]
            }
            Target::Algorithm(flow, role) if !flow_sets(flow, role.key()) => {
                let (mut tcp, _) = self.tcp_settings(&self.setup(0)?, flow, variant, files)?;
                let Some(choice) = chosen(&mut tcp, role) else { return Ok(None) };
                algorithm = choice.name.clone();
                vec![role.key(), &algorithm, key]
            }
            Target::Flow(flow)
                if keys::TCP_KEYS.iter().any(|it| axis.key.is(it.name))
                    && !flow_sets(flow, key) =>
            {
                vec![key]
            }
            _ => return Ok(None),
        };
        Ok(Some(path.into_iter().map(str::to_owned).collect()))
    }
}

/// `settings` with `value` under the nested keys of `path`. A plain value on the way, such as an
/// algorithm's name, is replaced by a mapping.
fn with_nested(settings: &Value, path: &[String], value: &Value) -> Result<Value> {
    let [key, rest @ ..] = path else { return Ok(value.clone()) };
    let empty = value.with(Content::Null);
    let mapping = if settings.is_map() { settings } else { &empty };
    let inner = with_nested(mapping.get(key).unwrap_or(&empty), rest, value)?;
    mapping.with_entry(&value.with_text(key), inner)
}
