//! What was measured, in a few sentences that can be quoted with a table: the path, the traffic,
//! the hosts, the sweep, the senders and the machines.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};

use super::hosts::hosts;
use super::notes::Aspect;
use crate::congestion::Stack;
use crate::plan::KindName;
use crate::report::analysis::flows::Flows;
use crate::report::analysis::space::Key;
use crate::report::load::experiment::{Experiment, Run};
use crate::report::wording::{count, series, some_of, the_flows};
use crate::results::FlowSummary;
use crate::spec::ROW;
use crate::target::Clock;
use crate::units::{Probability, Size};

const LISTED: usize = 6;

/// The sentences on what was measured. The text is empty until something has run.
pub fn scenario(experiment: &Experiment) -> String {
    if let Some(scenario) = &experiment.origin.scenario {
        return scenario.clone();
    }
    let flows = Flows::of(experiment);
    if flows.is_empty() {
        return String::new();
    }
    let used: IndexSet<_> = flows.iter().filter_map(|it| algorithms(experiment, it)).collect();
    let describe = |flows| match algorithms(experiment, flows) {
        Some(names) if used.len() > 1 => format!("{}, with {names}", traffic(experiment, flows)),
        _ => traffic(experiment, flows),
    };
    let traffic = some_of(flows.iter().map(describe).collect(), LISTED);
    let mut sentences = vec![format!("Traffic: {}.", traffic.join("; "))];
    if experiment.origin.is_suite() {
        sentences.splice(..0, paths(experiment, &flows));
        sentences.extend(hosts(experiment));
    }
    if let Some(ms) = experiment.manifest.warm_up_ms {
        sentences.push(format!("Rates, RTTs and shares leave out the first {} s.", ms / 1e3));
    }
    let keys = Key::all(experiment);
    let keys =
        Vec::from_iter(keys.iter().map(|key| key.describe(0..=key.levels.len() - 1, LISTED)));
    if !keys.is_empty() {
        let points = &experiment.manifest.points;
        let paths = count(points.len(), "path");
        let how = if !experiment.manifest.explores {
            "Swept".to_owned()
        } else if points.iter().any(|it| it.contains_key(ROW)) {
            format!("A table of {paths}")
        } else {
            format!("Drawn for {paths}")
        };
        sentences.push(format!("{how}: {}.", keys.join("; ")));
    }
    let names_sender =
        |key: &String| [".stack", ".cc", ".slow_start"].iter().any(|it| key.ends_with(it));
    let sweeps_senders =
        experiment.manifest.points.iter().take(1).flat_map(|point| point.keys()).any(names_sender);
    let sender = |(name, settings): (&String, &String)| {
        let is_known = experiment.origin.is_suite() && !sweeps_senders;
        let exceptions =
            if is_known { exceptions(experiment, &flows, name, settings) } else { String::new() };
        format!("{name} ({settings}{exceptions})")
    };
    let senders = experiment.manifest.variants.iter().map(sender);
    sentences.push(format!("Senders: {}.", some_of(senders.collect(), LISTED).join(", ")));
    if sweeps_senders {
        sentences.push("What is swept replaces a sender's own setting.".to_owned());
    }
    sentences.push(format!("Run on {}.", machines(experiment)));
    sentences.join(" ")
}

/// Names the flows that did not run the stack and the algorithms of their variant's `settings`, as
/// in `; but the flow cross ran kernel cubic`. A flow can have keys of its own, and a program can
/// choose.
fn exceptions(experiment: &Experiment, all: &[Flows], variant: &str, settings: &str) -> String {
    let Some(run) = experiment.runs().find(|run| run.summary.variant == variant) else {
        return String::new();
    };
    let words = Vec::from_iter(settings.split([' ', ',', ';', '(', ')']));
    // The settings begin with a stack, unless the variant only steers a program and so names no
    // sender.
    if ![Stack::Kernel, Stack::Userspace, Stack::Quic].iter().any(|it| it.to_string() == words[0]) {
        return String::new();
    }
    let names_start_up = words.contains(&"slow_start:") || words.contains(&"source:");
    let follows_variant = |flow: &FlowSummary| {
        let mut names = [&flow.stack, &flow.cc, &flow.slow_start].into_iter().flatten();
        names.all(|name| words.contains(&name.trim_start_matches("bpf:")))
            && (flow.slow_start.is_some() || !names_start_up)
    };
    let mut by_sender: IndexMap<String, Vec<String>> = IndexMap::new();
    for flows in all {
        let members = Vec::from_iter(flows.members.iter().filter_map(|name| run.flow(name)));
        let is_uniform = members.windows(2).all(|pair| sender(pair[0]) == sender(pair[1]));
        for flow in members.into_iter().filter(|flow| !follows_variant(flow)) {
            let Some(sender) = sender(flow) else { continue };
            let names = by_sender.entry(sender).or_default();
            if is_uniform {
                names.push(flows.name.clone());
                break;
            }
            names.push(flow.flow.clone());
        }
    }
    if by_sender.is_empty() {
        return String::new();
    }
    let phrase = |(sender, names)| format!("{} ran {sender}", the_flows(names, LISTED));
    format!("; but {}", series(&Vec::from_iter(by_sender.into_iter().map(phrase))))
}

