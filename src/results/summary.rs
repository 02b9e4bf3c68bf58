//! `summary.json`: what one run measured. Times count from the start of the run unless a field
//! says otherwise.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::congestion::{Cc, Phase, TcpSettings};
use crate::link::Engine;
pub use crate::metric::Metrics;
use crate::plan::{KindName, Point};
use crate::target::Clock;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RunSummary {
    pub variant: String,
    pub point: Point,
    /// The number of the repetition, counting from 1.
    pub repetition: u32,
    /// One of the manifest's `kernels`, or else the release of the machine's own kernel.
    pub kernel: String,
    pub seed: u64,
    /// The self-check found nothing that could have falsified the run.
    pub valid: bool,
    /// The run is not valid only because the machine was busy or stalled.
    pub disturbed: bool,
    pub warnings: Vec<String>,
    /// The kind of each warning, such as `links-stalled`. Early releases stored none.
    pub warning_kinds: Vec<String>,
    /// How often the run was started; more than once if it was disturbed.
    pub attempts: u32,
    pub duration_ms: f64,
    /// The self-check's measurements, by name.
    pub health: IndexMap<String, f64>,
    pub environment: Environment,
    pub flows: Vec<FlowSummary>,
    pub queues: Vec<QueueSummary>,
}

impl RunSummary {
    /// Frees spare memory, since a report holds the summary of every run. If the `earlier` summary
    /// has the same sysctls, the two share one copy of them.
    pub(super) fn shrink(&mut self, earlier: Option<&Self>) {
        if let Some(earlier) = earlier
            && earlier.environment.sysctls.iter().eq(self.environment.sysctls.iter())
        {
            self.environment.sysctls = Arc::clone(&earlier.environment.sysctls);
        }
        self.health.shrink_to_fit();
        self.flows.shrink_to_fit();
        self.queues.shrink_to_fit();
    }
}

/// How the ideal clock's kernel ran testbed's own processes. Both ways give the same results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// Inside the kernel's own process.
    Direct,
    /// In processes of their own, which is slower.
    Ptrace,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Environment {
    pub version: String,
    /// The machine that ran testbed, also for a run in a VM.
    pub host: String,
    pub kernel_release: String,
    pub cpu: String,
    pub cpus: usize,
    pub vm: bool,
    pub clock: Clock,
    /// How the guest ran testbed's processes. Only a run on the ideal clock has a mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The wall time at which the run started, in RFC 3339.
    pub started: String,
    /// The engine of each link, by the link's name.
    pub engines: IndexMap<String, Engine>,
    /// The sysctls that every node was given, and the machine-wide ones that a lab cannot override.
    /// The runs of a folder mostly have the same values, and then share one copy in memory.
    pub sysctls: Arc<IndexMap<String, String>>,
    /// The hosts at the ends of flows that had `profile: stock`. The other hosts were tuned.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stock_hosts: Vec<String>,
    /// The start of the SHA-256 of each program and script that a `command` flow names.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub programs: IndexMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FlowSummary {
    pub flow: String,
    pub kind: KindName,
    pub from: String,
    pub to: String,
    pub stack: Option<String>,
    pub cc: Option<String>,
    pub slow_start: Option<String>,
    /// The bytes that the flow had to deliver. A flow with a size and no `fct_ms` did not finish.
    pub size: Option<u64>,
    /// The requests that a request flow had to make.
    pub count: Option<u32>,
    /// The mean rate of those requests, if they arrived at random.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arrivals_per_s: Option<f64>,
    /// When the first SYN or packet left.
    pub start_ms: f64,
    pub base_rtt_ms: f64,
    /// The least rate of the path.
    pub rate_mbps: Option<f64>,
    pub bdp_segments: Option<f64>,
    /// Payload bytes in a full segment.
    pub mss: Option<u32>,
    #[serde(flatten)]
    pub metrics: Metrics,
    /// The phases of start-up, from the first connection of the flow.
    pub phases: Vec<PhaseMark>,
    /// The most limiting queue on the path, by name.
    pub bottleneck: Option<String>,
    /// The flow's `share` in each third of the time that it covers, if others had a share too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share_by_thirds: Option<[f64; 3]>,
    /// The bytes and the time from which the goodput is computed, if the experiment has a
    /// `warm_up`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after_warm_up: Option<AfterWarmUp>,
    pub files: FlowFiles,
    /// The flow is a command for which the run did not wait.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub background: bool,
    /// The flow is a command whose Multipath TCP used several paths.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub multipath: bool,
    /// How a command ended, if it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// Sentences on how the flow's figures were inferred from a qlog.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub inferred: Vec<String>,
    /// Why the flow took as long as it did. Only a real transfer has an explanation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AfterWarmUp {
    /// When the warm-up ended.
    pub from_ms: f64,
    /// The payload that was delivered after the warm-up.
    pub bytes: u64,
    /// The time after the warm-up in which the flow had data to deliver.
    pub busy_ms: f64,
}

