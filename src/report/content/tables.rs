//! The comparison as tables, and its verdicts as sentences.

use super::changes;
use super::document::{Align, Cell, Column, RowGroup, Table};
use crate::metric::{Better, Form, Metric};
use crate::report::analysis::change::{Change, NEGLIGIBLE, Verdict};
use crate::report::analysis::compare::{Comparison, ComparisonRow, Estimate, FlowComparison};
use crate::report::analysis::flows::Measure;
use crate::report::load::experiment::{DISTURBED, Experiment, INVALID, Subject};
use crate::report::wording::{self, count};

pub fn flow_table(experiment: &Experiment, baseline: usize, flow: &FlowComparison) -> Table {
    let subject = match experiment.subject {
        Subject::Variants => "Variant",
        Subject::Folders => "Folder",
        Subject::Platforms if experiment.platforms[0].named_folder().is_some() => "Folder",
        Subject::Platforms if experiment.platforms[0].bare_kernel().is_some() => "Kernel",
        Subject::Platforms => "Conditions",
    };
    let mut columns =
        vec![Column::text(subject), Column { align: Align::Right, ..Column::text("n") }];
    columns.extend(flow.metrics.iter().map(|measure| {
        let words = measure.statistic.map(|it| it.word()).into_iter().chain([measure.unit.symbol]);
        let unit = Vec::from_iter(words.filter(|word| !word.is_empty())).join(", ");
        Column { unit, ..metric_column(measure) }
    }));
    let row = |row: &ComparisonRow| {
        let mut name = Cell::new(&experiment.alternatives[row.alternative]);
        if row.alternative == baseline && experiment.alternatives.len() > 1 {
            name.details.push("(baseline)".to_owned());
        }
        for (n, what) in
            [(row.disturbed, DISTURBED), (row.invalid, INVALID), (row.unfinished, "unfinished")]
        {
            if n > 0 {
                name.details.push(format!("{n} {what}"));
            }
        }
        let estimates = flow.metrics.iter().zip(&row.estimates);
        let cells = estimates.map(|(metric, estimate)| estimate_cell(metric, estimate, row.runs));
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
        caption: match flow.flows.members.len() {
            1 => format!("Flow {} ({})", flow.flows.name, flow.flows.kind),
            many => format!("Flows {} ({many} × {})", flow.flows.name, flow.flows.kind),
        },
        keys: keys.map(|(key, _)| key.to_owned()).collect(),
        columns,
        groups: groups.collect(),
    }
}

pub fn metric_column(metric: &Metric) -> Column {
    let align = if metric.form == Form::Word { Align::Left } else { Align::Right };
    Column { label: metric.label.to_owned(), unit: metric.unit.symbol.to_owned(), align }
}

