//! Policies whose conditions come to more prefixes than the classifier takes.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use vtn_model::{Dscp, Intent, Policy, Span, VlanId, VtnId};
use vtn_router::{Error, ErrorKind, Host, Simulator};
use vtn_tests::{Mac, require_root};

use crate::packets::{Headers, v6};
use crate::rig::SENDER;

/// Counts the bytes that each thread asks for. Unlike its time, that measure of work is the same on a busy machine.
struct Counting;

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: the system's allocator does all the work, and the counter allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from the system's allocator, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Each of these policies names 1,024 VLANs on 256 links, so eight of them come to the limit exactly.
fn policies(count: u32) -> Intent {
    let (mut intent, mut policy) = (Intent::default(), Policy::new(VtnId::DEFAULT));
    for number in 0..256 {
        intent.links.entry(format!("edge{number}").into()).or_default().edge = true;
    }
    policy.matches.vlan = (1..=1024).map(|number| Span::from(VlanId::new(2 * number).unwrap())).collect();
    intent.policies = (0..count).map(|rank| (rank, policy.clone())).collect();
    intent
}

/// Checks that the intent is refused for this limit, and returns the bytes that were allocated on the way.
#[track_caller]
fn cost_of_refusing(intent: Intent) -> usize {
    let (host, before) = (Simulator::imagine_host(&intent, Host::default()), ALLOCATED.get());
    let error = Simulator::new(intent, host).err().expect("the policies are refused");
    let names_limit = error.to_string().contains("for each link, and the limit is 2097152");
    assert!(matches!(error, Error::Invalid(_)) && error.kind() == ErrorKind::Exhausted && names_limit, "{error}");
    ALLOCATED.get() - before
}

#[test]
fn too_many_values_in_policies_are_refused_before_the_rest_are_expanded() {
    require_root!();
    let (mut one_over, mut last) = (policies(8), Policy::new(VtnId::DEFAULT));
    last.matches.dscp.0.push(Dscp(1).into());
    one_over.policies.insert(8, last);
    let (least, most) = (cost_of_refusing(one_over), cost_of_refusing(policies(64)));
    assert!(most < 2 * least, "refusing eight times the limit took {most} bytes, and one value over it {least}");
}

#[test]
fn policies_at_the_limit_are_loaded_to_their_last_value() {
    require_root!();
    let intent = policies(8);
    let host = Simulator::imagine_host(&intent, Host::default());
    let mac = Mac(host.devices["edge99"].mac.0);
    let mut simulator = Simulator::new(intent, host).expect("the policies fit");
    for (vlan, policy) in [(2, Some(0)), (2047, None), (2048, Some(0))] {
        let frame = v6(64).data().vlan(vlan).frame(SENDER, mac);
        assert_eq!(simulator.run("edge99", &frame, Duration::ZERO).expect("the frame runs").policy, policy, "{vlan}");
    }
}
