//! `udp` flows: packets at a constant rate.

use std::net::SocketAddr;
use std::sync::Mutex;

use super::Traffic;
use super::datagram::PacketTrain;
use crate::error::{Error, Result};
use crate::plan::Ect;
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::socket::{Stamped, ip_header};
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{ReceiverLog, mbps};
use crate::traffic::schedule::{Schedule, on_run_clock};
use crate::units::{ETHERNET_HEADER, Moment, Rate, Size, Span, UDP_HEADER};

/// The bytes of the number with which each packet begins.
const NUMBER_BYTES: usize = size_of::<u64>();

pub struct UdpFlow<'a> {
    train: PacketTrain<'a>,
    sender: Stamped,
    receiver: Stamped,
    destination: SocketAddr,
    /// The payload of a full packet.
    payload_bytes: u64,
    /// The payload of the whole flow, if it has an end.
    size: Option<u64>,
    sample_interval: Span,
    received: Mutex<Reception>,
}

struct Reception {
    log: ReceiverLog,
    bytes: u64,
    /// The first and the last arrival.
    span: Option<(Moment, Moment)>,
    /// The same for the packets of full size, which are all but the last of a flow with a size.
    full_span: Option<(Moment, Moment)>,
}

impl Reception {
    /// The time that the payload took to arrive, if a full packet holds `payload_bytes` of it. It
    /// follows from the gaps between full packets, since a short one passes a link sooner. With no
    /// such gap it counts from when the first packet was sent, and so includes the path's delay.
    fn time_taken(&self, payload_bytes: u64, first_sent: Moment) -> Span {
        let gaps = (self.bytes / payload_bytes).saturating_sub(1);
        match self.full_span {
            Some((first, last)) if gaps > 0 => {
                let gap = last.saturating_since(first).as_nanos_f64() / gaps as f64;
                Span::from_nanos_f64(gap * self.bytes as f64 / payload_bytes as f64)
            }
            _ => self.span.map_or(Span::ZERO, |(_, last)| last.saturating_since(first_sent)),
        }
    }
}

impl<'a> UdpFlow<'a> {
    pub fn open(
        context: FlowContext<'a>,
        rate: Rate,
        packet_size: u32,
        size: Option<Size>,
        ecn: Option<Ect>,
    ) -> Result<Self> {
        let FlowContext { flow, lab, .. } = context;
        let headers = ip_header(flow.destination) + UDP_HEADER;
        let payload_bytes = packet_size.saturating_sub(headers);
        if (payload_bytes as usize) < NUMBER_BYTES {
            return Err(Error::input(format!(
                "a packet of {packet_size} bytes has no room for its number"
            ))
            .help(format!("raise `packet_size` to {}B", headers as usize + NUMBER_BYTES)));
        }
        let bind = |node, address: SocketAddr| {
            lab.inside(node, "open a UDP socket", || {
                let socket = Stamped::udp(address.ip())?;
                match (ecn, address) {
                    (Some(ect), SocketAddr::V4(_)) => socket.socket.set_tos_v4(ect as u32)?,
                    (Some(ect), SocketAddr::V6(_)) => socket.socket.set_tclass_v6(ect as u32)?,
                    (None, _) => {}
                }
                socket.socket.bind(&address.into())?;
                Ok(socket)
            })
        };
        let destination = SocketAddr::new(flow.destination, context.port);
        let gap = f64::from(packet_size + ETHERNET_HEADER) * 8e9 / rate.0 as f64;
        let count = size.map(|size| size.0.div_ceil(payload_bytes.into()));
        let log = ReceiverLog::new(&context, payload_bytes, packet_size);
        Ok(Self {
            train: PacketTrain::new(&context, gap, count, &flow.path.there),
            // A fixed port, so that a queue that hashes flows treats every run alike.
            sender: bind(flow.from, SocketAddr::new(flow.source, context.port))?,
            receiver: bind(flow.to, destination)?,
            destination,
            payload_bytes: payload_bytes.into(),
            size: size.map(|size| size.0),
            sample_interval: Span::from(context.run.sample_interval),
            received: Mutex::new(Reception { log, bytes: 0, span: None, full_span: None }),
        })
    }

