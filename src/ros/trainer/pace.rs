//! Calls a service of the controller until it answers, in parts of a size that the network carries.

use std::time::{Duration, Instant};

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use r2r::{Client, WrappedServiceTypeSupport};

use crate::error::{Error, Result};

/// With its headers, this fits in one Ethernet frame. A larger part is lost with any of its frames,
/// and the remains of lost parts can fill the receiver's kernel until it drops every large one.
const SMALLEST: usize = 1100;
/// Within one UDP datagram.
const LARGEST: usize = 48_000;
const LONGEST_WAIT: Duration = Duration::from_millis(500);

pub(super) struct Pace {
    /// How long a call may go unanswered.
    patience: Duration,
    bytes: usize,
    round_trip: Duration,
}

impl Pace {
    pub fn new(patience: Duration) -> Self {
        Self { patience, bytes: 8 * SMALLEST, round_trip: Duration::from_millis(5) }
    }

    /// `request` makes a request that moves about so many bytes. It must be safe to repeat.
    pub async fn call<S: WrappedServiceTypeSupport + 'static>(
        &mut self,
        client: &Client<S>,
        request: impl Fn(usize) -> S::Request,
    ) -> Result<S::Response> {
        // An earlier attempt may only be slow, so its answer still counts.
        let mut attempts = FuturesUnordered::new();
        let (begun, mut bytes) = (Instant::now(), self.bytes);
        let mut wait = 2 * self.round_trip + Duration::from_millis(2);
        while begun.elapsed() < self.patience {
            let sent = Instant::now();
            attempts.push(client.request(&request(bytes))?.map(move |reply| (reply, sent, bytes)));
            if let Ok(Some((reply, sent, bytes))) =
                tokio::time::timeout(wait, attempts.next()).await
            {
                // The limit keeps one slow answer, such as the check of a model, from counting much.
                self.round_trip = (7 * self.round_trip + sent.elapsed().min(4 * wait)) / 8;
                self.bytes = (bytes + bytes / 64).min(LARGEST);
                return Ok(reply?);
            }
            (bytes, wait) = ((bytes / 2).max(SMALLEST), (2 * wait).min(LONGEST_WAIT));
        }
        Err(Error::failed(format!(
            "the controller has not answered for {} s; is it running, in the trainer's namespace \
             and ROS domain?",
            self.patience.as_secs_f64()
        )))
    }
}
