//! Many slow queues on a machine with many CPUs, where a CPU's share of a queue's burst is less than one frame.

/// How many CPUs the router is told of.
pub const CPUS: usize = 32;
/// The length of the frames.
pub const FRAME_LEN: usize = 1_500;

/// The rates of the queues of VTNs 1 to 1,000 in Mbit/s, which rise from 10 to 100.
///
/// Most are near 100, so that together they take about as many full frames as one CPU can forward.
pub fn rates() -> impl Iterator<Item = (u16, u32)> {
    (1..=1_000).map(|vtn| (vtn, (100.0 - 90.0 * (f64::from(1_000 - vtn) / 999.0).powi(9)).round() as u32))
}
