//! The comparison as tables, and its verdicts as sentences.

use super::changes;
use super::document::{Align, Cell, Column, RowGroup, Table};
use crate::metric::{Better, Metric};
use crate::report::analysis::compare::{
    Change, Comparison, Entry, FlowComparison, NEGLIGIBLE, Row, Verdict,
};
use crate::report::load::experiment::{DISTURBED, Experiment, INVALID, Subject};
use crate::report::wording::{self, count};

pub fn flow_table(experiment: &Experiment, baseline: usize, flow: &FlowComparison) -> Table {
    let subject = match experiment.subject {
        Subject::Variants => "Variant",
        Subject::Platforms if experiment.platforms[0].bare_kernel().is_some() => "Kernel",
        Subject::Platforms => "Conditions",
    };
    let mut columns =
        vec![Column::text(subject), Column { align: Align::Right, ..Column::text("n") }];
    columns.extend(flow.metrics.iter().map(|metric| metric_column(metric)));
    let row = |row: &Row| {
        let mut name = Cell::new(&experiment.arms[row.arm]);
        if row.arm == baseline && experiment.arms.len() > 1 {
            name.details.push("(baseline)".to_owned());
        }
        for (n, what) in
            [(row.disturbed, DISTURBED), (row.invalid, INVALID), (row.unfinished, "unfinished")]
        {
            name.details.extend((n > 0).then(|| format!("{n} {what}")));
        }
        let entries = flow.metrics.iter().zip(&row.entries);
        let cells = entries.map(|(metric, entry)| entry_cell(metric, entry, row.runs));
        [name, Cell::new(row.runs)].into_iter().chain(cells).collect()
    };
    // A shard's table would be mostly groups that have not run, and the notes name those.
    let groups = flow.rows.chunk_by(|a, b| a.group == b.group);
    let groups = groups.filter(|rows| rows.iter().any(|row| row.runs > 0)).map(|rows| RowGroup {
        values: experiment.groups[rows[0].group].keys().map(|(_, value)| value.into()).collect(),
        rows: rows.iter().map(row).collect(),
    });
    let keys = experiment.groups.iter().take(1).flat_map(|group| group.keys());
    Table {
        caption: format!("Flow {} ({})", flow.flow, flow.kind),
        keys: keys.map(|(key, _)| key.to_owned()).collect(),
        columns,
        groups: groups.collect(),
    }
}

pub fn metric_column(metric: &Metric) -> Column {
    let align = if metric.name == "exit_reason" { Align::Left } else { Align::Right };
    Column { label: metric.label.to_owned(), unit: metric.unit, align }
}

fn entry_cell(metric: &Metric, entry: &Entry, runs: usize) -> Cell {
    let Entry { sample, moments, margin, change } = entry;
    let mut words = sample.words.iter().map(|&(word, n)| match n == runs {
        true => word.to_owned(),
        false => format!("{word} {n}/{runs}"),
    });
    if let Some(text) = words.next() {
        return Cell { text, details: words.collect(), verdict: None };
    }
    let Some(moments) = moments else { return Cell::new("-") };
    let mut cell = Cell::new(match sample.bounds {
        0 => wording::estimate(metric, moments.mean, *margin),
        _ => format!("≥{}", wording::estimate(metric, moments.mean, None)),
    });
    cell.details.extend((moments.n < runs).then(|| format!("in {}/{runs}", moments.n)));
    if let Some(change) = change.filter(|_| metric.better != Better::Neither) {
        cell.details.push(changes::change(&change));
        cell.verdict = change.verdict;
    }
    cell
}

/// How to read the tables.
pub fn legend(experiment: &Experiment, comparison: &Comparison) -> String {
    if experiment.cells().all(|(_, _, runs)| runs.len() < 2) {
        return "One run gives no interval and no verdict; repeat the runs to get them.".into();
    }
    let mut text = "Means of n runs ± their 95% interval".to_owned();
    if experiment.arms.len() > 1 {
        text += &format!("; below, the change against {}", experiment.arms[comparison.baseline]);
    }
    if comparison.tests > 0 {
        text += &format!(
            ". Better or worse: a change of over {}% that is significant at 5%, allowing for {}",
            NEGLIGIBLE * 100.0,
            count(comparison.tests, "comparison")
        );
    }
    text + "."
}

