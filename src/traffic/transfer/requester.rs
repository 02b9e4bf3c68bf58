//! The client of a `request` flow, on any stack: which request goes when, and on which connection.
//! It does no I/O.

use super::requests::{FlowRequest, RequestQueue};
use crate::results::Finding;
use crate::units::Moment;

/// Decides on a client's requests. `C` is what the stack has to keep of a connection between two of
/// them.
#[derive(Debug)]
pub struct Requester<C> {
    queue: RequestQueue,
    under_way: usize,
    /// The connection that waits for the next request.
    kept: Option<C>,
}

/// A request that is to be made now.
#[derive(Debug)]
pub struct DueRequest<C> {
    /// The request's number, which counts from 0.
    pub number: u32,
    pub request: FlowRequest,
    /// The connection to use again. Without one, the request needs a new one.
    pub kept: Option<C>,
}

impl<C> Requester<C> {
    pub fn new(queue: RequestQueue) -> Self {
        Self { queue, under_way: 0, kept: None }
    }

    /// When the next request is to be made. It is `None` while the client waits for an answer, and
    /// after the last request.
    pub fn due(&self) -> Option<Moment> {
        self.queue.due()
    }

    /// Whether no request is under way, and none will follow.
    pub fn is_done(&self) -> bool {
        self.due().is_none() && self.under_way == 0
    }

    /// The request that is due, if any. Each must end in `handle_answered` or in `handle_failed`.
    pub fn poll_request(&mut self, now: Moment) -> Option<DueRequest<C>> {
        let (number, request) = self.queue.take_due(now, self.under_way)?;
        self.under_way += 1;
        Some(DueRequest { number, request, kept: self.kept.take() })
    }

    /// Ends a request that was answered. The connection is kept unless the request was its last.
    pub fn handle_answered(&mut self, now: Moment, request: FlowRequest, connection: C) {
        self.under_way -= 1;
        self.queue.handle_answered(now);
        if !request.is_last {
            self.kept = Some(connection);
        }
    }

    pub fn handle_failed(&mut self) {
        self.under_way -= 1;
    }

    /// Forgets the kept connection, if it `has_closed`.
    pub fn handle_closed(&mut self, has_closed: impl FnOnce(&C) -> bool) {
        self.kept.take_if(|kept| has_closed(kept));
    }

    /// Warnings that requests were late, or were not made at all.
    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        self.queue.findings()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::plan::{Requests, Sizes, Timing};
    use crate::units::Size;

    #[test]
    fn a_kept_connection_carries_the_next_request_and_a_failure_ends_the_flow() {
        let at = Moment::from_nanos;
        let timing = Timing::InTurn { keep_alive: true, gap: Duration::ZERO };
        let plan = Requests { sizes: Sizes::Fixed(Size(7)), count: Some(3), timing };
        let mut requester = Requester::new(RequestQueue::new(&plan, 1, "f", at(0)));
        let first = requester.poll_request(at(0)).unwrap();
        assert!(first.kept.is_none() && requester.poll_request(at(9)).is_none());
        requester.handle_answered(at(10), first.request, "socket");
        assert_eq!(requester.poll_request(at(10)).unwrap().kept, Some("socket"));
        assert!(!requester.is_done());
        requester.handle_failed();
        assert!(requester.is_done());
    }
}
