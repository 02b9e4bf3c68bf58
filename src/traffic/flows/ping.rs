//! `ping` flows: ICMP echoes at a constant interval.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use super::Traffic;
use super::datagram::PacketTrain;
use crate::error::Result;
use crate::metric::Rtts;
use crate::results::{Finding, FlowSummary, Series};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::socket::{Stamped, echo_request, echo_sequence, ip_header};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::units::{MICROSECOND, Moment, Span};

pub struct PingFlow<'a> {
    train: PacketTrain<'a>,
    socket: Stamped,
    destination: SocketAddr,
    /// The length of the ICMP message.
    length: usize,
    warm_up: Span,
    /// The unanswered requests by their ICMP sequence numbers, which wrap. Each has its full number
    /// and the time at which it left.
    requests: Mutex<HashMap<u16, (u64, Moment)>>,
    replies: Mutex<(Series, Rtts)>,
}

impl<'a> PingFlow<'a> {
    pub fn open(
        context: FlowContext<'a>,
        interval: Duration,
        packet_size: u32,
        count: Option<u32>,
    ) -> Result<Self> {
        let FlowContext { flow, lab, .. } = context;
        let socket = lab.inside(flow.from, "open a ping socket", || {
            let socket = Stamped::ping(flow.destination)?;
            socket.socket.bind(&SocketAddr::new(flow.source, context.port).into())?;
            Ok(socket)
        })?;
        let hops = [&flow.path.there[..], &flow.path.back].concat();
        let series = Series::new(context.folder, context.file("ping.csv"), &["rtt_ms", "seq"]);
        let gap = Span::from(interval).as_nanos_f64();
        Ok(Self {
            train: PacketTrain::new(&context, gap, count.map(u64::from), &hops),
            socket,
            destination: SocketAddr::new(flow.destination, 0),
            length: packet_size.saturating_sub(ip_header(flow.destination)) as usize,
            warm_up: Span::from(context.run.warm_up),
            requests: Mutex::default(),
            replies: Mutex::new((series, Rtts::default())),
        })
    }
}

impl Traffic for PingFlow<'_> {
    fn send(&self, schedule: &Schedule<'_>) -> Result<()> {
        self.train.pace(schedule, |number| {
            let request = echo_request(self.destination.ip(), number as u16, self.length);
            let mut requests = lock(&self.requests);
            let sent = requests.entry(number as u16).or_default();
            *sent = (number, clock::now());
            self.socket.socket.send_to(&request, &self.destination.into())?;
            Ok(())
        })
    }

    fn receive(&self, schedule: &Schedule<'_>) -> Result<()> {
        let (series, rtts) = &mut *lock(&self.replies);
        self.train.collect(schedule, &self.socket, |header, at| {
            let request = lock(&self.requests).remove(&echo_sequence(header));
            let Some((number, sent)) = request else { return Ok(()) };
            if !self.train.record_arrival(number) {
                return Ok(());
            }
            let micros = (at.saturating_since(sent) + MICROSECOND / 2).as_micros();
            if sent >= schedule.origin + self.warm_up {
                rtts.record(micros);
            }
            series.timed_row(at.saturating_since(schedule.origin), Some(micros), [Some(number)])
        })
    }

    fn finish(&self, origin: Moment, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let (series, rtts) = &mut *lock(&self.replies);
        summary.start_ms = self.train.sending().first.saturating_since(origin).as_millis_f64();
        summary.files.ping = Some(series.finish()?);
        rtts.summarise(Some(summary.base_rtt_ms), &mut summary.metrics);
        Ok(self.train.finish(&mut summary.metrics))
    }
}
