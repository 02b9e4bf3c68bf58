//! Which figures an experiment gets, within the budget of a page.
//!
//! A large experiment could have thousands of figures, so the constants here limit what a page
//! reads and draws. The page's sections share those limits. A *trace* is the time series of one
//! flow in one run.

use indexmap::{IndexMap, IndexSet};

use super::figure::Figure;
use super::representative::representatives;
use super::svg::STYLES;
use super::traces::{Plotter, RepresentativeFlow};
use super::{estimates, exit, heat, map, sequence, shares, sharing, topology};
use crate::plan::KindName;
use crate::report::analysis::compare::Comparison;
use crate::report::analysis::exploration::Exploration;
use crate::report::files::Names;
use crate::report::load::experiment::{Experiment, Group, Run};
use crate::report::load::packets;
use crate::report::wording::count;

/// The most traces that one page reads.
const MOST_TRACES: usize = 120;
/// The most points in a page's time series. Each takes 14 bytes.
const MOST_POINTS: usize = 600_000;
/// The curves that are plotted for a trace: cwnd, RTT, goodput and queue.
const CURVES_IN_TRACE: usize = 4;
const MOST_POINTS_IN_LINE: usize = 4000;
const MOST_FLOWS: usize = 4;
/// The most flows whose windows are drawn together.
const MOST_SHARING: usize = 8;
/// The most flows whose goodputs are stacked.
const MOST_STACKED: usize = 100;
/// The most receivers' series that a page reads for its figures of shares.
const MOST_SHARE_SERIES: usize = 1000;
const MOST_GROUPS: usize = 24;
/// The most sweep curves of a metric, over all flows.
const MOST_PANELS: usize = 12;
/// Each time-sequence figure reads a capture, and takes 300 kB of a page.
const MOST_SEQUENCES: usize = 16;

#[derive(Debug, Default)]
pub struct Figures {
    pub topology: Option<Figure>,
    /// What was left out, and what could not be read.
    pub notes: Vec<String>,
    /// Maps over two keys of a sweep or of an exploration.
    pub maps: Vec<Figure>,
    pub estimates: Vec<Figure>,
    pub groups: Vec<GroupFigures>,
}

/// The figures of one group.
#[derive(Debug)]
pub struct GroupFigures {
    pub label: String,
    /// Which runs the time series show.
    pub shown: String,
    pub figures: Vec<Figure>,
}

impl Figures {
    pub fn all(&self) -> impl Iterator<Item = &Figure> {
        let groups = self.groups.iter().flat_map(|of_group| &of_group.figures);
        self.topology.iter().chain(&self.maps).chain(&self.estimates).chain(groups)
    }

    /// Gives each figure a safe name that starts with `prefix` and is not yet among `names`.
    pub fn name_files(&mut self, prefix: &str, names: &mut Names) {
        let groups = self.groups.iter_mut().flat_map(|of_group| &mut of_group.figures);
        let others = self.topology.iter_mut().chain(&mut self.maps).chain(&mut self.estimates);
        for Figure { name, .. } in others.chain(groups) {
            let parts = [prefix].into_iter().chain(name.iter().map(String::as_str));
            *name = vec![names.unique(&Vec::from_iter(parts))];
        }
    }
}

