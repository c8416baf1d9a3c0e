//! TCP in one queue, beside a flood in another. The rates are so low that the emulator is far from its limit.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use vtn_tests::nics::PATIENCE;
use vtn_tests::process::wait_for;
use vtn_tests::tcp::Tcp;
use vtn_tests::traffic::Pace;
use vtn_tests::{PacketSocket, require_nics};

use super::wire::{ipv4, of_size};
use super::{Line, stats};

const CONFIG: &str = r#"
link = [{ name = "west", edge = true }, { name = "east", bandwidth = "2mbit" }]
vtn = [{ id = 1 }, { id = 2 }]
queue = [
    { link = "east", vtns = [1], rate = "1mbit", delay = "300ms" },
    { link = "east", vtns = [2], rate = "500kbit", delay = "300ms" },
]
policy = [{ match = { protocol = "tcp" }, vtn = 1 }, { match = { protocol = "udp" }, vtn = 2 }]"#;
/// The flood's queue, in bits a second.
const RATE: f64 = 500e3;

#[test]
#[ignore = "for cargo xtask vm"]
fn tcp_is_held_to_its_rate_beside_a_flood() -> Result<()> {
    require_nics!();
    let line = Line::new()?;
    let (west, east) = (&line.west, &line.east);
    line.check(CONFIG, || {
        let tcp = Tcp { warm_up: Duration::from_secs(3), duration: Duration::from_secs(8), ..Tcp::default() };
        let connected = tcp.connect(&west.far.namespace, &east.far.namespace, "2001:db8:2::2".parse()?)?;
        let (flooder, frame) = (PacketSocket::sender(&west.far)?, west.inbound(&of_size(ipv4(1, 2), 1_500)));
        // More than the whole link, so that TCP would get little without its queue.
        let pace = Pace::bits_per_second(6.0 * RATE, frame.len(), tcp.warm_up + tcp.duration);
        let start = Instant::now();
        let (goodput, flood) = thread::scope(|scope| {
            let flood = scope.spawn(|| pace.run(|_| flooder.send(&frame)));
            (connected.measure(), flood.join().expect("the sender does not panic"))
        });
        let (mbit, offered) = (goodput?.mbit(), flood?.packets);
        // Headers leave 0.93. What a retransmission releases at once may add to that, and a busy machine take from it.
        assert!((0.6..1.1).contains(&mbit), "{mbit} Mbit/s through a queue of 1");

        let [protected, flooded] = wait_for("the queues to drain", PATIENCE, || {
            let queues = stats(&line.router)?.queues.into_iter().filter(|queue| !queue.vtns.is_empty());
            Ok(<[_; 2]>::try_from(Vec::from_iter(queues.filter(|queue| queue.backlog.packets == 0))).ok())
        })?;
        assert!(protected.queued.packets > 0, "{protected:?}");
        let admitted = flooded.direct + flooded.queued;
        assert_eq!(admitted.packets + flooded.dropped.packets, offered, "{flooded:?}");
        // The extra second is for its burst and its delay.
        assert!(8.0 * (admitted.bytes as f64) < RATE * (start.elapsed().as_secs_f64() + 1.0), "{flooded:?}");
        assert!(admitted.packets > offered / 10 && flooded.errors < admitted.packets / 10, "{flooded:?}");
        (flooded.errors..admitted.packets).try_for_each(|_| east.expect(&of_size(ipv4(1, 2).ttl(63), 1_500)))
    })
}