/// One estimate as a table shows it: the limits of `limited_by`, the words of another such metric,
/// or else a mean with its interval and its change.
pub fn estimate_cell(metric: &Metric, estimate: &Estimate, runs: usize) -> Cell {
    let Estimate { sample, moments, margin, change } = estimate;
    /// The least share of the time for which a limit is shown.
    const NOTABLE: f64 = 0.1;
    let notable = sample.limits.iter().filter(|(_, share)| *share >= NOTABLE);
    let mut limits =
        notable.map(|(limit, share)| format!("{} {:.0}%", limit.word(), 100.0 * share));
    if let Some(text) = limits.next() {
        return Cell { text, details: limits.collect(), verdict: None };
    }
    let mut words = sample
        .words
        .iter()
        .map(|&(word, n)| if n == runs { word.to_owned() } else { format!("{word} {n}/{runs}") });
    if let Some(text) = words.next() {
        return Cell { text, details: words.collect(), verdict: None };
    }
    let Some(moments) = moments else { return Cell::new("-") };
    let mut cell = Cell::new(match sample.lower_bounds {
        0 => wording::estimate(metric, moments.mean, *margin),
        _ => format!("≥{}", wording::estimate(metric, moments.mean, None)),
    });
    if moments.n < runs {
        cell.details.push(format!("in {}/{runs}", moments.n));
    }
    if sample.partial > 0 {
        cell.details.push("not all flows".to_owned());
    }
    if let Some(change) = change
        && (metric.better != Better::Neither || metric.is_own())
    {
        cell.details.push(changes::change(change));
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
    if experiment.alternatives.len() > 1 {
        text += &format!(
            "; below, the change against {}",
            experiment.alternatives[comparison.baseline]
        );
    }
    if comparison.tests > 0 {
        text += &format!(
            ". Better or worse: a change of over {}% that is significant at 5%, allowing for {}",
            NEGLIGIBLE * 100.0,
            count(comparison.tests, "comparison")
        );
        if comparison.looks > 1 {
            text += &format!(" and {} looks at the results", comparison.looks);
        }
        text += &format!(
            ". Same: the interval lies within {}%, or the runs agree exactly",
            NEGLIGIBLE * 100.0
        );
    }
    text + "."
}

/// What it would take to confirm the changes that only look better or worse.
pub fn advice(experiment: &Experiment, comparison: &Comparison) -> Option<String> {
    let unconfirmed = comparison.changes().filter(|change| change.unconfirmed.is_some()).count();
    let large = comparison.changes().filter(Change::needs_more_runs).count() - unconfirmed;
    let most_runs = experiment.cells().map(|(_, _, runs)| runs.len()).max()?;
    let needed = comparison.runs_needed();
    let remedy = if most_runs < needed {
        format!(
            "With {}, a verdict takes at least {needed} runs of each (`--repetitions {needed}`)",
            count(comparison.tests, "comparison")
        )
    } else if comparison.looks > 1 {
        "A higher `--until-clear=MOST` allows more".to_owned()
    } else {
        "`--until-clear` adds runs until the verdicts are clear".to_owned()
    };
    let mut sentences = Vec::new();
    if unconfirmed > 0 {
        sentences.push(format!(
            "There are too few runs to confirm {}. If a run can go either of two ways, so few \
             could all have gone one way for one variant, and the other way for the other.",
            count(unconfirmed, "change")
        ));
    }
    if large > 0 {
        let changes = count(large, "large change");
        sentences.push(format!("More runs are needed to tell {changes} from chance."));
    }
    if sentences.is_empty() {
        return None;
    }
    Some(format!("{} {remedy}.", sentences.join(" ")))
}

/// A sentence for each alternative that has verdicts, in each flow.
pub fn findings(experiment: &Experiment, comparison: &Comparison) -> Vec<String> {
    let mut sentences = Vec::new();
    for flow in &comparison.flows {
        for (alternative, name) in experiment.alternatives.iter().enumerate() {
            let Some(finding) = finding(flow, alternative) else { continue };
            let baseline = &experiment.alternatives[comparison.baseline];
            let mut sentence = format!("{name} against {baseline}");
            if comparison.flows.len() > 1 {
                sentence += &format!(", flow {}", flow.flows.name);
            }
            sentence += &format!(": {finding}.");
            let compared = flow
                .rows
                .iter()
                .filter(|r| r.alternative == alternative || r.alternative == comparison.baseline);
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

/// An alternative's verdicts in one table, as clauses such as `better in goodput (+5%)`.
fn finding(flow: &FlowComparison, alternative: usize) -> Option<String> {
    let rows: Vec<&ComparisonRow> =
        flow.rows.iter().filter(|row| row.alternative == alternative).collect();
    let judged = |column: usize| -> Vec<Change> {
        let changes = rows.iter().filter_map(|row| row.estimates[column].change);
        changes.filter(|change| change.verdict.is_some()).collect()
    };
    let judged: Vec<Vec<Change>> = (0..flow.metrics.len()).map(judged).collect();
    let points_run = rows.iter().filter(|row| row.runs > 0).count();
    type Test = fn(&Change) -> bool;
    let kinds: [(&str, Test); 6] = [
        ("better in", |it| it.verdict == Some(Verdict::Better)),
        ("worse in", |it| it.verdict == Some(Verdict::Worse)),
        ("unconfirmed, but looks better in", |it| it.unconfirmed == Some(Verdict::Better)),
        ("unconfirmed, but looks worse in", |it| it.unconfirmed == Some(Verdict::Worse)),
        ("more runs are needed for", |it| it.needs_more_runs() && it.unconfirmed.is_none()),
        ("the same in", |it| it.verdict == Some(Verdict::Same)),
    ];
    let mut clauses = Vec::new();
    for (opening, has) in kinds {
        let mut phrases = Vec::new();
        for (&metric, all) in flow.metrics.iter().zip(&judged) {
            let changes: Vec<Change> = all.iter().copied().filter(has).collect();
            let Some(span) = changes::span(&changes) else { continue };
            let mut details = Vec::new();
            if changes[0].verdict != Some(Verdict::Same) {
                details.push(span);
            }
            if rows.len() > 1 {
                details.push(format!("at {} of {}", changes.len(), count(points_run, "point")));
            }
            let mut phrase = in_sentence(metric);
            if !details.is_empty() {
                phrase += &format!(" ({})", details.join(", "));
            }
            phrases.push(phrase);
        }
        if !phrases.is_empty() {
            clauses.push(format!("{opening} {}", wording::series(&phrases)));
        }
    }
    if judged
        .iter()
        .flatten()
        .any(|it| it.verdict == Some(Verdict::Unclear) && !it.needs_more_runs())
    {
        let otherwise = if clauses.is_empty() { "" } else { "otherwise " };
        clauses.push(format!("{otherwise}no clear difference"));
    }
    if clauses.is_empty() { None } else { Some(clauses.join("; ")) }
}

/// A column's name as it is written within a sentence.
pub fn in_sentence(measure: Measure) -> String {
    let label = measure.label;
    if measure.is_own() {
        return measure.qualify(label);
    }
    measure.qualify(&match label {
        "Completion" => "completion time".to_owned(),
        "Retransmitted" => "retransmitted bytes".to_owned(),
        _ if label.starts_with("RTT") || label.starts_with("Jain") => label.to_owned(),
        _ => label.to_lowercase(),
    })
}