/// What it would take to confirm the changes that only look better or worse.
pub fn advice(experiment: &Experiment, comparison: &Comparison) -> Option<String> {
    let unconfirmed = comparison.changes().filter(|change| change.unconfirmed.is_some()).count();
    let most = experiment.cells().map(|(_, _, runs)| runs.len()).max()?;
    let needed = comparison.runs_needed();
    let remedy = match most < needed {
        true => format!(
            "With {}, a verdict takes at least {needed} runs of each (`--repetitions {needed}`)",
            count(comparison.tests, "comparison")
        ),
        false => "More repetitions would settle it".to_owned(),
    };
    (unconfirmed > 0).then(|| {
        format!(
            "Too few runs to confirm {}: runs that fall into one of two outcomes by chance can \
             split this cleanly. {remedy}.",
            count(unconfirmed, "change")
        )
    })
}

/// A sentence for each arm that has verdicts, in each flow.
pub fn findings(experiment: &Experiment, comparison: &Comparison) -> Vec<String> {
    let mut sentences = Vec::new();
    for flow in &comparison.flows {
        for (arm, name) in experiment.arms.iter().enumerate() {
            let Some(finding) = finding(flow, arm) else { continue };
            let baseline = &experiment.arms[comparison.baseline];
            let mut sentence = format!("{name} against {baseline}");
            if comparison.flows.len() > 1 {
                sentence += &format!(", flow {}", flow.flow);
            }
            sentence += &format!(": {finding}.");
            let compared =
                flow.rows.iter().filter(|r| r.arm == arm || r.arm == comparison.baseline);
            let flawed: usize = compared.map(|row| row.disturbed + row.invalid).sum();
            if flawed > 0 {
                sentence +=
                    &format!(" This includes {} that failed the self-check.", count(flawed, "run"));
            }
            sentences.push(sentence);
        }
    }
    sentences
}

fn finding(flow: &FlowComparison, arm: usize) -> Option<String> {
    let rows: Vec<&Row> = flow.rows.iter().filter(|row| row.arm == arm).collect();
    let judged = |column: usize| -> Vec<Change> {
        let changes = rows.iter().filter_map(|row| row.entries[column].change);
        changes.filter(|change| change.verdict.is_some()).collect()
    };
    let judged: Vec<Vec<Change>> = (0..flow.metrics.len()).map(judged).collect();
    let mut clauses = Vec::new();
    let verdicts = [Verdict::Better, Verdict::Worse];
    for (sure, verdict) in [true, false].into_iter().flat_map(|sure| verdicts.map(|v| (sure, v))) {
        let has = |change: &Change| {
            Some(verdict) == if sure { change.verdict } else { change.unconfirmed }
        };
        let mut phrases = Vec::new();
        for (metric, all) in flow.metrics.iter().zip(&judged) {
            let changes: Vec<Change> = all.iter().copied().filter(has).collect();
            let Some(mut detail) = changes::span(&changes) else { continue };
            if rows.len() > 1 {
                detail += &format!(", at {} of {}", changes.len(), count(all.len(), "point"));
            }
            phrases.push(format!("{} ({detail})", in_sentence(metric.label)));
        }
        if !phrases.is_empty() {
            let hedge = if sure { "" } else { "unconfirmed, but looks " };
            clauses.push(format!("{hedge}{} in {}", verdict.word(), wording::series(&phrases)));
        }
    }
    let is_open = |c: &Change| c.verdict == Some(Verdict::Unclear) && c.unconfirmed.is_none();
    if judged.iter().flatten().any(is_open) {
        let otherwise = if clauses.is_empty() { "" } else { "otherwise " };
        clauses.push(format!("{otherwise}no clear difference"));
    }
    (!clauses.is_empty()).then(|| clauses.join("; "))
}

fn in_sentence(label: &str) -> String {
    match label {
        "Completion" => "completion time".to_owned(),
        "Retransmitted" => "retransmitted bytes".to_owned(),
        _ if label.starts_with("RTT") || label.starts_with("Jain") => label.to_owned(),
        _ => label.to_lowercase(),
    }
}
