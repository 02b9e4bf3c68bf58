//! The sentences of a scenario that say whether the flows' hosts had Linux's own TCP buffers
//! (stock) or far larger ones (tuned).

use indexmap::IndexSet;

use crate::congestion::Stack;
use crate::report::load::experiment::{Experiment, Run, is_tcp};
use crate::report::wording::{series, some_of};

const LISTED: usize = 4;
const TUNED: &str = "tuned, with far larger TCP buffers than Linux's own";
const STOCK: &str = "stock, with Linux's own TCP buffers";

/// The sentences on the hosts. An experiment that transfers nothing has none.
pub fn hosts(experiment: &Experiment) -> Vec<String> {
    let kinds: IndexSet<String> = experiment.runs().filter_map(describe).collect();
    let mut sentences = match Vec::from_iter(kinds) {
        kinds if kinds.is_empty() => return Vec::new(),
        kinds if kinds.len() == 1 => vec![format!("Hosts: {}.", kinds[0])],
        kinds => vec![format!(
            "Hosts, as the variant or the point says: {}.",
            some_of(kinds, LISTED).join("; or ")
        )],
    };
    if runs_on_stock_host(experiment, Stack::Userspace) {
        sentences.push(
            "On a stock sender, the userspace TCP has a send buffer of Linux's largest size."
                .into(),
        );
    }
    if runs_on_stock_host(experiment, Stack::Quic) {
        sentences.push(
            "On a stock host, QUIC's flow control imitates the growth and the limits of those buffers."
                .into(),
        );
    }
    sentences
}

fn describe(run: &Run) -> Option<String> {
    let transfers = run.summary.flows.iter().filter(|flow| is_tcp(flow));
    let ends: IndexSet<String> =
        transfers.flat_map(|flow| [flow.from.clone(), flow.to.clone()]).collect();
    let (stock, tuned): (Vec<_>, Vec<_>) =
        ends.into_iter().partition(|name| run.summary.environment.stock_hosts.contains(name));
    match (stock.is_empty(), tuned.is_empty()) {
        (true, true) => None,
        (true, false) => Some(TUNED.to_owned()),
        (false, true) => Some(STOCK.to_owned()),
        (false, false) => {
            let [stock, tuned] = [stock, tuned].map(|names| series(&some_of(names, LISTED)));
            Some(format!("{stock} {STOCK}, and {tuned} tuned"))
        }
    }
}

fn runs_on_stock_host(experiment: &Experiment, stack: Stack) -> bool {
    let stack = Some(stack.to_string());
    experiment.runs().any(|run| {
        let is_stock = |name| run.summary.environment.stock_hosts.contains(name);
        let mut flows = run.summary.flows.iter();
        flows.any(|flow| flow.stack == stack && (is_stock(&flow.from) || is_stock(&flow.to)))
    })
}
