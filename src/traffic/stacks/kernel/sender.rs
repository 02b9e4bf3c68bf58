//! The end of a flow that sends the data, on the kernel's TCP.
//!
//! It is the client of an upload, or the server that answers requests. The sampler's thread reads
//! every socket between [`KernelSender::watch`] and [`KernelSender::release`]. Only the first
//! connection's start-up is followed.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};

use nix::poll::PollFlags;
use socket2::Socket;

use super::algorithms::{Algorithms, Ports};
use super::sampler::{self, Sampler};
use super::socket::{CANNOT_SAMPLE, KernelConnection, SocketOptions};
use super::start_up::StartUp;
use super::stream::{Writer, count_read};
use crate::congestion::Traits;
use crate::error::{Context, Error, Result};
use crate::plan::{Requests, Timing};
use crate::results::Finding;
use crate::sys::lock::lock;
use crate::sys::{clock, sysctl, tcp_info};
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{ConnectionId, Hold};
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{LiveTransfer, REQUEST_BYTES, Responder, Supply, Workload};
use crate::units::{Moment, Span};

pub struct KernelSender<'a> {
    options: SocketOptions,
    /// The listening socket, which only the server of requests has.
    listener: Option<Socket>,
    algorithms: &'a Algorithms,
    node: usize,
    watched: Mutex<SampledSenders<'a>>,
}

#[derive(Default)]
struct SampledSenders<'a> {
    open: BTreeMap<ConnectionId, SendingSocket>,
    /// The start-up of the first connection.
    start_up: Option<StartUp<'a>>,
}

/// A connection that is being sampled.
struct SendingSocket {
    connection: Arc<KernelConnection>,
    ports: Ports,
    sampler: Sampler,
}

/// A connection of the server of requests.
struct Client {
    id: ConnectionId,
    connection: Arc<KernelConnection>,
    responder: Responder,
    writer: Writer,
}

impl Client {
    fn events(&self) -> PollFlags {
        if self.writer.is_done() { PollFlags::POLLIN } else { PollFlags::POLLOUT }
    }

    /// Goes on with a socket that is ready. Says whether the client has closed it after its last
    /// answer.
    fn advance(&mut self, schedule: &Schedule<'_>) -> io::Result<bool> {
        if self.writer.is_done() {
            if self.responder.is_complete() {
                return Ok(true);
            }
            let mut bytes = [0; REQUEST_BYTES];
            let count = count_read((&self.connection.socket).read(&mut bytes))?;
            self.responder.handle_received(&bytes[..count]);
            self.writer.extend(self.responder.ready_bytes());
        }
        if self.writer.write(&self.connection, schedule)? && self.responder.is_complete() {
            self.connection.socket.shutdown(Shutdown::Write)?;
        }
        Ok(false)
    }
}

/// Refuses a flow that idles between requests with an algorithm that [steers](Traits::steers).
/// Linux does not restart such an algorithm's window after idleness, which would flatter it.
fn check_idle_restart(context: &FlowContext<'_>, workload: Workload, node: usize) -> Result<()> {
    const SYSCTL: &str = "net.ipv4.tcp_slow_start_after_idle";
    let idles = matches!(
        workload,
        Workload::Requests(Requests { timing: Timing::InTurn { keep_alive: true, gap }, .. })
            if !gap.is_zero()
    );
    let choice = context.flow.tcp().and_then(|tcp| tcp.slow_start.as_ref());
    let Some(choice) = choice.filter(|it| idles && Traits::of(&it.name).steers) else {
        return Ok(());
    };
    if context.lab.inside(node, "read a sysctl", || sysctl::read(SYSCTL))? == "0" {
        return Ok(());
    }
    Err(Error::input(format!("Linux cannot restart `{}` after a `gap`", choice.name))
        .help(format!("use `stack: userspace`, or add `sysctls: {{{SYSCTL}: 0}}` to the variant")))
}

/// Writes an upload as `supply` has it ready, and waits for the receiver to close the connection.
/// Says whether that happened before the flow was over.
fn write_upload(
    connection: &KernelConnection,
    schedule: &Schedule<'_>,
    supply: Supply,
) -> io::Result<bool> {
    let began = clock::now();
    let mut responder = Responder::default();
    let mut writer = Writer::default();
    loop {
        responder.handle_time(supply, began, clock::now());
        writer.extend(responder.ready_bytes());
        while !writer.write(connection, schedule)? {
            if !await_ready(connection, schedule, PollFlags::POLLOUT)? {
                return Ok(false);
            }
        }
        let Some(next_write) = responder.next_write() else {
            connection.socket.shutdown(Shutdown::Write)?;
            return await_ready(connection, schedule, PollFlags::POLLIN);
        };
        schedule.wait_until(&[], schedule.end.min(next_write))?;
        if schedule.is_over() {
            return Ok(false);
        }
    }
}

