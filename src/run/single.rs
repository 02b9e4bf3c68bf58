//! One run from its plan to its summary, in a worker.
//!
//! [`run`] builds the *lab*, which is the emulated network. [`measure`] runs the flows in it, and
//! gathers their metrics and the *findings*: the warnings and faults by which the run is judged.

use std::path::Path;

use super::impossible::{self, Evidence};
use super::queues::Queues;
use super::self_check::Limits;
use super::timeline::{RunOutcome, Timeline};
use super::{Job, environment, node_drops, sharing};
use crate::congestion::{Cc, Traits};
use crate::error::Result;
use crate::lab::{self, Lab, is_unlimited};
use crate::link::{Engine, kernel_flaws};
use crate::plan::{Flow, Run};
use crate::results::{Finding, Findings, FlowSummary, RunSummary, write_summary};
use crate::sys::kernel_log::KernelLog;
use crate::traffic::{Halt, Sources};
use crate::units::Span;

/// The userspace link engine saves wake-ups under heavy traffic by letting packets be late. It may
/// do so by the shortest base RTT divided by this.
const RTT_PER_TOLERANCE: u64 = 200;

const ASSUMED_PATH: &str = "A daemon chose the routes. The base RTT, the path's rate and its queues are \
    those of the way with the least delay, whichever way the packets took.";

pub fn run(job: &Job, folder: &Path, halt: &Halt) -> Result<()> {
    let run = &job.run;
    let started = jiff::Timestamp::now();
    let options = lab::LabOptions {
        engine: job.engine,
        seed: run.seed,
        pcap: job.pcap.then(|| folder.to_owned()),
        events: run.events.clone(),
        programs: run.has_commands(),
        used_nodes: Some(run.used_nodes()),
    };
    let lab = Lab::build(run.network.clone(), options)?;
    let rtts = run.flows.iter().map(|flow| Span::from(flow.path.rtt));
    let needs_exact_timing = !job.target.has_real_clock()
        || run.flows.iter().any(|flow| fine_delay_algorithm(flow).is_some());
    if !needs_exact_timing && let Some(shortest) = rtts.min() {
        lab.fabric.tolerate(shortest / RTT_PER_TOLERANCE)?;
    }
    let mut summary = measure(job, &lab, folder, halt)?;
    summary.environment = environment::describe(&lab, job.target, started);
    let stock = run.stock_ends().into_iter().map(|node| run.network.nodes[node].name.clone());
    summary.environment.stock_hosts = stock.collect();
    let sysctls = std::sync::Arc::make_mut(&mut summary.environment.sysctls);
    for (name, value) in &run.system.applied {
        // A node's sysctls are recorded as `NODE:NAME`. With a name of that form, this one counts
        // as part of the variant and not of the machine.
        sysctls.shift_remove(name);
        sysctls.insert(format!("(guest):{name}"), value.clone());
    }
    summary.kernel = summary.environment.kernel_release.clone();
    lab.fabric.finish()?;
    if job.target.is_ideal() {
        // The lab ends with its guest or its worker, which is quicker than taking it apart.
        std::mem::forget(lab);
    }
    write_summary(folder, &summary)
}

