//! The end that receives the data: it takes an upload, or makes requests.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::driver::{Application, Driver};
use crate::error::{Error, Result};
use crate::quic::{Connection, State};
use crate::results::Finding;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::traffic::context::FlowContext;
use crate::traffic::payload;
use crate::traffic::sampling::Received;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{Request, RequestQueue, Transfer, Workload};
use crate::units::Nanos;

/// What all of a flow's connections have received. It is sampled until the last transfer ends.
#[derive(Default)]
pub struct Total(Mutex<(Received, bool)>);

impl Total {
    /// Adds what is new on one connection, and returns the sum.
    fn add_growth(&self, counted: &mut Received, now: Received) -> Received {
        let (total, _) = &mut *lock(&self.0);
        total.add_growth(counted, now);
        *total
    }

    pub fn sample(&self, transfer: &Transfer<'_>, origin: Nanos) -> Result<()> {
        let (received, is_over) = &*lock(&self.0);
        let mut progress = lock(&transfer.progress);
        if *is_over || !progress.has_begun() {
            return Ok(());
        }
        progress.record(clock::now().saturating_sub(origin), *received)
    }
}

pub struct Receiver<'a, 'run> {
    transfer: &'a Transfer<'run>,
    origin: Nanos,
    total: &'a Total,
    /// Of a `request` flow.
    queue: Option<RequestQueue>,
    /// By the numbers of their connections.
    calls: BTreeMap<u32, Call>,
    /// The connection that waits for the next request, with its last call.
    kept: Option<(u32, Call)>,
    /// When connections were last of use. The sender closes each, but its word can be lost.
    spent: BTreeMap<u32, Nanos>,
}

/// A transfer under way.
#[derive(Default)]
struct Call {
    number: u32,
    /// Until it has been written.
    request: Option<Request>,
    is_last: bool,
    is_established: bool,
    /// Where its answer ends in the stream.
    end: u64,
    /// Its connection's part of the total.
    counted: Received,
}

impl<'a, 'run> Receiver<'a, 'run> {
    pub fn new(transfer: &'a Transfer<'run>, schedule: &Schedule<'_>, total: &'a Total) -> Self {
        let FlowContext { run, flow, .. } = transfer.context;
        let (mut calls, mut queue) = (BTreeMap::new(), None);
        match transfer.workload {
            Workload::Upload(supply) => {
                let end = supply.size.unwrap_or(u64::MAX);
                calls.insert(
                    0,
                    Call { end, is_last: true, is_established: true, ..Call::default() },
                );
            }
            Workload::Requests(plan) => {
                queue = Some(RequestQueue::new(plan, run.seed, &flow.name, schedule.start));
            }
        }
        Self {
            transfer,
            origin: schedule.origin,
            total,
            queue,
            calls,
            kept: None,
            spent: BTreeMap::new(),
        }
    }

    pub fn run(mut self, mut driver: Driver<'_>) -> Result<()> {
        while !driver.is_over() && (self.due().is_some() || !self.calls.is_empty()) {
            let (now, open) = (clock::now(), self.calls.len());
            if self.due().is_none_or(|due| due > now) {
                driver.turn(self.due(), &mut self)?;
            } else if let Some((number, request)) =
                self.queue.as_mut().and_then(|it| it.take_due(now, open))
            {
                self.call(&mut driver, number, request)?;
            }
        }
        for call in std::mem::take(&mut self.calls).values() {
            self.end(call, clock::now(), false)?;
        }
        lock(&self.total.0).1 = true;
        self.queue.iter().flat_map(RequestQueue::findings).for_each(|it| self.transfer.note(it));
        // The sender has yet to hear of the last packets.
        while !driver.is_over() && driver.has_open_connection() {
            driver.turn(None, &mut self)?;
        }
        Ok(())
    }

    fn due(&self) -> Option<Nanos> {
        self.queue.as_ref()?.due()
    }

    fn call(&mut self, driver: &mut Driver<'_>, number: u32, request: Request) -> Result<()> {
        let (connection, last) = match self.kept.take() {
            Some(kept) => kept,
            None => (driver.connect()?, Call::default()),
        };
        let (end, is_last) = (last.end.saturating_add(request.size), request.is_last);
        self.calls
            .insert(connection, Call { number, request: Some(request), is_last, end, ..last });
        lock(&self.transfer.progress).begin(number, clock::now(), request.size);
        driver.serve(self)
    }

    fn end(&self, call: &Call, at: Nanos, finished: bool) -> Result<()> {
        self.total.sample(self.transfer, self.origin)?;
        lock(&self.transfer.progress).end(self.origin, call.number, at, finished)
    }
}

impl Application for Receiver<'_, '_> {
    fn attend(&mut self, now: Nanos, number: u32, connection: &mut Connection) -> Result<()> {
        const LINGER: Nanos = 30_000_000_000;
        connection.read(verify)?;
        if self.spent.get(&number).is_some_and(|&since| now > since + LINGER) {
            connection.close(now);
        }
        let state = connection.state().clone();
        let has_ended = matches!(state, State::Closed | State::Broken(_));
        if let State::Broken(error) = &state {
            self.transfer.note(Finding::ConnectionBroke { error: error.clone() });
        }
        if has_ended {
            self.spent.remove(&number);
            self.kept.take_if(|(kept, _)| *kept == number);
        }
        let Some(call) = self.calls.get_mut(&number) else { return Ok(()) };
        if let State::Open(since) = state {
            if !std::mem::replace(&mut call.is_established, true) {
                lock(&self.transfer.progress).established(call.number, since, 0);
            }
            call.request
                .take()
                .map_or(Ok(()), |it| connection.write(it.encode().to_vec().into()))?;
        }
        let (bytes, arrived) = connection.received();
        let has_grown = arrived > call.counted.arrived;
        let total = self.total.add_growth(&mut call.counted, Received { bytes, arrived });
        if has_grown && let Some(ramp) = lock(&self.transfer.progress).ramp() {
            ramp.handle_arrival(now.saturating_sub(self.origin), total.arrived);
        }
        let finished = bytes >= call.end;
        if !finished && !has_ended {
            return Ok(());
        }
        let call = self.calls.remove(&number).unwrap_or_default();
        self.end(&call, now, finished)?;
        if let Some(queue) = self.queue.as_mut().filter(|_| finished) {
            queue.handle_answered(now);
            if call.is_last {
                self.spent.insert(number, now);
            } else {
                self.kept = Some((number, call));
            }
        }
        Ok(())
    }
}

fn verify(offset: u64, bytes: &[u8]) -> Result<()> {
    if bytes == payload::at(offset, bytes.len()) {
        return Ok(());
    }
    Err(Error::failed(format!("QUIC delivered wrong data at byte {offset}")))
}
