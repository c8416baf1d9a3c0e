//! What a queue's `rate` and `ceil` come to on a host.

use vtn_model::{Intent, QueueKey, Share};
use vtn_router::Host;

/// A queue's guarantee and its ceiling, in bits a second.
pub fn rates(intent: &Intent, host: &Host, key: &QueueKey) -> (u64, u64) {
    let bits = |share| match share {
        Share::Rate(rate) => rate.0,
        Share::Millionths(part) => {
            let whole = intent.links[&key.link].bandwidth.or(host.devices[&key.link].speed);
            (u128::from(whole.expect("a link with queues has a bandwidth").0) * u128::from(part) / 1_000_000) as u64
        }
        other => super::unmodelled(other),
    };
    let queue = &intent.queues[key];
    (bits(queue.rate), bits(queue.ceil.unwrap_or(queue.rate)))
}
