//! Results as data: a record for each flow of each run, or for each estimate of a report.

use serde_json::{Map, Value, json};

use super::amounts;
use crate::metric::{METRICS, OWN};
use crate::plan::Point;
use crate::report::analysis::change::Verdict;
use crate::report::analysis::exploration::{Suspect, Tally};
use crate::report::analysis::sample::Sampler;
use crate::report::content::caveats;
use crate::report::content::exploring::Explored;
use crate::report::content::section::Section;
use crate::report::load::conditions::KERNEL;
use crate::report::load::experiment::{Experiment, Platform, Run, Subject};
use crate::report::stats::share_interval;
use crate::results::FlowSummary;

pub fn flows(experiment: &Experiment) -> Vec<Value> {
    let mut records = Vec::new();
    let names = experiment.flows();
    for group in &experiment.groups {
        for (alternative, runs) in group.cells.iter().enumerate() {
            let baseline = experiment.baseline;
            let platform = experiment.platform(group, alternative);
            let harms: Vec<_> = (names.iter())
                .map(|flow| Sampler { group, flow: &flow.flow, baseline }.harms(alternative))
                .collect();
            for (index, run) in runs.iter().enumerate() {
                for (name, harms) in names.iter().zip(&harms) {
                    if let Some(flow) = run.flow(&name.flow) {
                        let record = record(experiment, run, flow, harms[index]);
                        records.push(with_conditions(platform, record));
                    }
                }
            }
        }
    }
    records
}

/// Adds the conditions that tell the record's platform from the others, if there are several.
fn with_conditions(platform: Option<&Platform>, mut record: Value) -> Value {
    if let Some(platform) = platform {
        record["conditions"] = platform.label().into();
    }
    record
}

fn record(experiment: &Experiment, run: &Run, flow: &FlowSummary, harm: Option<f64>) -> Value {
    let summary = &run.summary;
    let mut record = json!({
        "experiment": experiment.name(),
        "variant": summary.variant,
        "point": summary.point,
        "repetition": summary.repetition,
        "flow": flow.flow,
        "kernel": summary.kernel,
        "host": summary.environment.host,
        "kind": flow.kind,
        "stack": flow.stack,
        "cc": flow.cc,
        "slow_start": flow.slow_start,
        "valid": summary.valid,
        "warnings": summary.warnings,
    });
    if experiment.manifest.explores {
        record["rerun"] = experiment.is_rerun(run).into();
    }
    let mut metrics = json!(flow.metrics);
    metrics["harm"] = json!(harm);
    for metric in METRICS {
        record[metric.name] = metrics[metric.name].take();
    }
    for (name, &number) in &flow.metrics.own {
        record[format!("{OWN}{name}")] = number.into();
    }
    for (name, &least) in &flow.metrics.at_least {
        record[format!("at_least.{name}")] = least.into();
    }
    if experiment.origin.has_connections {
        record["from"] = flow.from.as_str().into();
        record["to"] = flow.to.as_str().into();
        record["start_ms"] = flow.start_ms.into();
        record["cause"] = json!(flow.explanation.as_ref().map(|it| it.cause));
        record["explanation"] = json!(flow.explanation.as_ref().map(|it| &it.sentence));
    }
    if experiment.manifest.varies_path() {
        record["path_rate_mbps"] = json!(flow.rate_mbps);
        record["base_rtt_ms"] = flow.base_rtt_ms.into();
    }
    with_numbers(experiment, &summary.point, record)
}

/// Adds the amounts of a point as numbers. They come last, so that the other columns keep their
/// places.
fn with_numbers(experiment: &Experiment, point: &Point, mut record: Value) -> Value {
    let numbers = amounts::among(point, experiment.manifest.points.iter());
    if !numbers.is_empty() {
        record["point_numbers"] = numbers.into();
    }
    record
}