/// The figures of one of a page's `sections`.
pub fn figures(
    experiment: &Experiment,
    comparison: &Comparison,
    exploration: Option<&Exploration>,
    sections: usize,
) -> Figures {
    let mut figures =
        Figures { topology: topology::figure(&experiment.manifest.topology), ..Figures::default() };
    let mut left_out = |shown: usize, all: usize, noun: &str| {
        if shown < all {
            figures.notes.push(format!("The figures show {shown} of {}.", count(all, noun)));
        }
    };
    let flows = &comparison.flows[..comparison.flows.len().min(MOST_FLOWS)];
    let alternatives = &experiment.alternatives[..experiment.alternatives.len().min(STYLES)];
    left_out(flows.len(), comparison.flows.len(), "flow");
    left_out(alternatives.len(), experiment.alternatives.len(), "variant");
    if flows.is_empty() {
        return figures;
    }

    figures.maps = match exploration {
        Some(exploration) => map::figures(experiment, comparison, exploration),
        None => heat::figures(experiment, comparison),
    };
    let panels = if experiment.explores() { Vec::new() } else { estimates::panels(experiment) };
    let chosen = evenly(&panels, MOST_PANELS / flows.len());
    left_out(chosen.len(), panels.len(), "sweep curve");
    for flow in flows {
        let each = chosen.iter().flat_map(|panel| estimates::figures(experiment, flow, panel));
        figures.estimates.extend(each);
    }

    let has_run = |group: &&Group| group.cells.iter().any(|runs| !runs.is_empty());
    let mut groups: Vec<&Group> = experiment.groups.iter().filter(has_run).collect();
    if let Some(exploration) = exploration {
        // An exploration shows its worst paths, or else its first path as an example.
        let worst: IndexSet<usize> = exploration.confirmed().map(|suspect| suspect.group).collect();
        if worst.is_empty() {
            groups.truncate(1);
        } else {
            groups = worst.into_iter().map(|group| &experiment.groups[group]).collect();
        }
    }
    let traces_in_group = flows.len() * alternatives.len();
    let chosen = evenly(&groups, (MOST_TRACES / sections / traces_in_group).clamp(1, MOST_GROUPS));
    left_out(chosen.len(), groups.len(), "point");
    let lines = sections * chosen.len() * traces_in_group * CURVES_IN_TRACE;
    let points = (MOST_POINTS / lines.max(1)).min(MOST_POINTS_IN_LINE);
    let tcp_flows = comparison.flows.iter().filter(|flow| flow.flows.kind == KindName::Tcp);
    let tcp_flows: Vec<&str> =
        tcp_flows.flat_map(|flow| &flow.flows.members).map(String::as_str).collect();
    let fits = tcp_flows.len() * alternatives.len() * chosen.len() <= MOST_TRACES / sections;
    let draws_sharing = (2..=MOST_STACKED).contains(&tcp_flows.len()) && fits;
    let mut sequences = Sequences { left: (MOST_SEQUENCES / sections).max(1) };
    let tables = Vec::from_iter(comparison.flows.iter().map(|table| &table.flows));
    let mut series_left = MOST_SHARE_SERIES / sections;
    for &group in chosen {
        let runs = representatives(&group.cells[..alternatives.len()]);
        let mut of_group = GroupFigures {
            label: group.label(),
            shown: describe_runs(alternatives, &runs),
            figures: Vec::new(),
        };
        let mut names = alternatives.to_vec();
        for &(alternative, run) in &runs {
            if let Some(flaw) = run.flaw() {
                names[alternative] += &format!(" ({flaw})");
            }
        }
        let alternatives = names.as_slice();
        let label = of_group.label.as_str();
        for &(alternative, run) in &runs {
            let series_to_read = run.summary.flows.len();
            if series_to_read > 1 && series_to_read <= series_left {
                series_left -= series_to_read;
                let names = [&alternatives[alternative], label];
                of_group.figures.extend(shares::figure(run, &tables, names));
            }
        }
        let mut read = |flow| read_traces(&runs, flow, &mut figures.notes);
        // These traces are kept for the figures of single flows, so that none is read twice.
        let mut tcp_traces: IndexMap<&str, Vec<RepresentativeFlow>> = IndexMap::new();
        if draws_sharing {
            tcp_traces.extend(tcp_flows.iter().map(|&flow| (flow, read(flow))));
            for &(alternative, _) in &runs {
                let traces = Vec::from_iter(
                    tcp_traces.values().flatten().filter(|it| it.alternative == alternative),
                );
                if traces.len() <= MOST_SHARING {
                    of_group.figures.extend(sharing::windows(
                        &alternatives[alternative],
                        label,
                        traces.iter().copied(),
                        points,
                    ));
                }
                of_group.figures.extend(sharing::goodputs(
                    &alternatives[alternative],
                    label,
                    &traces,
                ));
            }
        }
        for flow in flows.iter().map(|flow| flow.flows.members[0].as_str()) {
            let traces = tcp_traces.swap_remove(flow).unwrap_or_else(|| read(flow));
            for &(alternative, run) in &runs {
                let trace = traces.iter().find(|trace| trace.alternative == alternative);
                of_group.figures.extend(
                    trace.and_then(|it| exit::figure(&alternatives[alternative], label, run, it)),
                );
            }
            let links_change = !experiment.manifest.changing_links.is_empty();
            let plotter = Plotter { alternatives, group, flow, traces, points, links_change };
            of_group.figures.extend(plotter.figures());
        }
        let mut sequence_figures = Vec::new();
        for flow in flows.iter().map(|flow| flow.flows.members[0].as_str()) {
            for &(alternative, run) in &runs {
                let names = [flow, &alternatives[alternative], label];
                sequence_figures.extend(sequences.figure(
                    experiment,
                    run,
                    names,
                    &mut figures.notes,
                ));
            }
        }
        of_group.figures.splice(..0, sequence_figures);
        figures.groups.push(of_group);
    }
    figures
}