/// Why a real transfer took as long as it did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    pub cause: Cause,
    pub sentence: String,
}

/// What held a real transfer back. These are the values of the metric `limited_by`, but with finer
/// causes for its `network` and `loss`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    StartUp,
    Receiver,
    SendBuffer,
    Application,
    Loss,
    TimeOuts,
    Policer,
    FullLink,
}

impl FlowSummary {
    /// The bytes that the flow's goodput counts, and the time in milliseconds from which they
    /// count.
    pub fn counted(&self) -> (Option<u64>, f64) {
        match self.after_warm_up {
            Some(after) => (Some(after.bytes), after.from_ms.max(self.start_ms)),
            None => (self.metrics.bytes, self.start_ms),
        }
    }

    /// Names the stack and the algorithms of `settings`.
    pub(crate) fn describe_sender(&mut self, settings: &TcpSettings) {
        self.stack = Some(settings.stack.to_string());
        self.cc = Some(match &settings.cc {
            Cc::Named(choice) => choice.name.clone(),
            Cc::Bpf { path, .. } => {
                format!("bpf:{}", path.file_name().unwrap_or_default().display())
            }
        });
        self.slow_start = settings.startup_name().map(str::to_owned);
    }
}

/// The moment at which a sender entered a phase, and its window then.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhaseMark {
    pub t_ms: f64,
    pub phase: Phase,
    pub cwnd: u32,
}

/// Files in the run's folder. The CSV files have a header, and an empty cell is no value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FlowFiles {
    /// The sending socket: `t_ms`, `cwnd`, `ssthresh`, `rtt_ms` and many more.
    pub sender: Option<String>,
    /// The same for the connections that were open beside the one in `sender`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parallel: Option<String>,
    /// `t_ms`, `bytes` delivered in order so far, and `arrived_bytes`, which also counts data
    /// that is out of order or a duplicate.
    pub receiver: Option<String>,
    /// `t_ms`, `fct_ms`, `request`, `size` and `finished`, for each request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requests: Option<String>,
    /// `t_ms`, `seq` and `rtt_ms`, for each reply.
    pub ping: Option<String>,
    /// A row for each ACK that the userspace stack received.
    pub acks: Option<String>,
    /// What a command printed.
    pub output: Option<String>,
}

/// One direction of a link that has a rate.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct QueueSummary {
    /// The link and the direction, such as `bottleneck r1>r2`.
    pub name: String,
    pub peak_packets: u64,
    /// The queue's limit in full frames. It is `None` if the limit changes during the run, and in
    /// the results of early releases.
    pub limit_packets: Option<f64>,
    pub drops: u64,
    pub marks: u64,
    /// `t_ms`, `packets`, `bytes`, `drops` and `marks`. A row is left out when it equals both
    /// of its neighbours, so straight lines between the rows give the samples back.
    pub file: Option<String>,
}