/// Waits for `events` on the connection, and says whether they came before the flow was over.
fn await_ready(
    connection: &KernelConnection,
    schedule: &Schedule<'_>,
    events: PollFlags,
) -> io::Result<bool> {
    Ok(schedule.wait(&[(connection.socket.as_fd(), events)])?.is_some())
}

impl<'a> KernelSender<'a> {
    pub fn open(
        context: &FlowContext<'_>,
        workload: Workload,
        options: SocketOptions,
        algorithms: &'a Algorithms,
    ) -> Result<Self> {
        let listener = if workload.client_sends() { None } else { Some(options.listen(context)?) };
        let node = if workload.client_sends() { context.flow.from } else { context.flow.to };
        check_idle_restart(context, workload, node)?;
        Ok(Self { options, listener, algorithms, node, watched: Mutex::default() })
    }

    pub fn columns(&self) -> Vec<&'static str> {
        sampler::columns(&self.options.algorithm)
    }

    pub fn run(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        match (transfer.workload, &self.listener) {
            (Workload::Upload(supply), _) => self.upload(transfer, schedule, supply),
            (Workload::Requests(_), Some(listener)) => self.serve(transfer, schedule, listener),
            (Workload::Requests(_), None) => unreachable!("the server of requests listens"),
        }
    }

    /// The client of a `tcp` flow.
    fn upload(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        supply: Supply,
    ) -> Result<()> {
        let context = &transfer.context;
        context.join(context.flow.from)?;
        let connection = self.options.client(context)?;
        if !schedule.await_start().or_failed("cannot wait")? {
            return Ok(());
        }
        let ports = (connection.local_port()?, context.port);
        lock(&transfer.progress).begin(0, clock::now(), supply.size.unwrap_or(u64::MAX));
        let sent = connection.send_syn(context.server_address());
        let id = self.watch(transfer, &connection, ports);
        let answered = sent.and_then(|()| await_ready(&connection, schedule, PollFlags::POLLOUT));
        let connected = answered.and_then(|it| connection.check_connected().map(|()| it));
        if !transfer.tolerate(schedule, connected)? {
            return self.release(transfer, schedule, id, false);
        }
        connection.report_established(transfer, 0)?;
        self.check_negotiated(transfer, &connection)?;

        let completed = transfer.tolerate(schedule, write_upload(&connection, schedule, supply))?;
        self.release(transfer, schedule, id, completed)
    }

    /// The server of a `request` flow.
    fn serve(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        listener: &Socket,
    ) -> Result<()> {
        let mut clients = Vec::<Client>::new();
        let mut accepted = 0;
        let expects_more =
            |accepted| transfer.workload.connections().is_none_or(|all| accepted < all);
        while !schedule.is_over() && (expects_more(accepted) || !clients.is_empty()) {
            let fds = clients.iter().map(|it| (it.connection.socket.as_fd(), it.events()));
            let fds = Vec::from_iter(fds.chain([(listener.as_fd(), PollFlags::POLLIN)]));
            let mut ready = schedule.wait_for_all(&fds, schedule.end).or_failed("cannot wait")?;
            // The listener is the last of `fds`. The clients are handled backwards, so that
            // removing one moves none that is still to be handled.
            let has_client = ready.pop_if(|last| *last == clients.len()).is_some();
            for index in ready.into_iter().rev() {
                let step = clients[index].advance(schedule);
                if !matches!(step, Ok(false)) {
                    let completed = transfer.tolerate(schedule, step)?;
                    self.release(transfer, schedule, clients.swap_remove(index).id, completed)?;
                }
            }
            let new = if has_client { KernelConnection::accept(listener) } else { Ok(None) };
            let Some((connection, port)) = new.or_failed("cannot accept")? else { continue };
            // If requests are made in turn, a new connection shows that the client has all of the
            // earlier answer, though its FIN may have been lost.
            if !transfer.workload.overlaps() {
                for earlier in clients.drain(..) {
                    self.release(transfer, schedule, earlier.id, true)?;
                }
            }
            self.check_negotiated(transfer, &connection)?;
            let id = self.watch(transfer, &connection, (transfer.context.port, port));
            clients.push(Client {
                id,
                connection,
                responder: Responder::default(),
                writer: Writer::default(),
            });
            accepted += 1;
        }
        for client in &clients {
            self.release(transfer, schedule, client.id, false)?;
        }
        Ok(())
    }

    /// Starts sampling a connection.
    fn watch(
        &self,
        transfer: &LiveTransfer<'_>,
        connection: &Arc<KernelConnection>,
        ports: Ports,
    ) -> ConnectionId {
        let SampledSenders { open, start_up } = &mut *lock(&self.watched);
        let id = lock(&transfer.sender).open();
        open.insert(
            id,
            SendingSocket { connection: connection.clone(), ports, sampler: Sampler::default() },
        );
        let algorithm = &self.options.algorithm;
        start_up.get_or_insert_with(|| StartUp::new(self.algorithms, algorithm, self.node, ports));
        id
    }

    /// Takes a connection's last sample. A connection that has not `completed` is reset.
    fn release(
        &self,
        transfer: &LiveTransfer<'_>,
        schedule: &Schedule<'_>,
        id: ConnectionId,
        completed: bool,
    ) -> Result<()> {
        let SampledSenders { open, start_up } = &mut *lock(&self.watched);
        let Some(mut last) = open.remove(&id) else { return Ok(()) };
        self.record(transfer, schedule.origin, (id, &mut last), start_up)?;
        lock(&transfer.sender).close(id);
        if let Some(program) = self.algorithms.program(&self.options.algorithm) {
            program.poll()?;
            // Discards the connection's remaining events.
            program.take(last.ports);
        }
        if !completed || schedule.is_over() {
            last.connection.abandon().or_failed("cannot reset a connection")?;
        }
        Ok(())
    }

    pub fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        let SampledSenders { open, start_up } = &mut *lock(&self.watched);
        for (&id, sampled) in open {
            self.record(transfer, origin, (id, sampled), start_up)?;
        }
        Ok(())
    }

    fn record(
        &self,
        transfer: &LiveTransfer<'_>,
        origin: Moment,
        (id, SendingSocket { connection, sampler, .. }): (ConnectionId, &mut SendingSocket),
        start_up: &mut Option<StartUp<'a>>,
    ) -> Result<()> {
        // Only the start-up of the first connection, which has the ID 1, is followed.
        let mut start_up = if id == 1 { start_up.as_mut() } else { None };
        if let Some(start_up) = &mut start_up {
            if let Some(program) = self.algorithms.program(&self.options.algorithm) {
                program.poll()?;
            }
            start_up.prepare(Span::from(transfer.context.run.sample_interval))?;
        }
        let had_backlog = connection.has_backlog();
        let info = connection.info()?;
        let now = clock::now();
        let fields = tcp_info::cc_fields(&self.options.algorithm);
        let extras =
            tcp_info::cc_values(connection.socket.as_fd(), fields).or_failed(CANNOT_SAMPLE)?;
        let mut sample = sampler.sample(now, &info, extras);
        // The window has room and the socket has nothing to send, though the application has data.
        // Either the send buffer is full, or the writer is late.
        if had_backlog && info.unacked < info.cwnd && info.notsent_bytes == Some(0) {
            // A writer that was only late may have supplied the socket since it was sampled.
            sample.send_buffer_full = !connection.takes_data().or_failed(CANNOT_SAMPLE)?
                && connection.info()?.notsent_bytes == Some(0);
            sample.starved = !sample.send_buffer_full;
            if sample.send_buffer_full && sample.hold == Some(Hold::NoData) {
                sample.hold = Some(Hold::SendBuffer);
            }
        }
        lock(&transfer.sender).record(origin, id, sample)?;
        if let Some(start_up) = start_up {
            start_up.observe(now, &info)?;
        }
        Ok(())
    }

    pub fn finish(&self, transfer: &LiveTransfer<'_>) -> Vec<Finding> {
        let Some(start_up) = lock(&self.watched).start_up.take() else { return Vec::new() };
        let (changes, finding) = start_up.finish(&transfer.context);
        for change in changes {
            lock(&transfer.sender).record_change(change);
        }
        finding.into_iter().collect()
    }

    /// Fails unless the socket really has the algorithm and the options that were asked for.
    fn check_negotiated(
        &self,
        transfer: &LiveTransfer<'_>,
        connection: &KernelConnection,
    ) -> Result<()> {
        let used = tcp_info::algorithm(connection.socket.as_fd()).or_failed(CANNOT_SAMPLE)?;
        let wanted = &self.options.algorithm;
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
