//! The end of a flow that receives the data, on the kernel's TCP.
//!
//! It is the server of an upload, or the client that makes requests. A [`Call`] is a request under
//! way, and an upload counts as request 0. The sampler's thread reads the counters of every socket
//! between [`KernelReceiver::watch`] and [`KernelReceiver::release`]. The receiver's own thread
//! also polls them for the *ramp*, which finds when the flow first filled its path.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};

use nix::poll::PollFlags;
use socket2::Socket;

use super::sampler;
use super::socket::{CANNOT_SAMPLE, KernelConnection, SocketOptions};
use super::stream::{ContentCheck, StreamReader};
use crate::error::{Context, Result};
use crate::plan::Requests;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::context::FlowContext;
use crate::traffic::payload;
use crate::traffic::sampling::Received;
use crate::traffic::schedule::{Schedule, on_run_clock};
use crate::traffic::transfer::{
    DueRequest, FlowRequest, LiveTransfer, RequestQueue, Requester, Workload,
};
use crate::units::Moment;

pub struct KernelReceiver {
    options: SocketOptions,
    /// The listening socket, which only the server of an upload has.
    listener: Option<Socket>,
    content: ContentCheck,
    watched: Mutex<SampledReceivers>,
}

#[derive(Default)]
struct SampledReceivers {
    /// The open connections, by the number of the request that each is answering.
    open: BTreeMap<u32, ReceivingSocket>,
    total: Received,
    /// The sum of [`ReceivingSocket::answered`] over the requests that have ended.
    answered: u64,
    is_over: bool,
}

/// A connection whose counters are being sampled.
struct ReceivingSocket {
    connection: Arc<KernelConnection>,
    /// The length that the connection's stream will have once this request has been answered.
    size: u64,
    /// The connection's part of the flow's total.
    counted: Received,
    /// What the connection had received before this request.
    earlier: Received,
}

impl ReceivingSocket {
    /// The bytes of this request's answer that have arrived, in any order. Data that is out of
    /// order is known only as a number of segments. A short answer does not fill its segment, so
    /// that estimate is capped at the answer's size.
    fn answered(&self, now: Received) -> u64 {
        let in_order = now.bytes.saturating_sub(self.earlier.bytes);
        let in_segments = now.arrived.saturating_sub(self.earlier.arrived);
        in_segments.min(self.size.saturating_sub(self.earlier.bytes)).max(in_order)
    }
}

/// A request under way.
struct Call {
    number: u32,
    request: FlowRequest,
    connection: Arc<KernelConnection>,
    /// The reader of the answer, which is `None` until the handshake is over.
    reader: Option<StreamReader>,
    /// What earlier requests on its connection have added to the total.
    counted: Received,
}

impl KernelReceiver {
    pub fn open(
        context: &FlowContext<'_>,
        workload: Workload,
        options: SocketOptions,
        content: ContentCheck,
    ) -> Result<Self> {
        let listener = if workload.client_sends() { Some(options.listen(context)?) } else { None };
        Ok(Self { options, listener, content, watched: Mutex::default() })
    }

    pub fn run(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let result = match (transfer.workload, &self.listener) {
            (Workload::Upload(supply), Some(listener)) => {
                self.receive_upload(transfer, schedule, listener, supply.size.unwrap_or(u64::MAX))
            }
            (Workload::Requests(plan), _) => self.make_requests(transfer, schedule, plan),
            (Workload::Upload(_), None) => unreachable!("the server of an upload listens"),
        };
        lock(&self.watched).is_over = true;
        result
    }

    /// The server of a `tcp` flow.
    fn receive_upload(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        listener: &Socket,
        size: u64,
    ) -> Result<()> {
        let Some(connection) = await_client(schedule, listener).or_failed("cannot accept")? else {
            self.release(transfer, schedule.origin, 0, None)?;
            return Ok(());
        };
        self.watch(0, &connection, size, Received::default());
        let read = self.read_upload(transfer, schedule, &connection, size);
        let now = clock::now();
        let finished = transfer.tolerate(schedule, read)?.then_some(now);
        self.release(transfer, schedule.origin, 0, finished)?;
        Ok(())
    }

