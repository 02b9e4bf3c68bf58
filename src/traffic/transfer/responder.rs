//! What the sending application of one connection has to send, on any stack. It does no I/O.

use super::requests::FlowRequest;
use super::supply::Supply;
use crate::units::Moment;

/// How much of a connection's stream is ready to send. A server feeds it the bytes of requests, and
/// the client of an upload feeds it the time.
#[derive(Debug, Default)]
pub struct Responder {
    /// The part of a request that has come.
    partial_request: Vec<u8>,
    ready_bytes: u64,
    is_complete: bool,
    next_write: Option<Moment>,
}

impl Responder {
    /// Takes bytes that the client has sent. Each whole request adds its answer to the stream.
    pub fn handle_received(&mut self, bytes: &[u8]) {
        self.partial_request.extend(bytes);
        while let Some(request) = FlowRequest::take(&mut self.partial_request) {
            self.ready_bytes = self.ready_bytes.saturating_add(request.size);
            self.is_complete = request.is_last;
        }
    }

    /// Adds what `supply` has ready `now`, on a connection that was `established` at that time.
    pub fn handle_time(&mut self, supply: Supply, established: Moment, now: Moment) {
        let (ready_bytes, next_write) = supply.at(now.saturating_since(established));
        // `now` can be a packet's time of arrival, which may lie before the previous call. The
        // stream must not shrink then.
        if ready_bytes >= self.ready_bytes {
            self.ready_bytes = ready_bytes;
            self.is_complete = next_write.is_none();
            self.next_write = next_write.map(|elapsed| established + elapsed);
        }
    }

    /// The length of the stream so far.
    pub fn ready_bytes(&self) -> u64 {
        self.ready_bytes
    }

    /// Whether the stream will not grow again.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// When an upload with a rate has more to send.
    pub fn next_write(&self) -> Option<Moment> {
        self.next_write
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Rate;

    #[test]
    fn each_whole_request_adds_its_answer() {
        let mut responder = Responder::default();
        let last = FlowRequest { size: 5, is_last: true }.encode();
        responder.handle_received(&FlowRequest { size: 7, is_last: false }.encode());
        responder.handle_received(&last[..60]);
        assert_eq!((responder.ready_bytes(), responder.is_complete()), (7, false));
        responder.handle_received(&last[60..]);
        assert_eq!((responder.ready_bytes(), responder.is_complete()), (12, true));
    }

    #[test]
    fn an_upload_never_takes_back_what_it_had_ready() {
        let supply = Supply::new(Some(3000), Some(Rate(800_000)), 1000);
        let mut responder = Responder::default();
        let at = Moment::from_nanos;
        responder.handle_time(supply, at(5), at(10_000_005));
        responder.handle_time(supply, at(5), at(6));
        assert_eq!((responder.ready_bytes(), responder.next_write()), (2000, Some(at(20_000_005))));
    }
}
