//! `tcp` and `request` flows. The receiver is always a kernel socket.

mod ends;
mod progress;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Mutex;

use socket2::Socket;

use self::progress::Progress;
use super::exit::Detector;
use super::sender::{PhaseSource, Program, SenderLog};
use super::socket::Setup;
use super::{Cue, Place, Traffic, userspace};
use crate::congestion::{Cc, Stack, TcpSettings};
use crate::error::{Context, Error, Result};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::routing::{Port, TcpMetrics};
use crate::sys::tcp_info::cc_fields;
use crate::units::Nanos;

/// The length of a request.
pub const REQUEST_BYTES: u64 = 100;
/// The end that only acknowledges has an algorithm too, which must not be the machine's.
const RECEIVING: &str = "reno";

#[derive(Clone, Copy, Debug)]
pub enum Exchange {
    /// The client sends.
    Upload { size: Option<u64> },
    /// The client asks and the server sends, on `count` connections in turn.
    Request { size: u64, count: u32 },
}

impl Exchange {
    /// The bytes to send on each connection.
    pub fn size(self) -> Option<u64> {
        match self {
            Self::Upload { size } => size,
            Self::Request { size, .. } => Some(size),
        }
    }

    pub fn connections(self) -> u32 {
        match self {
            Self::Upload { .. } => 1,
            Self::Request { count, .. } => count,
        }
    }

    pub fn client_sends(self) -> bool {
        matches!(self, Self::Upload { .. })
    }
}

pub struct TcpFlow<'a> {
    pub place: Place<'a>,
    pub settings: &'a TcpSettings,
    pub exchange: Exchange,
    pub sender: Mutex<SenderLog<'a>>,
    pub progress: Mutex<Progress>,
    pub findings: Mutex<Vec<Finding>>,
    /// Of the kernel socket that sends the data.
    setup: Setup,
    /// Of the socket that receives it.
    receiving: Setup,
    /// `None` if the server is on the userspace stack.
    listener: Option<Socket>,
    userspace: Option<userspace::Sender>,
    program: Option<&'a Mutex<Program>>,
    /// The local and remote port of the kernel sender's connection.
    ports: Mutex<Option<(u16, u16)>>,
}

impl<'a> TcpFlow<'a> {
    pub fn open(place: Place<'a>, settings: &'a TcpSettings, exchange: Exchange) -> Result<Self> {
        let (flow, lab) = (place.flow, place.stage.lab);
        let program = place.stage.programs.get(settings);
        let algorithm = match (program, &settings.cc, settings.stack) {
            (Some(program), ..) => lock(program).loaded.name().to_owned(),
            (None, Cc::Named(choice), Stack::Kernel) => choice.name.clone(),
            _ => RECEIVING.into(),
        };
        let setup = Setup { algorithm: algorithm.clone(), pacing: settings.pacing };
        // Such an algorithm has its own way to echo marks, and Linux turns it off for a peer that
        // does not run it too.
        let needs_ecn = lab.inside(flow.from, "open a socket", || setup.needs_ecn())?;
        if needs_ecn && !settings.ecn {
            return Err(Error::input(format!("`{}` works only with ECN", settings.cc))
                .help("add `ecn: true`"));
        }
        let receiving = if needs_ecn { &algorithm } else { RECEIVING };
        let receiving = Setup { algorithm: receiving.into(), pacing: false };
        let reports = program.is_some_and(|program| lock(program).loaded.reports_phases());
        let source = if reports || settings.stack == Stack::Userspace {
            PhaseSource::Events
        } else {
            let hystart = place.stage.hystart(flow).filter(|_| algorithm == "cubic");
            PhaseSource::Samples { detector: Box::new(Detector::new(&algorithm)), hystart }
        };
        let mut this = Self {
            sender: Mutex::new(SenderLog::new(place, source, cc_fields(&algorithm))),
            progress: Mutex::new(Progress::new(&place, exchange.size())),
            findings: Mutex::default(),
            setup,
            receiving,
            listener: None,
            userspace: None,
            ports: Mutex::default(),
            place,
            settings,
            exchange,
            program,
        };
        this.configure_nodes()?;
        if settings.stack == Stack::Userspace {
            this.userspace = Some(userspace::Sender::open(&this)?);
        }
        if settings.stack == Stack::Kernel || exchange.client_sends() {
            let setup = if exchange.client_sends() { &this.receiving } else { &this.setup };
            this.listener = Some(lab.inside(flow.to, "listen", || {
                let listener = setup.open(this.server_address())?;
                listener.listen(16).map(|()| listener)
            })?);
        }
        Ok(this)
    }

    pub fn server_address(&self) -> SocketAddr {
        SocketAddr::new(self.place.flow.destination, self.place.port)
    }

