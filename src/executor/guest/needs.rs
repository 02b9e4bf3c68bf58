//! What a run needs in the guest, beyond testbed itself.

use std::collections::BTreeSet;

use crate::congestion::{Cc, Stack};
use crate::executor::kernel::modules::Index;
use crate::plan::{Aqm, Flow, Run};

/// The kernel modules that most emulated networks use, which are loaded before every task. Any
/// other is loaded when the kernel asks for it, which is slower.
pub const BASIC_MODULES: [&str; 10] = [
    "unix",
    "ipv6",
    "af_packet",
    "veth",
    "tcp_diag",
    "sch_netem",
    "sch_tbf",
    "sch_ingress",
    "cls_u32",
    "act_mirred",
];

/// The modules to load before `run`, so that none is loaded while its flows are under way.
pub fn modules(run: &Run, available: &Index) -> Vec<String> {
    let shapes = run.network.links.iter().map(|link| &link.shapes);
    let shapes = shapes.chain(run.events.iter().map(|event| &event.shapes)).flatten();
    let queues = shapes.filter_map(|shape| match shape.aqm {
        Aqm::Droptail | Aqm::Step(_) => None,
        Aqm::DualPi2(_) => Some("sch_dualpi2"),
        Aqm::Codel { .. } => Some("sch_codel"),
        Aqm::FqCodel { .. } => Some("sch_fq_codel"),
        Aqm::Pie { .. } => Some("sch_pie"),
        Aqm::Red { .. } => Some("sch_red"),
    });
    let mut names: BTreeSet<String> = queues.map(String::from).chain(algorithms(run)).collect();
    if !doubtful_algorithms(run, available).is_empty() {
        // Loads every congestion control, so that the error for a missing one can list them all.
        names.extend(available.names().filter(|name| name.starts_with("tcp_")).map(String::from));
    }
    BASIC_MODULES.into_iter().map(String::from).chain(names).collect()
}

/// A key for each thing about `run` that only a booted kernel can check. Each key includes the
/// hashes of the user's modules, since those can change the answer.
pub fn questions(run: &Run, available: &Index) -> BTreeSet<String> {
    let system = &run.system;
    let modules: String = system.modules.iter().map(|module| module.sha256.as_str()).collect();
    let names = system.sysctls.keys().chain(system.module_params.keys()).cloned();
    let users_algorithms =
        run.flows.iter().filter_map(|flow| Some(flow.tcp()?.own.as_ref()?.sha256.clone()));
    let all = doubtful_algorithms(run, available).into_iter().chain(names).chain(users_algorithms);
    let mut questions: BTreeSet<String> = all.map(|name| name + &modules).collect();
    if !modules.is_empty() {
        questions.insert(modules);
    }
    questions
}

/// The congestion controls of `run` that are neither modules nor usually built in. Only a booted
/// kernel can say whether it has them.
fn doubtful_algorithms(run: &Run, available: &Index) -> BTreeSet<String> {
    let built_in = ["tcp_cubic", "tcp_reno"];
    let known = |module: &String| available.names().chain(built_in).any(|name| name == module);
    algorithms(run).filter(|module| !known(module)).collect()
}

/// The kernel's congestion controls that `run` uses, by the names of their modules.
pub fn algorithms(run: &Run) -> impl Iterator<Item = String> {
    let settings = run.flows.iter().filter_map(Flow::tcp).filter(|tcp| tcp.stack == Stack::Kernel);
    settings.filter_map(|tcp| match &tcp.cc {
        Cc::Named(choice) => Some(format!("tcp_{}", choice.name)),
        Cc::Bpf { .. } => None,
    })
}
