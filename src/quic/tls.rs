//! TLS 1.3 between two ends that both know the server's key. It is a raw public key (RFC 7250),
//! so no certificate has to be made, and the handshake always has the same length.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring::cipher_suite::{
    TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256,
};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, DigitallySignedStruct, Error, SignatureScheme, SupportedCipherSuite,
};

/// The name of the server, and of the application protocol.
pub const NAME: &str = "testbed";

/// What comes before the 32 secret bytes of an Ed25519 key in PKCS #8: RFC 8410, section 7.
const KEY_PREFIX: [u8; 16] =
    [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

/// The two cipher suites, with the faster on this processor first. Their packets have the same
/// length, so results do not depend on which is chosen.
fn cipher_suites() -> Vec<SupportedCipherSuite> {
    #[cfg(target_arch = "x86_64")]
    let has_aes = is_x86_feature_detected!("aes");
    #[cfg(not(target_arch = "x86_64"))]
    let has_aes = true;
    let mut suites = vec![TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256];
    if !has_aes {
        suites.reverse();
    }
    suites
}

/// The TLS settings of a client and its server. Sessions are never resumed, so that every
/// connection has the same handshake.
pub fn pair(secret: [u8; 32]) -> Result<(rustls::ClientConfig, rustls::ServerConfig), Error> {
    #[allow(deprecated, reason = "a post-quantum key share would not fit in the first packet")]
    let provider = Arc::new(CryptoProvider {
        cipher_suites: cipher_suites(),
        // Only X25519: with P-384, the key exchange is half of what a short connection costs.
        kx_groups: vec![crypto::ring::kx_group::X25519],
        ..crypto::ring::default_provider()
    });
    let key = crypto::ring::sign::any_eddsa_type(&[&KEY_PREFIX[..], &secret].concat().into())?;
    let public = key.public_key().ok_or(Error::General("the key has no public half".into()))?;
    let public = public.into_owned();
    let certified = Arc::new(CertifiedKey::new(vec![public.to_vec().into()], key));
    let known = KnownKey { public, algorithms: provider.signature_verification_algorithms };

    let mut client = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(known))
        .with_no_client_auth();
    client.resumption = Resumption::disabled();
    client.alpn_protocols = vec![NAME.into()];
    let mut server = rustls::ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(certified)));
    server.send_tls13_tickets = 0;
    server.alpn_protocols = vec![NAME.into()];
    Ok((client, server))
}

/// Accepts only the server that has this public key.
#[derive(Debug)]
struct KnownKey {
    public: SubjectPublicKeyInfoDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for KnownKey {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if key.as_ref() != self.public.as_ref() {
            return Err(CertificateError::UnknownIssuer.into());
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("QUIC needs TLS 1.3".into()))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        _: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature_with_raw_key(message, &self.public, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}
