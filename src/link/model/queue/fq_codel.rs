//! FQ-CoDel (RFC 8290).

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::codel::{Codel, Times};
use super::{Discipline, Fifo, Frame, Ledger, Waiting};
use crate::link::model::dice::Dice;
use crate::units::Moment;

/// The most packets that one overflow takes from the longest queue (4.1).
const DROP_BATCH: usize = 64;
/// The most flows whose bucket is remembered. Any further flow gets its bucket from its hash.
const MOST_KNOWN_FLOWS: usize = 1 << 16;

#[derive(Debug)]
struct Flow {
    codel: Codel,
    credit_bytes: i64,
    /// The flow is in the list of new flows or in that of old ones.
    active: bool,
}

#[derive(Debug)]
pub struct FqCodel {
    times: Times,
    buckets: u64,
    quantum_bytes: i64,
    salt: u64,
    dice: Dice,
    /// The bucket of each flow that has been seen, by the flow's hash.
    known: HashMap<u64, u64>,
    /// The queue of each bucket. Only those that have been used take memory.
    flows: BTreeMap<u64, Flow>,
    /// The buckets in the RFC's list of new flows.
    new: VecDeque<u64>,
    /// The buckets in the RFC's list of old flows.
    old: VecDeque<u64>,
}

impl FqCodel {
    pub fn new(times: Times, buckets: u32, quantum: u32, salt: u64) -> Self {
        Self {
            times,
            buckets: buckets.max(1).into(),
            quantum_bytes: quantum.max(1).into(),
            salt,
            dice: Dice::new(salt),
            known: HashMap::new(),
            flows: BTreeMap::new(),
            new: VecDeque::new(),
            old: VecDeque::new(),
        }
    }

    /// The bucket of the frame's flow, which is drawn at random when the flow first appears.
    ///
    /// Flows collide as often as with a salted hash. But a hash would make collisions depend on
    /// addresses, and adding an unused link to the topology can change those.
    fn bucket_of(&mut self, frame: &Frame) -> u64 {
        let flow = frame.flow_hash(self.salt);
        if self.known.len() == MOST_KNOWN_FLOWS && !self.known.contains_key(&flow) {
            return flow % self.buckets;
        }
        *self.known.entry(flow).or_insert_with(|| self.dice.up_to(self.buckets - 1))
    }
}

impl Discipline for FqCodel {
    /// Finds the frame's queue, and lists that as new if it was idle (section 4.1).
    fn fifo(&mut self, frame: &Frame) -> &mut Fifo {
        let bucket = self.bucket_of(frame);
        let flow = self.flows.entry(bucket).or_insert_with(|| Flow {
            codel: Codel::new(self.times),
            credit_bytes: 0,
            active: false,
        });
        if !flow.active {
            flow.active = true;
            flow.credit_bytes = self.quantum_bytes;
            self.new.push_back(bucket);
        }
        &mut flow.codel.fifo
    }

    fn admits(&mut self, _: Moment, _: &mut Frame, _: &mut Ledger) -> bool {
        true
    }

    /// Section 4.1: on overflow the longest queue loses half its bytes, from the head.
    fn trim(&mut self, ledger: &mut Ledger) {
        while ledger.exceeds(0, 0) {
            let fifos = self.flows.values_mut().map(|flow| &mut flow.codel.fifo);
            let Some(longest) = fifos.max_by_key(|fifo| fifo.bytes) else { return };
            let half = longest.bytes / 2;
            for _ in 0..DROP_BATCH {
                if longest.bytes > half && longest.pop(ledger).is_some() {
                    ledger.stats.drops += 1;
                }
            }
        }
    }

    /// Serves the queues in turn, the new ones first (section 4.2).
    fn dequeue(&mut self, now: Moment, ledger: &mut Ledger) -> Option<Frame> {
        loop {
            let is_new = !self.new.is_empty();
            let list = if is_new { &mut self.new } else { &mut self.old };
            let bucket = *list.front()?;
            let flow = self.flows.get_mut(&bucket)?;
            if flow.credit_bytes <= 0 {
                flow.credit_bytes += self.quantum_bytes;
            } else if let Some(frame) = flow.codel.dequeue(now, ledger) {
                flow.credit_bytes -= frame.len() as i64;
                return Some(frame);
            } else {
                // An emptied new flow passes through the old list, or it could starve the others.
                flow.active = is_new;
            }
            list.pop_front();
            if flow.active {
                self.old.push_back(bucket);
            }
        }
    }

    fn into_waiting(self: Box<Self>) -> Vec<Waiting> {
        self.flows.into_values().flat_map(|flow| flow.codel.fifo.packets).collect()
    }
}
