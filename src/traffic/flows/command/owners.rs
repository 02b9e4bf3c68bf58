//! Which command opened a connection.

use std::collections::{BTreeMap, HashMap};

use crate::plan::Run;
use crate::sys::proc_net;
use crate::units::Moment;

/// The commands that have started, which are known by their flows' places in the run.
pub struct Owners<'a> {
    run: &'a Run,
    started: BTreeMap<usize, Life>,
    /// The process group of each socket, once that has been needed in this sample.
    groups: Option<HashMap<u64, i32>>,
}

struct Life {
    started: Moment,
    ended: Moment,
    group: Option<i32>,
}

#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub flow: usize,
    /// Whether another command could as well have been the one.
    pub is_guess: bool,
}

impl<'a> Owners<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self { run, started: BTreeMap::new(), groups: None }
    }

    pub fn started(&mut self, flow: usize, at: Moment) {
        self.started.insert(flow, Life { started: at, ended: Moment::NEVER, group: None });
    }

    pub fn spawned(&mut self, flow: usize, group: i32) {
        self.started.entry(flow).and_modify(|life| life.group = Some(group));
    }

    pub fn ended(&mut self, flow: usize, at: Moment) {
        self.started.entry(flow).and_modify(|life| life.ended = at);
    }

    /// Whether a command has ended by this time, and another in its node has begun since and runs.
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

    /// The command in `node` that first sent to `peer` at this time. Only if there are several is
    /// it looked for by the `inode` of its socket, which takes a search of `/proc`.
    pub fn find(
        &mut self,
        [node, peer]: [usize; 2],
        at: Moment,
        inode: impl FnOnce() -> Option<u64>,
    ) -> Option<Owner> {
        let flows = &self.run.flows;
        let here = self.started.iter().filter(|&(&flow, _)| flows[flow].from == node);
        let mut candidates: Vec<(usize, &Life)> = here.map(|(&flow, life)| (flow, life)).collect();
        // A command's child can outlive it.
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
