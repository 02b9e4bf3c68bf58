//! Remembers the first packets of each client, until its server has seen one of them.
//!
//! A NAT on the way changes a packet's addresses and ports, but not its *fingerprint*, which is a
//! hash of other parts. So the fingerprint tells which client sent a packet that reaches a server.

use std::collections::HashMap;

use super::channel::SocketKey;
use crate::sys::tap::Sighting;

/// The most packets that are remembered of one client. If none of so many has arrived, the client
/// is talking to a node that is not watched.
const MOST_OF_ONE_CLIENT: usize = 1024;

#[derive(Default)]
pub struct Openers {
    by_client: HashMap<SocketKey, Opener>,
    /// The clients that have sent a packet with each fingerprint, the earliest first.
    by_fingerprint: HashMap<u64, Vec<SocketKey>>,
}

/// What one client has sent so far.
pub struct Opener {
    pub first: Sighting,
    /// The fingerprint of each packet that the client has sent.
    pub fingerprints: Vec<u64>,
}

impl Openers {
    /// Takes a packet that `client` has sent.
    pub fn add(&mut self, client: SocketKey, sighting: &Sighting) {
        let begin = || Opener { first: *sighting, fingerprints: Vec::new() };
        let opener = self.by_client.entry(client).or_insert_with(begin);
        if opener.fingerprints.len() < MOST_OF_ONE_CLIENT {
            opener.fingerprints.push(sighting.fingerprint);
            self.by_fingerprint.entry(sighting.fingerprint).or_default().push(client);
        }
    }

    pub fn get(&self, client: &SocketKey) -> Option<&Opener> {
        self.by_client.get(client)
    }

    /// The client in another node that has sent the packet which `node` now sees.
    pub fn sender_of(&self, node: usize, sighting: &Sighting) -> Option<SocketKey> {
        let clients = self.by_fingerprint.get(&sighting.fingerprint)?;
        clients.iter().copied().find(|client| client.node != node)
    }

    pub fn forget(&mut self, client: &SocketKey) {
        let Some(opener) = self.by_client.remove(client) else { return };
        for fingerprint in opener.fingerprints {
            if let Some(clients) = self.by_fingerprint.get_mut(&fingerprint) {
                clients.retain(|other| other != client);
                if clients.is_empty() {
                    self.by_fingerprint.remove(&fingerprint);
                }
            }
        }
    }
}
