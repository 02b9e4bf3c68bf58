//! What a comparison says of the real transfer to which its path was fitted.

use indexmap::{IndexMap, IndexSet};

use super::document::{Block, Cell, Column, RowGroup, Table};
use super::tables::{in_sentence, metric_column};
use crate::metric;
use crate::report::analysis::change::{Change, Verdict};
use crate::report::analysis::compare::{Comparison, FlowComparison};
use crate::report::load::experiment::Experiment;
use crate::report::wording::{estimate, series};
use crate::results::{Metrics, Observed};

const COLUMNS: [&str; 5] = ["bytes", "fct_ms", "goodput_mbps", "retransmits", "rtt_p95_ms"];

/// The real transfer beside its replay.
pub fn table(observed: &Observed) -> Block {
    let metrics = Vec::from_iter(COLUMNS.into_iter().filter_map(metric::find));
    let row = |name: &str, values: &Metrics| {
        let text =
            |metric| values.number(metric).map_or("-".into(), |it| estimate(metric, it, None));
        [Cell::new(name)].into_iter().chain(metrics.iter().map(|&it| Cell::new(text(it)))).collect()
    };
    let mut rows = vec![row("real", &observed.real)];
    if let Some((sender, values)) = &observed.replay {
        rows.push(row(&format!("replay ({sender})"), values));
    }
    let columns = metrics.iter().map(|metric| metric_column(metric));
    Block::Table(Table {
        caption: format!(
            "{} in {}",
            if observed.is_part { "A stretch of the transfer" } else { "The transfer" },
            observed.file
        ),
        keys: Vec::new(),
        columns: [Column::text("Transfer")].into_iter().chain(columns).collect(),
        groups: vec![RowGroup { values: Vec::new(), rows }],
    })
}

pub fn notes(experiment: &Experiment, comparison: &Comparison) -> Vec<String> {
    let Some(observed) = &experiment.manifest.observed else { return Vec::new() };
    let mut notes = observed.notes.clone();
    if !observed.bounds.is_empty() {
        let turning =
            Vec::from_iter(comparison.flows.iter().flat_map(|flow| turning(experiment, flow)));
        let opening = format!(
            "The file gives only a lower bound for {}. So the senders were compared both at that bound and far above it.",
            series(&observed.bounds)
        );
        let outcome = if comparison.changes().all(|change| change.verdict.is_none()) {
            "One run gives no verdict, so see for yourself whether the two agree.".to_owned()
        } else if turning.is_empty() {
            "No verdict turns on it.".to_owned()
        } else {
            format!("These verdicts turn on it: {}.", series(&turning))
        };
        notes.push(format!("{opening} {outcome}"));
    }
    notes
}

/// The verdicts that depend on a value of which only a lower bound is known. Such a value is swept
/// as two topologies, and these verdicts are `better` or `worse` on one but do not hold on the
/// other.
fn turning(experiment: &Experiment, flow: &FlowComparison) -> IndexSet<String> {
    let mut turning = IndexSet::new();
    for (column, &measure) in flow.metrics.iter().enumerate() {
        // The change on the first topology, by alternative and by the values of the other keys.
        let mut firsts: IndexMap<_, Change> = IndexMap::new();
        for row in &flow.rows {
            let Some(change) = row.estimates[column].change else { continue };
            let others = experiment.groups[row.group].keys().filter(|(key, _)| *key != "topology");
            let first = *firsts.entry((row.alternative, Vec::from_iter(others))).or_insert(change);
            if is_contradicted(&first, &change) || is_contradicted(&change, &first) {
                turning.insert(format!(
                    "{} of {}",
                    in_sentence(measure),
                    experiment.alternatives[row.alternative]
                ));
            }
        }
    }
    turning
}

/// Whether `found` is a clear difference that `other` contradicts, by being `same` or by showing
/// less than half of it. If `other` shows more, it may just be too noisy for a verdict.
fn is_contradicted(found: &Change, other: &Change) -> bool {
    found.verdict.is_some_and(Verdict::is_difference)
        && other.verdict != found.verdict
        && (other.verdict == Some(Verdict::Same) || other.difference / found.difference < 0.5)
}
