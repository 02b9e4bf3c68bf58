//! The end of a flow that sends the data, on the kernel's TCP.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};

use socket2::Socket;

use super::algorithms::Algorithms;
use super::sampler::{self, Sampler};
use super::socket::{Connection, Content, SAMPLE, SocketOptions, connect};
use super::start_up::StartUp;
use crate::error::{Context, Error, Result};
use crate::results::Finding;
use crate::sys::lock::lock;
use crate::sys::{clock, tcp_info};
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::ConnectionId;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{REQUEST_BYTES, Transfer, Workload};
use crate::units::{Nanos, nanos};

pub struct Sender<'a> {
    options: SocketOptions,
    /// For the server of requests.
    listener: Option<Socket>,
    algorithms: &'a Algorithms,
    node: usize,
    watched: Mutex<Watched<'a>>,
}

#[derive(Default)]
struct Watched<'a> {
    open: BTreeMap<ConnectionId, Open>,
    /// Of the first connection.
    start_up: Option<StartUp<'a>>,
}

struct Open {
    connection: Arc<Connection>,
    ports: (u16, u16),
    sampler: Sampler,
}

impl<'a> Sender<'a> {
    pub fn open(
        context: &FlowContext<'_>,
        workload: Workload,
        options: SocketOptions,
        algorithms: &'a Algorithms,
    ) -> Result<Self> {
        let listener = (!workload.client_sends()).then(|| options.listen(context)).transpose()?;
        let node = if workload.client_sends() { context.flow.from } else { context.flow.to };
        Ok(Self { options, listener, algorithms, node, watched: Mutex::default() })
    }

    pub fn columns(&self) -> Vec<&'static str> {
        sampler::columns(&self.options.algorithm)
    }

    pub fn run(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        match &self.listener {
            Some(listener) => self.answer(transfer, schedule, listener),
            None => self.upload(transfer, schedule),
        }
    }

    /// The client of a `tcp` flow.
    fn upload(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let connection = self.options.client(&transfer.context)?;
        if !schedule.await_start().or_failed("cannot wait")? {
            return Ok(());
        }
        let (ports, mut id) = ((connection.local_port()?, transfer.context.port), 0);
        let watch = || id = self.watch(transfer, &connection, ports);
        let completed = connect(transfer, schedule, &connection, watch)?
            && self.deliver(transfer, schedule, &connection)?;
        self.release(transfer, schedule, id, completed)
    }

    /// The server of a `request` flow.
    fn answer(
        &self,
        transfer: &Transfer<'_>,
        schedule: &Schedule<'_>,
        listener: &Socket,
    ) -> Result<()> {
        for _ in 0..transfer.workload.connections() {
            let accepted = Connection::accept(listener, schedule).or_failed("cannot accept")?;
            let Some(connection) = accepted.map(Arc::new) else { break };
            let ports = (transfer.context.port, connection.peer_port()?);
            let id = self.watch(transfer, &connection, ports);
            let asked = connection.read(schedule, Some(REQUEST_BYTES), Content::Discard);
            let completed = transfer.tolerate(schedule, asked)?
                && self.deliver(transfer, schedule, &connection)?;
            self.release(transfer, schedule, id, completed)?;
        }
        Ok(())
    }

    fn deliver(
        &self,
        transfer: &Transfer<'_>,
        schedule: &Schedule<'_>,
        connection: &Connection,
    ) -> Result<bool> {
        self.check_negotiated(transfer, connection)?;
        let written = connection.write(schedule, transfer.workload.size());
        let close = || connection.close(schedule, self.listener.as_ref()).map(|()| true);
        Ok(transfer.tolerate(schedule, written)? && transfer.tolerate(schedule, close())?)
    }

    /// Starts sampling a connection.
    fn watch(
        &self,
        transfer: &Transfer<'_>,
        connection: &Arc<Connection>,
        ports: (u16, u16),
    ) -> ConnectionId {
        let Watched { open, start_up } = &mut *lock(&self.watched);
        let id = lock(&transfer.sender).open();
        open.insert(
            id,
            Open { connection: connection.clone(), ports, sampler: Sampler::default() },
        );
        let algorithm = &self.options.algorithm;
        start_up.get_or_insert_with(|| StartUp::new(self.algorithms, algorithm, self.node, ports));
        id
    }

    /// Takes a connection's last sample. One that has not `completed` is reset.
    fn release(
        &self,
        transfer: &Transfer<'_>,
        schedule: &Schedule<'_>,
        id: ConnectionId,
        completed: bool,
    ) -> Result<()> {
        let Watched { open, start_up } = &mut *lock(&self.watched);
        let Some(mut last) = open.remove(&id) else { return Ok(()) };
        self.record(transfer, schedule.origin, (id, &mut last), start_up)?;
        lock(&transfer.sender).close(id);
        if let Some(program) = self.algorithms.program(&self.options.algorithm) {
            program.take(last.ports);
        }
        if !completed || schedule.is_over() {
            last.connection.abandon().or_failed("cannot reset a connection")?;
        }
        Ok(())
    }

    pub fn sample(&self, transfer: &Transfer<'_>, origin: Nanos) -> Result<()> {
        let Watched { open, start_up } = &mut *lock(&self.watched);
        open.iter_mut().try_for_each(|(&id, it)| self.record(transfer, origin, (id, it), start_up))
    }

    fn record(
        &self,
        transfer: &Transfer<'_>,
        origin: Nanos,
        (id, Open { connection, sampler, .. }): (ConnectionId, &mut Open),
        start_up: &mut Option<StartUp<'a>>,
    ) -> Result<()> {
        let mut start_up = start_up.as_mut().filter(|_| id == 1);
        if let Some(start_up) = &mut start_up {
            self.algorithms.program(&self.options.algorithm).map_or(Ok(()), |it| it.poll())?;
            start_up.prepare(nanos(transfer.context.run.sample_interval))?;
        }
        let had_backlog = connection.has_backlog();
        let info = connection.info()?;
        let now = clock::now();
        let fields = tcp_info::cc_fields(&self.options.algorithm);
        let extras = tcp_info::cc_values(connection.socket.as_fd(), fields).or_failed(SAMPLE)?;
        let mut sample = sampler.sample(now, &info, extras);
        sample.starved = had_backlog && info.unacked < info.cwnd && info.notsent_bytes == Some(0);
        lock(&transfer.sender).record(origin, id, sample)?;
        start_up.map_or(Ok(()), |start_up| start_up.observe(now, &info))
    }

    pub fn finish(&self, transfer: &Transfer<'_>) -> Vec<Finding> {
        let Some(start_up) = lock(&self.watched).start_up.take() else { return Vec::new() };
        let (changes, finding) = start_up.finish(&transfer.context);
        changes.into_iter().for_each(|change| lock(&transfer.sender).record_change(change));
        finding.into_iter().collect()
    }

    /// The socket must really have the algorithm and the options that were asked for.
    fn check_negotiated(&self, transfer: &Transfer<'_>, connection: &Connection) -> Result<()> {
        let (used, wanted) =
            (tcp_info::algorithm(connection.socket.as_fd()), &self.options.algorithm);
        let used = used.or_failed(SAMPLE)?;
        if used != *wanted {
            return Err(Error::failed(format!("its socket uses {used}, not {wanted}")));
        }
        let Some((key, wanted)) = sampler::differing_option(transfer.settings, &connection.info()?)
        else {
            return Ok(());
        };
        Err(Error::input(format!("it has `{key}: {wanted}`, but its connection does not")).help(
            "a sysctl or another flow sets this for one of its hosts; give them the same value, \
             or hosts of their own",
        ))
    }
}