    /// Applies the settings that Linux takes from routes and sysctls, not from the socket.
    fn configure_nodes(&self) -> Result<()> {
        /// The segments that fit in the 64 KiB that a receiver offers at first.
        const USUAL_ROOM: u32 = 40;
        let (Place { stage, flow, port }, settings) = (self.place, self.settings);
        let stock = settings.stack == Stack::Kernel && !settings.changes_startup();
        let sender = TcpMetrics {
            initial_window: settings.initial_window.filter(|_| stock),
            ..TcpMetrics::default()
        };
        let receiver = TcpMetrics {
            quick_ack: !settings.delayed_ack,
            receive_window: settings
                .initial_window
                .filter(|&segments| segments > USUAL_ROOM)
                .map(|segments| 2 * segments),
            ..TcpMetrics::default()
        };
        let (client, server) =
            if self.exchange.client_sends() { (sender, receiver) } else { (receiver, sender) };
        stage.lab.route_flow(flow.from, flow.destination, Port::Destination(port), &client)?;
        stage.lab.route_flow(flow.to, flow.source, Port::Source(port), &server)?;

        // A client offers the options. The userspace stack offers or declines them itself.
        let kernel = settings.stack == Stack::Kernel;
        [
            (kernel && !settings.sack, "net.ipv4.tcp_sack", "0"),
            (kernel && !settings.timestamps, "net.ipv4.tcp_timestamps", "0"),
            (settings.ecn && (kernel || !self.exchange.client_sends()), "net.ipv4.tcp_ecn", "1"),
        ]
        .into_iter()
        .filter(|(needed, ..)| *needed)
        .try_for_each(|(_, name, value)| stage.lab.set_sysctl(flow.from, name, value))
    }

    /// A network that breaks a connection leaves the flow unfinished; it does not fail the run.
    /// `Ok(false)` stands for that, as for a flow that is over.
    pub fn tolerate(&self, cue: &Cue<'_>, result: io::Result<bool>) -> Result<bool> {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, HostUnreachable};
        use ErrorKind::{NetworkUnreachable, NotConnected, TimedOut};
        let Err(error) = result else { return Ok(result.unwrap_or(false)) };
        match error.kind() {
            BrokenPipe | ConnectionAborted | ConnectionReset | HostUnreachable
            | NetworkUnreachable | NotConnected | TimedOut => {
                if !cue.is_over() {
                    lock(&self.findings)
                        .push(Finding::ConnectionBroke { error: error.to_string() });
                }
                Ok(false)
            }
            _ => Err(Error::failed(error)),
        }
    }

    fn collect_changes(&self) -> Result<()> {
        // Held throughout, so that two threads cannot put the changes out of order.
        let ports = lock(&self.ports);
        if let Some((program, ports)) = self.program.zip(*ports) {
            let changes = lock(program).changes(ports)?;
            changes.into_iter().for_each(|change| lock(&self.sender).record_change(change));
        }
        Ok(())
    }

    /// Moves the calling thread, which belongs to this flow, to the client's or server's node.
    fn join(&self, node: usize) -> Result<()> {
        self.place.stage.lab.namespace(node).join().or_failed("cannot enter a node")
    }
}

impl Traffic for TcpFlow<'_> {
    fn send(&self, cue: &Cue<'_>) -> Result<()> {
        match (&self.userspace, &self.listener) {
            (Some(sender), _) => sender.run(self, cue),
            (None, Some(listener)) if !self.exchange.client_sends() => self.answer(cue, listener),
            (None, _) => self.upload(cue),
        }
    }

    fn receive(&self, cue: &Cue<'_>) -> Result<()> {
        match &self.listener {
            Some(listener) if self.exchange.client_sends() => self.sink(cue, listener),
            _ => self.ask(cue),
        }
    }

    fn sample(&self, cue: &Cue<'_>) -> Result<()> {
        self.collect_changes()?;
        lock(&self.sender).sample(cue.origin)?;
        lock(&self.progress).sample(cue.origin)
    }

    fn finish(&self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let settings = self.settings;
        summary.stack = Some(settings.stack.to_string());
        summary.cc = Some(match &settings.cc {
            Cc::Named(choice) => choice.name.clone(),
            Cc::Bpf { path, .. } => {
                format!("bpf:{}", path.file_name().unwrap_or_default().display())
            }
        });
        summary.slow_start = settings.startup_name().map(str::to_owned);
        summary.count = (!self.exchange.client_sends()).then(|| self.exchange.connections());
        summary.mss = Some(self.place.flow.mss());
        summary.bdp_segments = self.place.flow.bdp_segments();
        lock(&self.progress).finish(origin, self.exchange.connections(), summary)?;
        let mut findings = lock(&self.sender).finish(origin, summary)?;
        if let Some(sender) = &self.userspace {
            findings.extend(sender.finish(summary)?);
        }
        let metrics = &mut summary.metrics;
        if !self.exchange.client_sends() && summary.base_rtt_ms > 0.0 {
            let times = metrics.fct_ms.zip(metrics.handshake_wait_ms);
            metrics.response_rtts = times.map(|(total, wait)| (total - wait) / summary.base_rtt_ms);
        }
        findings.append(&mut lock(&self.findings));
        Ok(findings)
    }
}