    /// Reads `size` bytes, and says whether they all came before the flow was over.
    fn read_upload(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        connection: &KernelConnection,
        size: u64,
    ) -> io::Result<bool> {
        let mut reader = StreamReader::new(connection, self.content)?;
        let mut buffer = payload::buffer();
        reader.expect(connection, size)?;
        let readable = [(connection.socket.as_fd(), PollFlags::POLLIN)];
        while !schedule.is_over() {
            let deadline = self.poll_for_ramp(transfer, schedule)?;
            let is_readable = schedule.wait_until(&readable, deadline)?.is_some();
            if is_readable && reader.read(connection, &mut buffer)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The client of a `request` flow.
    fn make_requests(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        plan: &Requests,
    ) -> Result<()> {
        let FlowContext { run, flow, .. } = transfer.context;
        transfer.context.join(flow.from)?;
        let queue = RequestQueue::new(plan, run.seed, &flow.name, schedule.start);
        let mut requester = Requester::new(queue);
        let mut calls: Vec<Call> = Vec::new();
        let mut buffer = payload::buffer();
        while !schedule.is_over() && !requester.is_done() {
            if requester.due().is_some_and(|due| due <= clock::now()) {
                if let Some(due) = requester.poll_request(clock::now()) {
                    match self.call(transfer, schedule, due)? {
                        Some(call) => calls.push(call),
                        None => requester.handle_failed(),
                    }
                }
                continue;
            }
            let fds =
                Vec::from_iter(calls.iter().map(|it| (it.connection.socket.as_fd(), it.events())));
            let next_poll = self.poll_for_ramp(transfer, schedule).or_failed(CANNOT_SAMPLE)?;
            let deadline = requester.due().map_or(next_poll, |due| due.min(next_poll));
            let ready = schedule.wait_for_all(&fds, deadline).or_failed("cannot wait")?;
            // Backwards, so that removing a call moves none that is still to be handled.
            for index in ready.into_iter().rev() {
                let step = self.advance(transfer, &mut calls[index], &mut buffer)?;
                if matches!(step, Ok(false)) {
                    continue;
                }
                let now = clock::now();
                let mut call = calls.swap_remove(index);
                let finished = transfer.tolerate(schedule, step)?.then_some(now);
                call.counted = self.release(transfer, schedule.origin, call.number, finished)?;
                if finished.is_some() {
                    requester.handle_answered(now, call.request, call);
                } else {
                    requester.handle_failed();
                }
            }
        }
        for call in calls {
            self.release(transfer, schedule.origin, call.number, None)?;
        }
        for finding in requester.findings() {
            transfer.note(finding);
        }
        Ok(())
    }

    /// Makes a request, on a kept connection or a new one. `None` if it failed at once.
    fn call(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        DueRequest { number, request, kept }: DueRequest<Call>,
    ) -> Result<Option<Call>> {
        let (connection, reader, counted) = match kept {
            Some(Call { connection, reader, counted, .. }) => (connection, reader, counted),
            None => (self.options.client(&transfer.context)?, None, Received::default()),
        };
        let mut call = Call { number, request, connection, reader, counted };
        lock(&transfer.progress).begin(number, clock::now(), request.size);
        let sent = match call.reader {
            Some(_) => self.send_request(&mut call),
            None => call.connection.send_syn(transfer.context.server_address()),
        };
        if transfer.tolerate(schedule, sent.map(|()| true))? {
            return Ok(Some(call));
        }
        self.release(transfer, schedule.origin, number, None)?;
        Ok(None)
    }

    /// Goes on with a call whose socket is ready. The inner result says whether the whole answer
    /// has come, or how the connection failed.
    fn advance(
        &self,
        transfer: &LiveTransfer<'_>,
        call: &mut Call,
        buffer: &mut [u8],
    ) -> Result<io::Result<bool>> {
        if let Some(reader) = &mut call.reader {
            return Ok(reader.read(&call.connection, buffer));
        }
        if let Err(error) = call.connection.check_connected() {
            return Ok(Err(error));
        }
        call.connection.report_established(transfer, call.number)?;
        Ok(self.send_request(call).map(|()| false))
    }

    fn send_request(&self, call: &mut Call) -> io::Result<()> {
        let Call { number, request, connection, reader, counted } = call;
        connection.socket.send_with_flags(&request.encode(), libc::MSG_NOSIGNAL)?;
        let reader = match reader {
            Some(reader) => reader,
            None => reader.insert(StreamReader::new(connection, self.content)?),
        };
        self.watch(*number, connection, reader.expect(connection, request.size)?, *counted);
        Ok(())
    }

    /// Starts sampling a connection for one request.
    fn watch(
        &self,
        request: u32,
        connection: &Arc<KernelConnection>,
        size: u64,
        counted: Received,
    ) {
        let open =
            ReceivingSocket { connection: connection.clone(), size, counted, earlier: counted };
        lock(&self.watched).open.insert(request, open);
    }

    /// Tells the flow's ramp what has arrived, if it wants to know. Returns the time until which
    /// the receiver may then sleep.
    fn poll_for_ramp(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
    ) -> io::Result<Moment> {
        let now = || on_run_clock(schedule.origin, clock::now());
        let watched = lock(&self.watched);
        let mut progress = lock(&transfer.progress);
        let ramp = match progress.ramp() {
            Some(ramp) if !watched.open.is_empty() => ramp,
            _ => return Ok(schedule.end),
        };
        if ramp.wants_poll(now()) {
            let mss = transfer.context.flow.mss().into();
            let mut arrived = watched.answered;
            for open in watched.open.values() {
                let info = TcpInfo::of(open.connection.socket.as_fd())?;
                arrived += open.answered(sampler::received(&info, open.size, mss));
            }
            ramp.handle_poll(now(), arrived, watched.open.len());
        }
        let next_poll = ramp.next_poll().map(|t| schedule.origin + t.since_origin());
        Ok(next_poll.map_or(schedule.end, |at| schedule.end.min(at)))
    }

    /// Takes a request's last sample, and ends its timing: when it `finished`, or else now. Returns
    /// what its connection has received.
    fn release(
        &self,
        transfer: &LiveTransfer<'_>,
        origin: Moment,
        request: u32,
        finished: Option<Moment>,
    ) -> Result<Received> {
        let SampledReceivers { open, total, answered, .. } = &mut *lock(&self.watched);
        let mut last = open.remove(&request);
        let now = record(transfer, origin, last.iter_mut(), total)?;
        *answered += last.as_ref().map_or(0, |last| last.answered(last.counted));
        if open.is_empty()
            && let Some(ramp) = lock(&transfer.progress).ramp()
        {
            ramp.handle_reading(on_run_clock(origin, now), *answered);
        }
        lock(&transfer.progress).end(
            origin,
            request,
            finished.unwrap_or(now),
            finished.is_some(),
        )?;
        Ok(last.map(|open| open.counted).unwrap_or_default())
    }

    pub fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        let SampledReceivers { open, total, is_over, .. } = &mut *lock(&self.watched);
        if !*is_over && lock(&transfer.progress).has_begun() {
            record(transfer, origin, open.values_mut(), total)?;
        }
        Ok(())
    }
}

impl Call {
    fn events(&self) -> PollFlags {
        if self.reader.is_some() { PollFlags::POLLIN } else { PollFlags::POLLOUT }
    }
}

/// Accepts the listener's next client, unless the flow is over first.
fn await_client(
    schedule: &Schedule<'_>,
    listener: &Socket,
) -> io::Result<Option<Arc<KernelConnection>>> {
    if schedule.wait(&[(listener.as_fd(), PollFlags::POLLIN)])?.is_none() {
        return Ok(None);
    }
    Ok(KernelConnection::accept(listener)?.map(|(connection, _port)| connection))
}

/// Adds what is new on some connections to `total`, records that, and returns the time. The clock
/// is read after the counters, so that they never run ahead of it.
fn record<'a>(
    transfer: &LiveTransfer<'_>,
    origin: Moment,
    connections: impl Iterator<Item = &'a mut ReceivingSocket>,
    total: &mut Received,
) -> Result<Moment> {
    let mss = transfer.context.flow.mss().into();
    for ReceivingSocket { connection, size, counted, .. } in connections {
        total.add_growth(counted, sampler::received(&connection.info()?, *size, mss));
    }
    let now = clock::now();
    lock(&transfer.progress).record(on_run_clock(origin, now), *total)?;
    Ok(now)
}