/// A flow's stack and algorithms, such as `kernel cubic + hystart++`.
fn sender(flow: &FlowSummary) -> Option<String> {
    Some(format!("{} {}", flow.stack.as_ref()?, algorithm(flow)?))
}

/// A flow's congestion control and start-up, such as `bbr` or `cubic + hystart++`.
fn algorithm(flow: &FlowSummary) -> Option<String> {
    match flow.slow_start.as_deref().filter(|&it| it != "none") {
        Some(start_up) => Some(format!("{} + {start_up}", flow.cc.as_ref()?)),
        None => flow.cc.clone(),
    }
}

/// The summaries of `flows` in every run.
fn records<'a>(
    experiment: &'a Experiment,
    flows: &'a Flows,
) -> impl Iterator<Item = &'a FlowSummary> {
    let all = experiment.runs().flat_map(|run| &run.summary.flows);
    all.filter(|flow| flows.members.contains(&flow.flow))
}

/// The range of the values, such as `5` or `5 to 80`.
fn extent(values: impl Iterator<Item = f64>, show: fn(f64) -> String) -> Option<String> {
    let (least, most) = values.map(|it| (it, it)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    let [least, most] = [least, most].map(show);
    Some(if least == most { least } else { format!("{least} to {most}") })
}

fn decimal(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

/// The summaries of those of `flows` that have a path, which a server's command has not.
///
/// If repetitions vary the path, only the first has the path that was asked for. A cell's other
/// repetitions then count only if its first is missing.
fn on_path<'a>(experiment: &'a Experiment, flows: &Flows) -> Vec<&'a FlowSummary> {
    let mut found = Vec::new();
    for (_, _, mut runs) in experiment.cells() {
        if experiment.manifest.varies_path()
            && runs.first().is_some_and(|it| it.summary.repetition == 1)
        {
            runs = &runs[..1];
        }
        let all = runs.iter().flat_map(|run| &run.summary.flows);
        found.extend(all.filter(|flow| flows.members.contains(&flow.flow) && flow.from != flow.to));
    }
    found
}

/// Sentences on the first path that a flow took, and on the spread. There are none if nothing
/// crossed a link.
fn paths(experiment: &Experiment, all: &[Flows]) -> Vec<String> {
    let taken = all.iter().map(|flows| (flows, on_path(experiment, flows)));
    let taken = Vec::from_iter(taken.filter(|(_, records)| !records.is_empty()));
    let Some(((first, records), others)) = taken.split_first() else { return Vec::new() };
    let mut sentences = vec![format!("Path: {}.", path(experiment, first, records))];
    let (rate, rtt) = rate_and_rtt(records);
    let differs = |(_, records): &(&Flows, Vec<&FlowSummary>)| {
        let (other_rate, other_rtt) = rate_and_rtt(records);
        other_rtt != rtt || (other_rate.is_some() && other_rate != rate)
    };
    if others.iter().any(differs) {
        sentences
            .push(format!("That is the path of {}; other flows have other paths.", first.name));
    }
    if !experiment.manifest.drawn_links.is_empty() {
        let links = some_of(experiment.manifest.drawn_links.clone(), LISTED);
        sentences.push(format!("Each repetition draws its own settings for {}.", series(&links)));
    }
    if experiment.manifest.spread > 0.0 {
        sentences.push(format!(
            "Spread: the repetitions move rates and delays by up to {}, alike for all senders.",
            Probability(experiment.manifest.spread)
        ));
    }
    sentences
}

