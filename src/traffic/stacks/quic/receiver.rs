//! The end that receives the data: it takes an upload, or makes requests.
//!
//! A [`Call`] is one transfer under way: a request, or the upload. Requests and connections are
//! numbered separately, since a connection that is kept alive carries several requests.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::driver::{Application, Driver};
use crate::error::{Error, Result};
use crate::quic::{QuicConnection, State};
use crate::results::Finding;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::traffic::context::FlowContext;
use crate::traffic::payload;
use crate::traffic::sampling::Received;
use crate::traffic::schedule::{Schedule, on_run_clock};
use crate::traffic::transfer::{
    DueRequest, FlowRequest, LiveTransfer, RequestQueue, Requester, Workload,
};
use crate::units::{Moment, Span};

/// What all of a flow's connections have received. It is sampled until the last transfer ends.
#[derive(Default)]
pub struct Total(Mutex<TotalState>);

#[derive(Default)]
struct TotalState {
    received: Received,
    is_over: bool,
}

impl Total {
    /// Adds what is new on one connection, and returns the sum.
    fn add_growth(&self, counted: &mut Received, now: Received) -> Received {
        let TotalState { received: total, .. } = &mut *lock(&self.0);
        total.add_growth(counted, now);
        *total
    }

    pub fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        let TotalState { received, is_over } = &*lock(&self.0);
        let mut progress = lock(&transfer.progress);
        if *is_over || !progress.has_begun() {
            return Ok(());
        }
        progress.record(on_run_clock(origin, clock::now()), *received)
    }
}

pub struct QuicReceiver<'a, 'run> {
    transfer: &'a LiveTransfer<'run>,
    origin: Moment,
    total: &'a Total,
    /// The maker of requests, which only a `request` flow has. Between two requests it keeps a
    /// connection's number and that connection's last call.
    requester: Option<Requester<(u32, Call)>>,
    /// The transfers under way, by the numbers of their connections.
    calls: BTreeMap<u32, Call>,
    /// When each connection's last answer came. The sender closes the connection then, but that
    /// packet can be lost, so the receiver closes it too after a while.
    finished_at: BTreeMap<u32, Moment>,
}

/// A transfer under way.
#[derive(Default)]
struct Call {
    /// The request's number.
    number: u32,
    /// The request that was made. An upload has none.
    request: Option<FlowRequest>,
    /// Whether the request has been written to the connection.
    is_written: bool,
    is_established: bool,
    /// Where its answer ends in the stream.
    end: u64,
    /// Its connection's part of the total.
    counted: Received,
}

impl<'a, 'run> QuicReceiver<'a, 'run> {
    pub fn new(
        transfer: &'a LiveTransfer<'run>,
        schedule: &Schedule<'_>,
        total: &'a Total,
    ) -> Self {
        let FlowContext { run, flow, .. } = transfer.context;
        let mut calls = BTreeMap::new();
        let mut requester = None;
        match transfer.workload {
            Workload::Upload(supply) => {
                let end = supply.size.unwrap_or(u64::MAX);
                calls.insert(0, Call { end, is_established: true, ..Call::default() });
            }
            Workload::Requests(plan) => {
                let queue = RequestQueue::new(plan, run.seed, &flow.name, schedule.start);
                requester = Some(Requester::new(queue));
            }
        }
        Self {
            transfer,
            origin: schedule.origin,
            total,
            requester,
            calls,
            finished_at: BTreeMap::new(),
        }
    }

    pub fn run(mut self, mut driver: Driver<'_>) -> Result<()> {
        while !driver.is_over() && (self.due().is_some() || !self.calls.is_empty()) {
            let now = clock::now();
            if self.due().is_none_or(|due| due > now) {
                driver.turn(self.due(), &mut self)?;
            } else if let Some(due) = self.requester.as_mut().and_then(|it| it.poll_request(now)) {
                self.call(&mut driver, due)?;
            }
        }
        for call in std::mem::take(&mut self.calls).values() {
            self.end(call, clock::now(), false)?;
        }
        lock(&self.total.0).is_over = true;
        for finding in self.requester.iter().flat_map(Requester::findings) {
            self.transfer.note(finding);
        }
        // Keep the connections running, because the sender still needs the ACKs of the last
        // packets.
        while !driver.is_over() && driver.has_open_connection() {
            driver.turn(None, &mut self)?;
        }
        Ok(())
    }

    fn due(&self) -> Option<Moment> {
        self.requester.as_ref()?.due()
    }

    fn call(&mut self, driver: &mut Driver<'_>, due: DueRequest<(u32, Call)>) -> Result<()> {
        let DueRequest { number, request, kept } = due;
        let (connection, last) = match kept {
            Some(kept) => kept,
            None => (driver.connect()?, Call::default()),
        };
        let end = last.end.saturating_add(request.size);
        let call = Call { number, request: Some(request), is_written: false, end, ..last };
        self.calls.insert(connection, call);
        lock(&self.transfer.progress).begin(number, clock::now(), request.size);
        driver.serve(self)
    }

    fn end(&self, call: &Call, at: Moment, finished: bool) -> Result<()> {
        self.total.sample(self.transfer, self.origin)?;
        lock(&self.transfer.progress).end(self.origin, call.number, at, finished)
    }
}

impl Application for QuicReceiver<'_, '_> {
    fn advance(&mut self, now: Moment, number: u32, connection: &mut QuicConnection) -> Result<()> {
        const LINGER: Span = Span::from_secs(30);
        connection.read(verify)?;
        if self.finished_at.get(&number).is_some_and(|&since| now > since + LINGER) {
            connection.close(now);
        }
        let state = connection.state().clone();
        let has_ended = matches!(state, State::Closed | State::Broken(_));
        if let State::Broken(error) = &state {
            self.transfer.note(Finding::ConnectionBroke { error: error.clone() });
        }
        if has_ended {
            self.finished_at.remove(&number);
            if let Some(requester) = &mut self.requester {
                requester.handle_closed(|(kept, _)| *kept == number);
            }
        }
        let Some(call) = self.calls.get_mut(&number) else { return Ok(()) };
        if let State::Open(since) = state {
            if !call.is_established {
                call.is_established = true;
                lock(&self.transfer.progress).established(call.number, since, 0);
            }
            if let Some(request) = call.request
                && !call.is_written
            {
                connection.write(request.encode().to_vec().into())?;
                call.is_written = true;
            }
        }
        let (bytes, arrived) = connection.received();
        let has_grown = arrived > call.counted.arrived;
        let total = self.total.add_growth(&mut call.counted, Received { bytes, arrived });
        if has_grown && let Some(ramp) = lock(&self.transfer.progress).ramp() {
            ramp.handle_arrival(on_run_clock(self.origin, now), total.arrived);
        }
        let finished = bytes >= call.end;
        if !finished && !has_ended {
            return Ok(());
        }
        let call = self.calls.remove(&number).unwrap_or_default();
        self.end(&call, now, finished)?;
        let (Some(requester), Some(request)) = (&mut self.requester, call.request) else {
            return Ok(());
        };
        if !finished {
            requester.handle_failed();
            return Ok(());
        }
        if request.is_last {
            self.finished_at.insert(number, now);
        }
        requester.handle_answered(now, request, (number, call));
        Ok(())
    }
}

fn verify(offset: u64, bytes: &[u8]) -> Result<()> {
    if bytes == payload::at(offset, bytes.len()) {
        return Ok(());
    }
    Err(Error::failed(format!("QUIC delivered wrong data at byte {offset}")))
}