    /// The payload of packet `number`. The last of a flow with a size holds the remainder.
    fn length(&self, number: u64) -> u64 {
        self.size.map_or(self.payload_bytes, |size| {
            self.payload_bytes.min(size - number * self.payload_bytes)
        })
    }
}

impl Traffic for UdpFlow<'_> {
    fn send(&self, schedule: &Schedule<'_>) -> Result<()> {
        let mut packet = vec![0; self.payload_bytes as usize];
        let destination = self.destination.into();
        self.train.pace(schedule, |number| {
            packet[..NUMBER_BYTES].copy_from_slice(&number.to_be_bytes());
            let length = (self.length(number) as usize).max(NUMBER_BYTES);
            self.sender.socket.send_to(&packet[..length], &destination)?;
            Ok(())
        })
    }

    fn receive(&self, schedule: &Schedule<'_>) -> Result<()> {
        let mut received = lock(&self.received);
        let Reception { log, bytes, span, full_span } = &mut *received;
        // Rows follow the arrival times, not the times at which this thread happens to run.
        let mut next_row = schedule.start - schedule.origin;
        let mut catch_up = |log: &mut ReceiverLog, until: Moment, bytes: u64| -> Result<()> {
            while schedule.origin + next_row < until {
                log.write_row(Moment::after_origin(next_row), bytes, bytes)?;
                next_row += self.sample_interval;
            }
            Ok(())
        };
        self.train.collect(schedule, &self.receiver, |header, at| {
            let number = u64::from_be_bytes(header);
            if self.train.record_arrival(number) {
                catch_up(log, at, *bytes)?;
                *bytes += self.length(number);
                if let Some(ramp) = &mut log.ramp {
                    ramp.handle_arrival(on_run_clock(schedule.origin, at), *bytes);
                }
                *span = Some((span.map_or(at, |(first, _)| first), at));
                if self.length(number) == self.payload_bytes {
                    *full_span = Some((full_span.map_or(at, |(first, _)| first), at));
                }
            }
            Ok(())
        })?;
        let last = span.map_or(Moment::ORIGIN, |(_, last)| last).max(self.train.sending().ended);
        catch_up(log, last + self.sample_interval, *bytes)
    }

    fn finish(&self, origin: Moment, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let mut received = lock(&self.received);
        let sending = self.train.sending();
        summary.start_ms = sending.first.saturating_since(origin).as_millis_f64();
        let metrics = &mut summary.metrics;
        // Goodput is taken over the time that the packets took to send or to arrive, whichever is
        // longer, so that neither the path's delay nor the draining of a queue changes the rate.
        let size_in_packets =
            self.size.map_or(f64::INFINITY, |size| size as f64 / self.payload_bytes as f64);
        let packets_sent = size_in_packets.min(self.train.sent() as f64);
        let sending_time = Span::from_nanos_f64(packets_sent * self.train.gap);
        let span = received.time_taken(self.payload_bytes, sending.first).max(sending_time);
        metrics.bytes = Some(received.bytes);
        metrics.goodput_mbps = Some(mbps(received.bytes, span));
        metrics.fct_ms = match received.span {
            Some((_, last)) if Some(received.bytes) == self.size => {
                Some(last.saturating_since(sending.first).as_millis_f64())
            }
            _ => None,
        };
        let findings = self.train.finish(metrics);
        // The warm-up needs to know when `span` lay. It normally begins at the first arrival. If
        // the first packets were lost it began earlier, so it ends at the latest one gap after the
        // last packet came or was due.
        let (first, last) = received.span.unwrap_or((sending.first, sending.first));
        let one_way = Span::from_nanos_f64(summary.base_rtt_ms * 1e6 / 2.0);
        let gap = Span::from_nanos_f64(self.train.gap);
        let until = (first + span).min(last.max(sending.ended + one_way) + gap);
        let until = on_run_clock(origin, until);
        received.log.record_busy(until.saturating_sub(span), until);
        received.log.finish(summary.start_ms, summary)?;
        Ok(findings)
    }
}
