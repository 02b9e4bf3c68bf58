//! A path as one link, with the evidence for each of its values.

/// An estimated value.
#[derive(Clone, Debug)]
pub struct Found<T = f64> {
    pub value: T,
    /// Whether `value` is only a lower bound on the true value.
    pub is_bound: bool,
    /// A sentence on what the value rests on.
    pub evidence: String,
}

impl<T> Found<T> {
    pub fn measured(value: T, evidence: impl ToString) -> Self {
        Self { value, is_bound: false, evidence: evidence.to_string() }
    }

    pub fn at_least(value: T, evidence: impl ToString) -> Self {
        Self { value, is_bound: true, evidence: evidence.to_string() }
    }
}

#[derive(Clone, Debug)]
pub struct Path {
    /// The RTT with an empty queue, and without the time that the link takes to send a packet.
    pub rtt: Found,
    /// The link's rate, or its mean if it varies.
    pub rate: Found,
    /// The rate over time, if it varies.
    pub rates: Option<Found<Rates>>,
    pub queue: Found,
    /// The share of packets that were lost to neither a full queue nor a policer.
    pub loss: Found,
    /// The policer, if one was found. Its `is_bound` is about its rate, and not its burst.
    pub policer: Option<Found<Policer>>,
    pub bunching: Option<Found<Bunching>>,
}

/// A rate that varies, in steps of one length.
#[derive(Clone, Debug)]
pub struct Rates {
    /// When the first step begins, on the clock of the file.
    pub start: f64,
    /// The length of each step.
    pub every: f64,
    /// The rate in each step.
    pub steps: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Policer {
    pub rate: f64,
    pub burst: f64,
}

/// ACKs wait for their turn, and then come together.
#[derive(Clone, Copy, Debug)]
pub struct Bunching {
    pub shortest_wait: f64,
    pub longest_wait: f64,
    /// Only the newest ACK of each bunch arrives.
    pub is_thinned: bool,
}

impl Path {
    /// The link's rate at a time on the clock of the file.
    pub fn rate_at(&self, time: f64) -> f64 {
        let Some(Found { value: rates, .. }) = &self.rates else { return self.rate.value };
        let step = ((time - rates.start) / rates.every) as usize;
        rates.steps.get(step).copied().unwrap_or(self.rate.value)
    }
}
