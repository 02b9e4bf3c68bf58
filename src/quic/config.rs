//! noq's settings. They lift noq's own limits, so that a sender is held back only by the network,
//! its algorithm, and any [`Buffers`] that are set.

use std::sync::Arc;

use noq_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use noq_proto::{
    AckFrequencyConfig, ClientConfig, EndpointConfig, ServerConfig, TransportConfig, VarInt,
};

use super::adapter::Shared;
use super::buffers::Buffers;
use super::control::Control;
use super::tls;
use crate::congestion::{Memory, TcpSettings};
use crate::error::{Context, Result};

/// The window of flow control where no buffer limits it, in bytes. No run sends as much, so it
/// never closes.
const WINDOW: u64 = 1 << 56;

/// What an end does with the flow's data. Either can be the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataRole {
    Sender,
    Receiver,
}

/// The settings and keys for both ends of one flow.
pub struct Config {
    pub(super) settings: TcpSettings,
    /// The UDP payload of a full packet.
    pub(super) datagram: u16,
    pub(super) buffers: Buffers,
    memory: Memory,
    client: Arc<QuicClientConfig>,
    server: ServerConfig,
}

impl Config {
    /// `datagram` is the UDP payload of a full packet. The server's key is made from `secret`.
    pub fn new(
        settings: &TcpSettings,
        datagram: u16,
        memory: Memory,
        secret: [u8; 32],
    ) -> Result<Self> {
        const WHAT: &str = "cannot set up TLS for QUIC";
        let (client, server) = tls::pair(secret).or_failed(WHAT)?;
        let client = Arc::new(QuicClientConfig::try_from(client).or_failed(WHAT)?);
        let server = Arc::new(QuicServerConfig::try_from(server).or_failed(WHAT)?);
        let mut server = ServerConfig::with_crypto(server);
        server.migration(false);
        Ok(Self {
            settings: settings.clone(),
            datagram,
            buffers: Buffers::default(),
            memory,
            client,
            server,
        })
    }

    pub fn with_buffers(self, buffers: Buffers) -> Self {
        Self { buffers, ..self }
    }

    pub fn datagram(&self) -> usize {
        self.datagram.into()
    }

    /// `seed` decides which packet numbers are skipped, and when the keys are updated.
    pub(super) fn endpoint(&self, seed: [u8; 32], listens: bool) -> Result<noq_proto::Endpoint> {
        let mut config = EndpointConfig::default();
        config.max_udp_payload_size(self.datagram).or_failed("QUIC cannot use this MTU")?;
        // Greasing would randomise QUIC's fixed bit. A capture that begins after the handshake
        // could then not tell that the packets are QUIC.
        config.rng_seed(Some(seed)).grease_quic_bit(false);
        let server = if listens { Some(Arc::new(self.server.clone())) } else { None };
        let allows_mtu_discovery = false;
        Ok(noq_proto::Endpoint::new(Arc::new(config), server, allows_mtu_discovery))
    }

    pub(super) fn control(&self) -> Result<Shared> {
        Ok(Shared::new(Control::new(&self.settings, self.datagram, self.memory.clone())?))
    }

    pub(super) fn client(&self, role: DataRole, control: &Shared) -> ClientConfig {
        let mut client = ClientConfig::new(self.client.clone());
        client.transport_config(self.transport(role, control));
        client
    }

    pub(super) fn server(&self, role: DataRole, control: &Shared) -> Arc<ServerConfig> {
        let mut server = self.server.clone();
        server.transport_config(self.transport(role, control));
        Arc::new(server)
    }

    fn transport(&self, role: DataRole, control: &Shared) -> Arc<TransportConfig> {
        let window = VarInt::from_u64(WINDOW).unwrap_or(VarInt::MAX);
        let (send, receive) = match role {
            DataRole::Sender => (self.buffers.send, None),
            DataRole::Receiver => (None, self.buffers.window_after(0)),
        };
        let mut every_packet = AckFrequencyConfig::default();
        // Ask for an ACK of every packet. A reordering threshold of 1 is RFC 9000's own rule: a
        // packet out of order is acknowledged at once.
        every_packet.ack_eliciting_threshold(0u32.into()).reordering_threshold(1u32.into());
        let asks_for_acks = role == DataRole::Sender && !self.settings.delayed_ack;
        let mut transport = TransportConfig::default();
        transport
            .stream_receive_window(window)
            .receive_window(receive.and_then(|it| VarInt::from_u64(it).ok()).unwrap_or(window))
            .send_window(send.unwrap_or(WINDOW))
            .max_concurrent_bidi_streams(1u32.into())
            .max_concurrent_uni_streams(0u32.into())
            .max_idle_timeout(None)
            .initial_mtu(self.datagram)
            .min_mtu(self.datagram)
            .mtu_discovery_config(None)
            .ack_frequency_config(asks_for_acks.then_some(every_packet))
            .congestion_controller_factory(Arc::new(control.clone()));
        Arc::new(transport)
    }
}
