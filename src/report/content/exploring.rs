//! An exploration as tables and sentences. `analysis/exploration.rs` explains its tallies and
//! suspects.

use indexmap::IndexMap;

use super::changes;
use super::document::{Align, Block, Cell, Column, RowGroup, Table};
use super::notes::LISTED;
use super::tables::{estimate_cell, in_sentence};
use crate::report::analysis::change::{NEGLIGIBLE, Verdict};
use crate::report::analysis::compare::Comparison;
use crate::report::analysis::exploration::{Exploration, Rerun, Suspect, Tally};
use crate::report::analysis::flows::Measure;
use crate::report::load::experiment::Experiment;
use crate::report::stats::share_interval;
use crate::report::wording::{count, series, some_of};

/// An exploration, with the experiment and the comparison to which its indices refer.
#[derive(Clone, Copy)]
pub struct Explored<'a> {
    pub experiment: &'a Experiment,
    pub comparison: &'a Comparison,
    pub exploration: &'a Exploration,
}

impl Explored<'_> {
    pub fn measure(&self, tally: &Tally) -> Measure {
        self.comparison.flows[tally.flow].metrics[tally.column]
    }

    /// The sender's name, with its flow and its platform if there are several.
    pub fn sender(&self, tally: &Tally) -> String {
        let mut name = self.experiment.alternatives[tally.alternative].clone();
        if self.comparison.flows.len() > 1 {
            name += &format!(", flow {}", self.comparison.flows[tally.flow].flows.name);
        }
        if let Some(platform) = tally.platform {
            name += &format!(", {}", self.experiment.platforms[platform].label());
        }
        name
    }

    fn baseline(&self) -> &str {
        &self.experiment.alternatives[self.comparison.baseline]
    }

    /// The name of the file that runs a group's path alone.
    pub fn file_name(&self, group: usize) -> String {
        // The groups go through the points once for each platform, and the files count from 1.
        format!("path-{}.yaml", group % self.experiment.manifest.points.len().max(1) + 1)
    }

    pub fn tables(&self) -> Vec<Block> {
        let legend = format!(
            "Shares of the paths, with their 95% intervals. A path is better or worse if the change \
             against {} is over {}%. The verdict says which of the two is more common, beyond chance, \
             even if all undecided paths went the other way.",
            self.baseline(),
            NEGLIGIBLE * 100.0
        );
        let mut blocks = vec![Block::Table(self.shares()), Block::Aside(legend)];
        if self.exploration.confirmed().next().is_some() {
            blocks.push(Block::Table(self.worst()));
        }
        blocks
    }

    /// The table of how often each sender is better, the same or worse.
    fn shares(&self) -> Table {
        let row = |tally: &Tally| {
            let measure = self.measure(tally);
            let paths = tally.changes.len();
            let share = |outcome| {
                let [low, high] = share_interval(tally.count(outcome), paths).map(|it| it * 100.0);
                let details = vec![format!("{}-{}%", low.floor(), high.ceil())];
                Cell { details, ..Cell::new(percent(tally.count(outcome), paths)) }
            };
            let mut all = Cell::new(paths);
            let unknown = tally.count(Verdict::Unclear);
            if unknown > 0 {
                all.details.push(format!("{unknown} undecided"));
            }
            let median = tally.median().map(|change| changes::change(&change));
            vec![
                Cell::new(measure.qualify(measure.label)),
                all,
                share(Verdict::Better),
                share(Verdict::Same),
                share(Verdict::Worse),
                Cell::new(median.unwrap_or_default()),
                Cell { verdict: Some(tally.verdict), ..Cell::default() },
            ]
        };
        let groups = self.by_sender().map(|tallies| RowGroup {
            values: vec![self.sender(&tallies[0])],
            rows: tallies.iter().map(row).collect(),
        });
        Table {
            caption: format!("Against {}, path by path", self.baseline()),
            keys: vec!["sender".into()],
            columns: columns(
                &["Metric"],
                &["Paths", "Better", "Same", "Worse", "Median change", "Verdict"],
            ),
            groups: groups.collect(),
        }
    }

    fn by_sender(&self) -> impl Iterator<Item = &[Tally]> {
        let sender = |tally: &Tally| (tally.flow, tally.platform, tally.alternative);
        self.exploration.tallies.chunk_by(move |a, b| sender(a) == sender(b))
    }

    /// The table of the worst paths that fresh seeds confirmed.
    fn worst(&self) -> Table {
        let mut groups: IndexMap<usize, RowGroup> = IndexMap::new();
        for Suspect { tally, group, rerun } in self.exploration.confirmed() {
            let Some(Rerun { sender, baseline }) = rerun else { continue };
            let tally = &self.exploration.tallies[*tally];
            let measure = self.measure(tally);
            let runs = sender.sample.values.len() + sender.sample.gaps;
            let values = self.experiment.groups[*group].point.values().cloned();
            let values = [self.file_name(*group)].into_iter().chain(values).collect();
            groups.entry(*group).or_insert(RowGroup { values, rows: Vec::new() }).rows.push(vec![
                Cell::new(self.sender(tally)),
                Cell::new(measure.qualify(&measure.title())),
                Cell::new(runs),
                estimate_cell(&measure, baseline, runs),
                estimate_cell(&measure, sender, runs),
            ]);
        }
        let keys = self.experiment.groups.iter().take(1).flat_map(|it| it.point.keys().cloned());
        Table {
            caption: "The worst paths, measured again with fresh seeds".into(),
            keys: ["file".to_owned()].into_iter().chain(keys).collect(),
            columns: columns(&["Sender", "Metric"], &["n", "Baseline", "This sender"]),
            groups: groups.into_values().collect(),
        }
    }

    pub fn findings(&self) -> Vec<String> {
        let mut sentences = Vec::from_iter(self.by_sender().map(|tallies| self.summary(tallies)));
        for (index, tally) in self.exploration.tallies.iter().enumerate() {
            let Some(region) = self.exploration.region(index) else { continue };
            let bounds = region
                .bounds
                .iter()
                .map(|(key, it)| self.exploration.keys[*key].describe(it.clone(), 1));
            sentences.push(format!(
                "{} is worse in {} on {} of the {} with {}, and on {} of the other {}.",
                self.sender(tally),
                in_sentence(self.measure(tally)),
                region.worse,
                count(region.paths, "path"),
                series(&Vec::from_iter(bounds)),
                tally.count(Verdict::Worse) - region.worse,
                tally.changes.len() - region.paths,
            ));
        }
        sentences
    }

    fn summary(&self, tallies: &[Tally]) -> String {
        use Verdict::{Better, Same, Unclear, Worse};
        let mut clauses = Vec::new();
        for (verdict, lead, opening) in [
            (Better, None, "more often better than worse in"),
            (Worse, None, "more often worse than better in"),
            (Unclear, Some(Better), "unconfirmed on so few paths, but looks more often better in"),
            (Unclear, Some(Worse), "unconfirmed on so few paths, but looks more often worse in"),
            (Same, None, "the same on every path in"),
            (Unclear, None, "no clear lead in"),
        ] {
            let judged =
                tallies.iter().filter(|it| it.verdict == verdict && it.unconfirmed_lead() == lead);
            let metrics = series(&Vec::from_iter(judged.map(|it| in_sentence(self.measure(it)))));
            if !metrics.is_empty() {
                clauses.push(format!("{opening} {metrics}"));
            }
        }
        let clauses = clauses.join("; ");
        format!("{} against {}: {clauses}.", self.sender(&tallies[0]), self.baseline())
    }

    /// Notes on the suspects that the table of worst paths leaves out: those that fresh seeds did
    /// not confirm, and those that they have not yet checked.
    pub fn notes(&self) -> Vec<String> {
        let suspects = &self.exploration.suspects;
        let is_checked = |it: &&Suspect| it.change().is_some_and(|it| it.verdict.is_some());
        let waiting = suspects.len() - suspects.iter().filter(is_checked).count();
        let cleared = suspects.iter().filter(is_checked).filter(|it| !it.is_confirmed());
        let cleared = Vec::from_iter(cleared.filter_map(|it| self.rerun_in_words(it)));
        let of_all = |n: usize| format!("{n} of the {}", count(suspects.len(), "worst result"));
        let mut notes = Vec::new();
        if !cleared.is_empty() {
            notes.push(format!(
                "Fresh seeds did not confirm {}, which may be chance or may need more runs. \
                 They gave {}.",
                of_all(cleared.len()),
                some_of(cleared, LISTED).join("; ")
            ));
        }
        if waiting > 0 {
            notes.push(format!(
                "No fresh seeds have yet checked {}. The command that made the folder does that.",
                of_all(waiting)
            ));
        }
        notes
    }

    /// What fresh seeds gave on a suspect's path, such as `+9% ±12 in RTT p95 for bbr at …`.
    fn rerun_in_words(&self, suspect: &Suspect) -> Option<String> {
        let tally = &self.exploration.tallies[suspect.tally];
        Some(format!(
            "{} in {} for {} at {}",
            changes::change(&suspect.change()?),
            in_sentence(self.measure(tally)),
            self.sender(tally),
            self.experiment.groups[suspect.group].label()
        ))
    }
}

fn columns(left: &[&str], right: &[&str]) -> Vec<Column> {
    let right = right.iter().map(|label| Column { align: Align::Right, ..Column::text(label) });
    left.iter().map(|label| Column::text(label)).chain(right).collect()
}

/// A rounded percentage that is 0% only for none, and 100% only for all.
fn percent(part: usize, whole: usize) -> String {
    match (100.0 * part as f64 / whole as f64).round() {
        0.0 if part > 0 => "<1%".to_owned(),
        100.0 if part < whole => ">99%".to_owned(),
        share => format!("{share}%"),
    }
}
