//! The end of a flow that receives the data, on the kernel's TCP.

use std::sync::{Arc, Mutex};

use socket2::Socket;

use super::sampler;
use super::socket::{Connection, Content, SocketOptions, connect};
use crate::error::{Context, Result};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::Received;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{REQUEST_BYTES, Transfer, Workload};
use crate::units::Nanos;

pub struct Receiver {
    options: SocketOptions,
    /// For the server of an upload.
    listener: Option<Socket>,
    content: Content,
    watched: Mutex<Watched>,
}

#[derive(Default)]
struct Watched {
    open: Option<Arc<Connection>>,
    /// By the connections that are over.
    past: Received,
}

impl Receiver {
    pub fn open(
        context: &FlowContext<'_>,
        workload: Workload,
        options: SocketOptions,
        content: Content,
    ) -> Result<Self> {
        let listener = workload.client_sends().then(|| options.listen(context)).transpose()?;
        Ok(Self { options, listener, content, watched: Mutex::default() })
    }

    pub fn run(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let Some(listener) = &self.listener else { return self.ask(transfer, schedule) };
        match Connection::accept(listener, schedule).or_failed("cannot accept")? {
            Some(connection) => self.take(transfer, schedule, &Arc::new(connection)).map(drop),
            None => self.release(transfer, schedule.origin, None),
        }
    }

    /// The client of a `request` flow.
    fn ask(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        for _ in 0..transfer.workload.connections() {
            let connection = self.options.client(&transfer.context)?;
            if !schedule.await_start().or_failed("cannot wait")? {
                break;
            }
            let asked = connect(transfer, schedule, &connection, || ())?
                && transfer.tolerate(schedule, connection.write(schedule, Some(REQUEST_BYTES)))?;
            if !asked {
                return self.release(transfer, schedule.origin, None);
            }
            if !self.take(transfer, schedule, &connection)? {
                break;
            }
        }
        Ok(())
    }

    /// Receives one connection's data, and says whether all of it came.
    fn take(
        &self,
        transfer: &Transfer<'_>,
        schedule: &Schedule<'_>,
        connection: &Arc<Connection>,
    ) -> Result<bool> {
        lock(&self.watched).open = Some(connection.clone());
        let read = connection.read(schedule, transfer.workload.size(), self.content);
        let now = clock::now();
        let completed = transfer.tolerate(schedule, read)?;
        self.release(transfer, schedule.origin, completed.then_some(now))?;
        Ok(completed)
    }

    /// Ends a connection's timing: at `completed`, or else now.
    fn release(
        &self,
        transfer: &Transfer<'_>,
        origin: Nanos,
        completed: Option<Nanos>,
    ) -> Result<()> {
        let watched = &mut *lock(&self.watched);
        let (now, received) = watched.record(transfer, origin)?;
        *watched = Watched { open: None, past: received };
        lock(&transfer.progress).end(completed.unwrap_or(now), completed.is_some());
        Ok(())
    }

    pub fn sample(&self, transfer: &Transfer<'_>, origin: Nanos) -> Result<()> {
        let watched = lock(&self.watched);
        if lock(&transfer.progress).is_under_way() {
            watched.record(transfer, origin)?;
        }
        Ok(())
    }
}

impl Watched {
    /// The clock is read after the counters, so that they never run ahead of it.
    fn record(&self, transfer: &Transfer<'_>, origin: Nanos) -> Result<(Nanos, Received)> {
        let mut received = self.past;
        if let Some(connection) = &self.open {
            let size = transfer.workload.size().unwrap_or(u64::MAX);
            let mss = transfer.context.flow.mss().into();
            received += sampler::received(&connection.info()?, size, mss);
        }
        let now = clock::now();
        lock(&transfer.progress).record(now.saturating_sub(origin), received)?;
        Ok((now, received))
    }
}