/// Draws time-sequence figures until a page has enough of them.
struct Sequences {
    left: usize,
}

impl Sequences {
    /// Draws a flow's figure if the page has room. `names` are those of the flow, the alternative
    /// and the group.
    fn figure(
        &mut self,
        experiment: &Experiment,
        run: &Run,
        names: [&str; 3],
        notes: &mut Vec<String>,
    ) -> Option<Figure> {
        let [flow, alternative, group] = names;
        if self.left == 0 {
            return None;
        }
        let packets = match packets::sequence(run, run.flow(flow)?, &experiment.manifest.topology) {
            Ok(packets) => packets?,
            Err(error) => {
                notes.push(format!("Not plotted: {}.", error.message()));
                return None;
            }
        };
        let figure = sequence::figure(flow, alternative, group, &packets)?;
        self.left -= 1;
        if self.left == 0 {
            notes.push("The page has room for no further time-sequence figures.".to_owned());
        }
        Some(figure)
    }
}

/// At most `most` of the items, evenly spaced from the first to the last.
fn evenly<T>(items: &[T], most: usize) -> Vec<&T> {
    let kept = most.min(items.len());
    (0..kept).map(|n| &items[n * (items.len() - 1) / (kept - 1).max(1)]).collect()
}

/// The sentence that says which runs the time series show.
fn describe_runs(alternatives: &[String], runs: &[(usize, &Run)]) -> String {
    let name = |&(alternative, run): &(usize, &Run)| {
        let mark = run.flaw().map_or(String::new(), |flaw| format!(" ({flaw})"));
        format!("repetition {} of {}{mark}", run.summary.repetition, alternatives[alternative])
    };
    let mut text =
        format!("Time series from {}.", runs.iter().map(name).collect::<Vec<_>>().join(", "));
    if runs.windows(2).any(|pair| pair[0].1.summary.repetition != pair[1].1.summary.repetition) {
        text += " The variants have no repetition in common, so their lines may differ by chance.";
    }
    text
}

/// Reads a flow's series in each run. One that cannot be read is left out, with a note.
fn read_traces<'a>(
    runs: &[(usize, &'a Run)],
    flow: &str,
    notes: &mut Vec<String>,
) -> Vec<RepresentativeFlow<'a>> {
    let mut traces = Vec::new();
    for &(alternative, run) in runs {
        let Some(flow) = run.flow(flow) else { continue };
        match run.curves(flow) {
            Ok(curves) => traces.push(RepresentativeFlow { alternative, flow, curves }),
            Err(error) => notes.push(format!("Not plotted: {}.", error.message())),
        }
    }
    traces
}
