//! Presents a [`Control`] to noq as its congestion controller.

use std::any::Any;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use noq_proto::RttEstimator;
use noq_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};

use super::control::{Congestion, Control, QuicPacket};
use super::time::from_instant;
use crate::congestion::Signal;
use crate::sys::lock::lock;

/// The bytes a second that noq is told to pace at. The rate is so high that noq's pacer holds
/// nothing back, which leaves pacing to testbed's.
const UNPACED: u64 = 100_000_000_000;

/// A connection's [`Control`]. noq holds one clone, and the connection another.
#[derive(Clone, Debug)]
pub struct Shared(Arc<Mutex<Control>>);

impl Shared {
    pub fn new(control: Control) -> Self {
        Self(Arc::new(Mutex::new(control)))
    }

    pub fn get(&self) -> MutexGuard<'_, Control> {
        lock(&self.0)
    }
}

impl ControllerFactory for Shared {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

impl Controller for Shared {
    fn on_packet_sent(&mut self, now: Instant, bytes: u16, number: u64) {
        self.get().handle_sent(QuicPacket { sent: from_instant(now), number, bytes: bytes.into() });
    }

    fn on_ack(
        &mut self,
        now: Instant,
        sent: Instant,
        bytes: u64,
        number: u64,
        _: bool,
        _: &RttEstimator,
    ) {
        let packet = QuicPacket { sent: from_instant(sent), number, bytes };
        self.get().handle_acked(from_instant(now), packet);
    }

    fn on_end_acks(&mut self, _: Instant, in_flight: u64, _: bool, _: Option<u64>) {
        self.get().correct_flight(in_flight);
    }

    fn on_packet_lost(&mut self, bytes: u16, _: u64, _: Instant) {
        self.get().handle_lost(bytes.into());
    }

    fn on_congestion_event(
        &mut self,
        _: Instant,
        sent: Instant,
        is_persistent: bool,
        is_ecn: bool,
        _: u64,
        _: u64,
    ) {
        let signal = if is_ecn { Signal::Ecn } else { Signal::Loss };
        self.get().handle_congestion(Congestion {
            sent: from_instant(sent),
            signal,
            is_persistent,
        });
    }

    fn on_spurious_congestion_event(&mut self) {
        self.get().handle_spurious();
    }

    /// The MTU is fixed.
    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        self.get().flight_limit()
    }

    fn metrics(&self) -> ControllerMetrics {
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.window();
        metrics.pacing_rate = Some(UNPACED);
        metrics
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