/// A record for each metric of each row of the tables, and for each flow of an aggregate.
pub fn estimates(section: &Section) -> Vec<Value> {
    let Section { title, experiment, comparison, .. } = section;
    let mut records = Vec::new();
    let members = comparison.of_members(experiment, &section.columns);
    for flow in comparison.flows.iter().chain(&members.flows) {
        for row in &flow.rows {
            let group = &experiment.groups[row.group];
            let alternative = &experiment.alternatives[row.alternative];
            let kernel_of_runs =
                group.cells[row.alternative].first().map(|run| &run.summary.kernel);
            let platform = experiment.platform(group, row.alternative);
            let kernel =
                platform.and_then(|platform| platform.conditions.get(KERNEL)).or(kernel_of_runs);
            let variant = match experiment.subject {
                Subject::Variants => alternative,
                Subject::Platforms => &experiment.manifest.baseline,
                Subject::Folders => match group.cells.iter().flatten().next() {
                    Some(run) => &run.summary.variant,
                    None => continue,
                },
            };
            let folder = match experiment.subject {
                Subject::Folders => Some(alternative),
                Subject::Variants | Subject::Platforms => platform.and_then(Platform::named_folder),
            };
            for (metric, estimate) in flow.metrics.iter().zip(&row.estimates) {
                let mean = estimate.moments.map(|moments| moments.mean);
                let change = estimate.change;
                let sized = change.filter(|change| !change.is_between_bounds);
                let difference = sized.map(|change| change.difference);
                let test = change.and_then(|change| change.test);
                let ends = |middle: Option<f64>, margin: Option<f64>| {
                    [-1.0, 1.0].map(|side| Some(middle? + side * margin?))
                };
                let [low, high] = ends(mean, estimate.margin);
                let [change_low, change_high] = ends(difference, test.map(|test| test.margin));
                let words = &estimate.sample.words;
                let mut record = json!({
                    "experiment": title,
                    "flow": flow.flows.name,
                    "kernel": kernel,
                    "point": group.point,
                    "variant": variant,
                    "baseline": experiment.alternatives[comparison.baseline],
                    "metric": metric.name,
                    "runs": row.runs,
                    "disturbed": row.disturbed,
                    "invalid": row.invalid,
                    "unfinished": row.unfinished,
                    "n": row.runs - estimate.sample.gaps,
                    "mean": mean,
                    "low": low,
                    "high": high,
                    "lower_bound": estimate.sample.lower_bounds > 0,
                    "word": words.first().map(|(word, _)| word),
                    "change": difference,
                    "change_low": change_low,
                    "change_high": change_high,
                    "change_percent": sized.and_then(|c| Some(100.0 * c.difference / c.whole?)),
                    "p": change.and_then(|change| change.p),
                    "p_adjusted": change.and_then(|change| change.adjusted_p),
                    "verdict": change.and_then(|change| change.verdict),
                    "unconfirmed": change.and_then(|change| change.unconfirmed),
                    "needs_more_runs": change.map(|change| change.needs_more_runs()),
                    "paired": change.map(|change| change.paired),
                    "statistic": metric.statistic.map(|statistic| statistic.word()),
                    "partial": estimate.sample.partial,
                });
                if let Some(folder) = folder {
                    record["folder"] = folder.as_str().into();
                }
                records.push(with_numbers(
                    experiment,
                    &group.point,
                    with_conditions(platform, record),
                ));
            }
        }
    }
    records
}

pub fn section(section: &Section) -> Value {
    let Section { experiment, comparison, .. } = section;
    json!({
        "name": section.title,
        "scenario": section.scenario,
        "baseline": experiment.alternatives.get(comparison.baseline),
        "runs": experiment.runs().count(),
        "comparisons": comparison.tests,
        "findings": section.sentences(),
        "notes": section.notes,
        "missing": experiment.missing,
        "expectations": section.checks,
        "estimates": estimates(section),
        "exploration": section.explored().map(exploration),
    })
}

/// The estimates as rows of CSV. Each row repeats the scenario, and any note that the verdicts rest
/// on one exact path, since CSV has no other place for them.
pub fn rows(section: &Section) -> Vec<Value> {
    let note = caveats::exact_path(&section.experiment, &section.comparison);
    let mut rows = estimates(section);
    for row in &mut rows {
        row["scenario"] = section.scenario.as_str().into();
        row["note"] = json!(note);
    }
    rows
}

fn exploration(explored: Explored) -> Value {
    let Explored { experiment, comparison, exploration } = explored;
    let about = |tally: &Tally| {
        let measure = explored.measure(tally);
        let record = json!({
            "flow": comparison.flows[tally.flow].flows.name,
            "variant": experiment.alternatives[tally.alternative],
            "metric": measure.name,
            "statistic": measure.statistic.map(|statistic| statistic.word()),
        });
        with_conditions(tally.platform.map(|platform| &experiment.platforms[platform]), record)
    };
    let shares = |tally: &Tally| {
        let mut record = about(tally);
        let paths = tally.changes.len();
        record["paths"] = paths.into();
        for outcome in [Verdict::Better, Verdict::Same, Verdict::Worse, Verdict::Unclear] {
            let count = tally.count(outcome);
            let share = count as f64 / paths as f64;
            let [low, high] = share_interval(count, paths);
            record[outcome.word()] =
                json!({"paths": count, "share": share, "low": low, "high": high});
        }
        record["verdict"] = json!(tally.verdict);
        record["keys"] =
            tally.telling.iter().map(|&key| exploration.keys[key].name.as_str()).collect();
        record
    };
    let worst = |suspect: &Suspect| {
        let mut record = about(&exploration.tallies[suspect.tally]);
        let change = suspect.change();
        record["point"] = json!(experiment.groups[suspect.group].point);
        record["file"] = explored.file_name(suspect.group).into();
        record["baseline_mean"] = json!(change.map(|change| change.baseline));
        record["change"] = json!(change.map(|change| change.difference));
        record["p_adjusted"] = json!(change.and_then(|change| change.adjusted_p));
        record
    };
    json!({
        "shares": exploration.tallies.iter().map(shares).collect::<Value>(),
        "worst": exploration.confirmed().map(worst).collect::<Value>(),
    })
}

/// Replaces each object in a record, such as its `point`, with a field for each of its keys.
pub fn flatten(record: Value) -> Map<String, Value> {
    let mut flat = Map::new();
    let Value::Object(fields) = record else { return flat };
    for (name, value) in fields {
        match value {
            Value::Object(point) => flat.extend(point),
            value => {
                flat.insert(name, value);
            }
        }
    }
    flat
}
