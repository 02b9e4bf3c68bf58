//! Which command opened a connection.

use std::collections::{BTreeMap, HashMap};

use crate::plan::Run;
use crate::sys::proc_net;
use crate::units::Moment;

/// The commands that have started, which are known by their flows' indices in the run.
pub struct Owners<'a> {
    run: &'a Run,
    started: BTreeMap<usize, Life>,
    /// The process group of each socket, by its inode. It is read at most once in a sample.
    groups: Option<HashMap<u64, i32>>,
}

/// When a command ran, and in which process group.
struct Life {
    started: Moment,
    /// It is [`Moment::NEVER`] while the command runs.
    ended: Moment,
    group: Option<i32>,
}

/// The command that opened a connection.
#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub flow: usize,
    /// Whether another command could just as well have opened it.
    pub is_guess: bool,
}

impl<'a> Owners<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self { run, started: BTreeMap::new(), groups: None }
    }

    pub fn handle_started(&mut self, flow: usize, at: Moment) {
        self.started.insert(flow, Life { started: at, ended: Moment::NEVER, group: None });
    }

    pub fn handle_spawned(&mut self, flow: usize, group: i32) {
        self.started.entry(flow).and_modify(|life| life.group = Some(group));
    }

    pub fn handle_ended(&mut self, flow: usize, at: Moment) {
        self.started.entry(flow).and_modify(|life| life.ended = at);
    }

    /// Whether the command of `flow` had ended by the time `at`, and another command that began
    /// after it in the same node was running then.
    pub fn has_successor(&self, flow: usize, at: Moment) -> bool {
        let flows = &self.run.flows;
        let ended = self.started[&flow].ended;
        let follows = |(&other, life): (&usize, &Life)| {
            flows[other].from == flows[flow].from
                && (ended..=at).contains(&life.started)
                && at <= life.ended
        };
        ended < at && self.started.iter().any(follows)
    }

    pub fn begin_sample(&mut self) {
        self.groups = None;
    }

    /// Finds the command in `node` that opened a connection to `peer` at the time `at`. Each rule
    /// below narrows the candidates, and of those left the latest to start wins. `inode` gives the
    /// socket's inode. It is used only to tell several candidates apart, since that takes a search
    /// of `/proc`.
    pub fn find(
        &mut self,
        [node, peer]: [usize; 2],
        at: Moment,
        inode: impl FnOnce() -> Option<u64>,
    ) -> Option<Owner> {
        let flows = &self.run.flows;
        let here = self.started.iter().filter(|&(&flow, _)| flows[flow].from == node);
        let mut candidates: Vec<(usize, &Life)> = here.map(|(&flow, life)| (flow, life)).collect();
        // A command that had ended is not ruled out, because its child can outlive it.
        prefer(&mut candidates, |_, life| (life.started..=life.ended).contains(&at));
        if candidates.len() > 1
            && let Some(inode) = inode()
            && let Some(&group) =
                self.groups.get_or_insert_with(proc_net::process_groups).get(&inode)
        {
            prefer(&mut candidates, |_, life| life.group == Some(group));
        }
        prefer(&mut candidates, |flow, _| [node, peer].contains(&flows[flow].to));
        // A background command that names no other node is taken for a server.
        prefer(&mut candidates, |flow, _| !flows[flow].background || flows[flow].to != node);
        let is_guess = candidates.len() > 1;
        prefer(&mut candidates, |flow, _| !flows[flow].background);
        prefer(&mut candidates, |flow, _| flows[flow].to == peer);
        let &(flow, _) = candidates.iter().max_by_key(|(_, life)| life.started)?;
        Some(Owner { flow, is_guess })
    }
}

/// Keeps the candidates that pass a test, unless none does.
fn prefer(candidates: &mut Vec<(usize, &Life)>, test: impl Fn(usize, &Life) -> bool) {
    if candidates.iter().any(|&(flow, life)| test(flow, life)) {
        candidates.retain(|&(flow, life)| test(flow, life));
    }
}