fn rate_and_rtt(records: &[&FlowSummary]) -> (Option<String>, Option<String>) {
    let rate = extent(records.iter().filter_map(|flow| flow.rate_mbps), decimal);
    (rate, extent(records.iter().map(|flow| flow.base_rtt_ms), decimal))
}

/// The path of `flows`, from their records on it.
fn path(experiment: &Experiment, flows: &Flows, on_path: &[&FlowSummary]) -> String {
    let manifest = &experiment.manifest;
    let (rate, rtt) = rate_and_rtt(on_path);
    let rate = rate.map_or("no limit on the rate".to_owned(), |rate| format!("{rate} Mbit/s"));
    let mut text = format!("{rate} and a base RTT of {} ms", rtt.unwrap_or_default());

    let queue = records(experiment, flows).find_map(|flow| flow.bottleneck.as_ref());
    // A queue is named after its link and its direction, as in `bottleneck r1>r2`.
    let name = queue.and_then(|queue| Some(queue.rsplit_once(' ')?.0));
    let links = &manifest.topology.links;
    let main = links.iter().find(|link| Some(link.name.as_str()) == name).or(links.first());
    if let Some(main) = main {
        let others = links.iter().filter(|link| link.name != main.name);
        let others: IndexSet<String> = others.map(|link| link.label.clone()).collect();
        let when = if manifest.points.len() > 1 { "at the first point, " } else { "" };
        text += &format!(" ({when}link {}: {}", main.name, main.label);
        if !others.is_empty() {
            text += &format!("; other links: {}", some_of(Vec::from_iter(others), 2).join("; "));
        }
        text += ")";
    }
    if !manifest.changing_links.is_empty() {
        let changing = some_of(manifest.changing_links.clone(), LISTED).join(", ");
        text += &format!(", with changes to {changing} during the run");
    }
    text
}

/// What the flows ran in any variant, such as `bbr or cubic + hystart++`.
fn algorithms(experiment: &Experiment, flows: &Flows) -> Option<String> {
    let names: BTreeSet<String> = records(experiment, flows).filter_map(algorithm).collect();
    if names.is_empty() {
        return None;
    }
    Some(some_of(Vec::from_iter(names), LISTED).join(" or "))
}

fn traffic(experiment: &Experiment, flows: &Flows) -> String {
    let mut text = count(flows.members.len(), &format!("{} flow", flows.kind));
    let members_in =
        |run: &Run| flows.members.iter().filter(|name| run.flow(name).is_some()).count();
    // Some runs may lack some of the flows. The text then gives a range.
    let least = experiment.runs().map(members_in).min().filter(|&it| it < flows.members.len());
    if let Some(least) = least {
        text = format!("{least} to {text}");
    } else if flows.kind == KindName::Command && !flows.is_aggregate() {
        text = format!("the command {}", flows.name);
    }
    let sizes = records(experiment, flows).filter_map(|flow| Some(flow.size? as f64));
    if let Some(size) = extent(sizes, |bytes| format!("{:.2}", Size(bytes as u64))) {
        text += &format!(" of {size}");
    }
    let ends = records(experiment, flows).map(|flow| (&flow.from, &flow.to));
    match Vec::from_iter(IndexSet::<_>::from_iter(ends))[..] {
        [(from, to)] if from != to => text += &format!(" from {from} to {to}"),
        [(from, _)] => text += &format!(" in {from}"),
        _ => {}
    }
    text
}

fn machines(experiment: &Experiment) -> String {
    let kernels: IndexSet<String> = experiment.runs().map(|run| Aspect::Kernel.of(run)).collect();
    // Several kernels can have the same release, and then only their names tell them apart.
    let needs_names = experiment.manifest.kernels.len() > kernels.len();
    let mut kernels = some_of(Vec::from_iter(kernels), LISTED).join(", ");
    if needs_names {
        let labels = some_of(experiment.manifest.kernels.clone(), LISTED);
        kernels += &format!(" ({})", labels.join(", "));
    }
    let clocks = experiment.runs().map(|run| match run.summary.environment.clock {
        Clock::Ideal => "the ideal clock",
        Clock::Virtual => "QEMU's virtual clock",
        Clock::Real if run.summary.environment.vm => "the real clock in QEMU",
        Clock::Real => "the real clock",
    });
    let clocks = Vec::from_iter(IndexSet::<_>::from_iter(clocks).into_iter().map(String::from));
    format!("Linux {kernels}, with {}", series(&clocks))
}