fn measure(job: &Job, lab: &Lab, folder: &Path, halt: &Halt) -> Result<RunSummary> {
    let run = &job.run;
    // Only a guest's kernel log is read. The machine's own has the warnings of other users too.
    let mut log = if job.target.is_guest() { KernelLog::open().ok() } else { None };
    let sources = Sources::new(lab, run, folder)?;
    let flows = sources.open()?;
    let limits = Limits::new(run, job.target, kernel_keeps_time(lab));
    let mut queues = Queues::new(run, lab, folder, &sources.loads);
    let timeline = Timeline { job, lab, flows: &flows, limits: &limits, halt };
    let RunOutcome { origin, ended, mut readings } = timeline.run(&mut queues)?;
    readings.node_drops = node_drops::count(lab, run)?;

    let length = ended.saturating_since(origin);
    let disturbed = !limits.disturbances(&readings).is_empty();
    let mut summaries = Vec::new();
    let mut measured_plans = Vec::new();
    let mut of_flows = Vec::new();
    for (plan, flow) in run.flows.iter().zip(&flows) {
        let mut summary = outline(run, plan);
        let planned_ms = summary.start_ms;
        let mut findings = flow.finish(origin, &mut summary)?;
        // A program sends when it likes, or waits for its server, so it cannot be called late.
        let chooses_its_start =
            flow.as_measured().is_some() || plan.command().is_some_and(|it| it.wait_for.is_some());
        let plan = flow.as_measured().unwrap_or(plan);
        let late = Span::from_nanos_f64((summary.start_ms - planned_ms) * 1e6);
        if !chooses_its_start {
            readings.late_start = readings.late_start.max(late);
        }
        if job.target.has_real_clock()
            && let Some(name) = fine_delay_algorithm(plan)
        {
            findings.push(Finding::FineTimer { algorithm: name.into() });
        }
        // Only a command can get this finding, since its path is not known before it has run.
        let took_a_path = flow.as_measured().is_some_and(|it| !it.path.there.is_empty());
        if job.target.is_ideal() && took_a_path && is_unlimited(run, plan) {
            findings.push(Finding::UnlimitedPath);
        }
        if run.has_assumed_path(plan) {
            summary.inferred.push(ASSUMED_PATH.to_owned());
        }
        queues.attribute(plan, &mut summary);
        let transit = Span::from(lab.longest_transit(plan.path.there.iter()));
        let spread = transit + readings.links.late_max + readings.stall;
        let queue_drops = queues.drops_both_ways(plan);
        let evidence = Evidence { queue_drops, disturbed, spread, length };
        findings.extend(impossible::check(run, plan, &summary, &evidence));
        findings.extend(sharing::leave_out_warm_up(&mut summary));
        of_flows.extend(findings.into_iter().map(|finding| (plan.name.clone(), finding)));
        summaries.push(summary);
        measured_plans.push(plan);
    }
    sharing::set_fairness(&mut summaries);
    sharing::set_shares(run, &measured_plans, &mut summaries, folder)?;

    let mut of_run = limits.findings(&readings);
    if let Some(line) = log.as_mut().and_then(KernelLog::first_warning) {
        of_run.push(Finding::KernelWarned { line });
    }
    let flaws = kernel_flaws(&run.network, &run.events, &lab.fabric.engines());
    of_run.extend(flaws.into_iter().map(|text| Finding::KernelFlaw { text }));
    of_run.extend(lab.fabric.unaccounted()?.into_iter().map(|(hop, packets)| {
        Finding::UnaccountedPackets { link: run.network.hop_name(hop), packets }
    }));
    let mut summary = RunSummary {
        variant: run.variant.clone(),
        point: run.point.clone(),
        repetition: run.repetition,
        seed: run.seed,
        disturbed: readings.abandoned,
        attempts: 1,
        duration_ms: length.as_millis_f64(),
        health: readings.stored(),
        flows: summaries,
        queues: queues.finish(run)?,
        ..RunSummary::default()
    };
    Findings { of_run, of_flows }.on_target(job.target).judge(&mut summary);
    Ok(summary)
}

/// The flow's algorithm, if it reads delays as short as one packet's time on the link.
fn fine_delay_algorithm(flow: &Flow) -> Option<&str> {
    let tcp = flow.tcp()?;
    let cc = if let Cc::Named(choice) = &tcp.cc { Some(choice) } else { None };
    let mut names = tcp.slow_start.iter().chain(cc).map(|choice| choice.name.as_str());
    names.find(|name| Traits::of(name).reads_fine_delays)
}

/// Whether a qdisc delays or paces any link.
fn kernel_keeps_time(lab: &Lab) -> bool {
    let links = lab.network.links.iter().zip(lab.fabric.engines());
    let mut shapes =
        links.filter(|(_, engine)| *engine == Engine::Kernel).flat_map(|(link, _)| &link.shapes);
    shapes.any(|shape| shape.capacity.is_some() || !shape.delay.is_zero())
}

/// What is known of a flow before it has run.
fn outline(run: &Run, flow: &Flow) -> FlowSummary {
    FlowSummary {
        flow: flow.name.clone(),
        kind: flow.kind.name(),
        from: run.network.nodes[flow.from].name.clone(),
        to: run.network.nodes[flow.to].name.clone(),
        start_ms: Span::from(flow.start).as_millis_f64(),
        base_rtt_ms: Span::from(flow.path.rtt).as_millis_f64(),
        rate_mbps: flow.path.rate.map(|rate| rate.mbps()),
        ..FlowSummary::default()
    }
}
