//! Tests that need the kernel, in one binary so that they are linked once.

mod daemon;
mod five_nodes;
mod isis;
mod loader;
mod nics;
mod queues;
mod systemd;
mod test_bed;
mod traffic;
mod upgrade;
mod vm;
