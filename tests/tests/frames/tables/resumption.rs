//! Punts of a frame that the fast path has edited or resized. The slow path must do nothing twice, and leave nothing out.

use std::time::Duration;

use super::*;

tables![after_a_sid, after_encapsulation, after_imposition, after_a_next_hop_with_segments, after_a_resize];

const END: &str = "2001:db8:5::1";
const PSP: &str = "2001:db8:5::2";

// What comes after the first edit. Each is also the compressed SID that stands in its third group.
const ROUTED: &str = "fc00:0:2::";
const UNROUTED: &str = "fc00:0:3::";
const SECOND_SID: &str = "fc00:0:4::";
/// Its next hop has [`SHORT_REPAIR`].
const TUNNELLED: &str = "fc00:0:5::";
/// Its next hop has [`LONG_REPAIR`].
const FAR_TUNNELLED: &str = "fc00:0:6::";
const NEXT: [&str; 5] = [ROUTED, UNROUTED, SECOND_SID, TUNNELLED, FAR_TUNNELLED];

const SHORT_REPAIR: [&str; 2] = ["2001:db8:7::1"; 2];
/// Longer than the room that every driver leaves, even with what PSP frees.
const LONG_REPAIR: [&str; 10] = ["2001:db8:7::1"; 10];

/// All is in VTN 300, whose queue takes a millisecond for each packet of [`Flow::fills_the_queue`].
fn configure(rig: &mut Rig, objects: &str) {
    rig.configure(
        &[
            &object("queue", "link = 'core2'; vtns = [300]; rate = '8mbit'; burst = 2900; delay = '10ms'"),
            &sid(SECOND_SID, "End.DT46", ""),
            &route("red", ROUTED, "{ @core2 }"),
            &route("red", TUNNELLED, &format!("{{ @core2, segments = {SHORT_REPAIR:?} }}")),
            &route("red", FAR_TUNNELLED, &format!("{{ @core2, segments = {LONG_REPAIR:?} }}")),
            objects,
        ]
        .concat(),
    );
}

fn repaired(segments: &[&str], packet: &Packet) -> Packet {
    outer(segments[0], 63).vtn(300).srh(segments, segments.len() as u8 - 1).around(packet)
}

/// Packets that come by a link and leave by `core2`, each made for the length of its innermost IP packet.
struct Flow<'a> {
    link: &'static str,
    came: &'a dyn Fn(usize) -> Packet,
    leaves: &'a dyn Fn(usize) -> Packet,
}

impl Flow<'_> {
    /// The innermost length with which so many bytes leave after the Ethernet header.
    fn length_for(&self, bytes: usize) -> usize {
        bytes + 100 - (self.leaves)(100).bytes.len()
    }

    /// Checks that packets leave at once, wait and are refused in the numbers that one charge for each gives. `punt` is
    /// what they meet before the queue.
    #[track_caller]
    fn fills_the_queue(&self, rig: &mut Rig, punt: Option<Punt>) {
        let length = self.length_for(1000 - 14 - 24);
        let pause = std::mem::take(&mut rig.pause);
        rig.bench.wait(Duration::from_secs(1));
        for (verdict, count) in [(Direct, 3), (Queued, 10), (QueueFull, 2)] {
            for _ in 0..count {
                let expected = ends(verdict).vtn(300).sending("core2", (self.leaves)(length));
                rig.slow(punt).check(self.link, (self.came)(length), expected);
            }
        }
        rig.bench.wait(Duration::from_secs(1));
        rig.pause = pause;
    }

    /// Checks each punt that the way out has for a packet that is forwarded or refused.
    #[track_caller]
    fn meets_the_queue_and_tc(&self, rig: &mut Rig) {
        let set_redirects =
            |rig: &mut Rig, on| rig.change(|_, host| host.devices.get_mut("core2").unwrap().takes_redirects = on);
        self.fills_the_queue(rig, None);
        set_redirects(rig, false);
        self.fills_the_queue(rig, Some(Punt::Device));
        set_redirects(rig, true);
    }

    /// Checks that the longest packet leaves, and that one more byte earns an error about `quoted`.
    #[track_caller]
    fn meets_the_mtu(&self, rig: &mut Rig, quoted: impl Fn(usize) -> Packet) {
        let most = self.length_for(1500);
        rig.check(self.link, (self.came)(most), sent("core2", (self.leaves)(most)).vtn(300));
        let answer = error(TOO_BIG, quoted(most).bytes.len() as u32, &quoted(most + 1));
        rig.check(self.link, (self.came)(most + 1), ends(TooBig).vtn(300).answering(self.link, answer));
    }
}

/// Makes the header that is on its way to a next segment, with a TTL.
type Header = fn(&str, u8) -> Ip;

fn after_a_sid(rig: &mut Rig) {
    let compressed = sid("fc00:0:1::", "End", "vtn = 300; flavors = ['next-csid']");
    configure(
        rig,
        &[sid(END, "End", "vtn = 300"), sid(PSP, "End", "vtn = 300; flavors = ['psp']"), compressed].concat(),
    );
    let sids: [(Header, Header); 3] = [
        (|next, ttl| to(END, ttl).srh(&[END, next], 1), |next, ttl| to(next, ttl).srh(&[END, next], 0)),
        (|next, ttl| to(PSP, ttl).srh(&[PSP, next], 1), to),
        (|next, ttl| to(&next.replace("fc00:0:", "fc00:0:1:"), ttl), to),
    ];
    for (before, after) in sids {
        let inner = |length| v4(64).sized(length);
        let came = |next| move |length| before(next, 64).around(&inner(length));
        let edited = |next, ttl| move |length| after(next, ttl).around(&inner(length));
        let refused = |verdict, kind, about| ends(verdict).vtn(300).answering("core0", error(kind, 0, &about));

        let routed = Flow { link: "core0", came: &came(ROUTED), leaves: &edited(ROUTED, 63) };
        routed.meets_the_queue_and_tc(rig);
        routed.meets_the_mtu(rig, edited(ROUTED, 64));
        rig.check("core0", came(UNROUTED)(100), refused(NoRoute, NO_ROUTE, edited(UNROUTED, 64)(100)));
        let expired = before(ROUTED, 1).around(&inner(100));
        rig.check("core0", &expired, refused(TtlExpired, TIME_EXCEEDED, expired.clone()));

        Flow { link: "core0", came: &came(SECOND_SID), leaves: &|length| v4(63).sized(length) }
            .fills_the_queue(rig, Some(Punt::Recirculation));
        let [expired, about] = [before, after].map(|header| header(SECOND_SID, 64).around(&v4(1).data()));
        rig.slow(Punt::Recirculation).check("core0", expired, refused(TtlExpired, TIME_EXCEEDED, about));

        for (next, repair, punt) in
            [(TUNNELLED, &SHORT_REPAIR[..], None), (FAR_TUNNELLED, &LONG_REPAIR, Some(Punt::Headroom))]
        {
            let leaves = &|length| repaired(repair, &edited(next, 63)(length));
            Flow { link: "core0", came: &came(next), leaves }.fills_the_queue(rig, punt);
        }
    }

    // PSP moves the option, and the VTN that this named outlasts the punt.
    configure(rig, &sid(PSP, "End", "vtn = 200; flavors = ['psp']"));
    let came = &|length| to(PSP, 64).vtn(300).srh(&[PSP, ROUTED], 1).sized(length + 40).vlan(10);
    Flow { link: "core0", came, leaves: &|length| to(ROUTED, 63).vtn(300).sized(length) }.meets_the_queue_and_tc(rig);
}

fn after_encapsulation(rig: &mut Rig) {
    let encap = |(dscp, next)| policy(&format!("dscp = {dscp}"), 300, &format!("encap = {{ segments = ['{next}'] }}"));
    configure(rig, &(NEXT.iter().enumerate().map(encap).collect::<String>() + &policy("vlan = 30", 0, "")));
    let class = |next| (NEXT.iter().position(|&it| it == next).unwrap() as u8) << 2;
    for ip in FAMILIES {
        let inner = |next, ttl| move |length| ip(ttl).traffic_class(class(next)).sized(length);
        let edited = |next| move |length| outer(next, 63).traffic_class(class(next)).around(&inner(next, 63)(length));
        let refused = |verdict, answer| ends(verdict).vtn(300).answering("edge0", answer);

        let routed = Flow { link: "edge0", came: &inner(ROUTED, 64), leaves: &edited(ROUTED) };
        routed.meets_the_queue_and_tc(rig);
        routed.meets_the_mtu(rig, inner(ROUTED, 63));
        Flow { came: &|length| inner(ROUTED, 64)(length).padded().vlan(30), ..routed }.fills_the_queue(rig, None);
        // The error goes back by the VLAN whose tag the outer header has overwritten.
        let answer = error(NO_ROUTE, 0, &inner(UNROUTED, 63)(100));
        rig.check("edge0", inner(UNROUTED, 64)(100), refused(NoRoute, answer.clone()));
        rig.check("edge0", inner(UNROUTED, 64)(100).vlan(30), refused(NoRoute, answer.vlan(30)));
        let expired = inner(ROUTED, 1)(100);
        rig.check("edge0", &expired, refused(TtlExpired, error(TIME_EXCEEDED, 0, &expired)));

        Flow { link: "edge0", came: &inner(SECOND_SID, 64), leaves: &inner(SECOND_SID, 63) }
            .fills_the_queue(rig, Some(Punt::Recirculation));
        for (next, repair, punt) in
            [(TUNNELLED, &SHORT_REPAIR[..], None), (FAR_TUNNELLED, &LONG_REPAIR, Some(Punt::Headroom))]
        {
            let header = outer(repair[0], 63).traffic_class(class(next)).vtn(300).srh(repair, repair.len() as u8 - 1);
            let leaves = &|length| header.around(&edited(next)(length));
            Flow { link: "edge0", came: &inner(next, 64), leaves }.fills_the_queue(rig, punt);
        }
    }
}

fn after_imposition(rig: &mut Rig) {
    let push = |dscp, labels| policy(&format!("dscp = {dscp}"), 300, &format!("encap = {{ labels = {labels} }}"));
    let rules = label(16, "out = [17, 18]; via = [{ @core2 }]") + &label(40, "");
    configure(
        rig,
        &[push(0, "[500, 501]"), push(1, "[16, 501]"), push(2, "[40]"), push(3, "[40, 999]"), rules].concat(),
    );
    for (ip, unrouted) in [(v6 as Family, UNROUTED6), (v4, UNROUTED4)] {
        let inner = |dscp: u8, ttl| move |length| ip(ttl).traffic_class(dscp << 2).sized(length);
        let refused = |verdict, kind, about| ends(verdict).vtn(300).answering("edge0", error(kind, 0, &about));
        // The packet's route picks the next hop, and then the first label's rule does.
        for (dscp, labels) in [(0, &[500, 501][..]), (1, &[17, 18, 501])] {
            let leaves = &|length| inner(dscp, 63)(length).labels(labels, 63);
            let flow = Flow { link: "edge0", came: &inner(dscp, 64), leaves };
            flow.meets_the_queue_and_tc(rig);
            flow.meets_the_mtu(rig, inner(dscp, 63));
            rig.check("edge0", inner(dscp, 1)(100), refused(TtlExpired, TIME_EXCEEDED, inner(dscp, 1)(100)));
        }
        rig.check("edge0", to(unrouted, 64).data(), refused(NoRoute, NO_ROUTE, to(unrouted, 63).data()));
        Flow { link: "edge0", came: &inner(2, 64), leaves: &inner(2, 63) }.fills_the_queue(rig, None);
        rig.check("edge0", inner(3, 64)(100), ends(UnknownLabel).vtn(300));
    }
}

fn after_a_next_hop_with_segments(rig: &mut Rig) {
    let tunnel = format!("{{ @core2, segments = {SHORT_REPAIR:?} }}");
    let backup = format!("{{ @core3 }}, {{ @core2, backup = true, segments = {SHORT_REPAIR:?} }}");
    let group = format!("{{ @core3 }}, {tunnel}");
    for via in [tunnel, backup, group] {
        configure(rig, &[route("red", FAR6, &via), route("red", FAR4, &via), policy("", 300, "")].concat());
        rig.set_up("core3", false);
        for ip in FAMILIES {
            let inner = |ttl| move |length| ip(ttl).sized(length);
            let flow =
                Flow { link: "edge0", came: &inner(64), leaves: &|length| repaired(&SHORT_REPAIR, &inner(63)(length)) };
            flow.meets_the_queue_and_tc(rig);
            flow.meets_the_mtu(rig, inner(63));
            let expired = ends(TtlExpired).vtn(300).answering("edge0", error(TIME_EXCEEDED, 0, &inner(1)(100)));
            rig.check("edge0", inner(1)(100), expired);
        }
    }
}

/// These are not edits: the fast path gives the frame its old size back, and the slow path starts it over.
fn after_a_resize(rig: &mut Rig) {
    let (pushed, tagged, tunnel) = ("2001:db8:2:1::", "2001:db8:2:2::", "2001:db8:5::d");
    configure(
        rig,
        &[
            route("red", pushed, "{ @core2, labels = [500, 501] }"),
            route("red", tagged, "{ @core2, vlan = 5 }"),
            label(16, "vtn = 300; out = [17, 18]; via = [{ @core2, vlan = 5 }]"),
            label(30, "vtn = 300; via = [{ @core2 }]"),
            label(40, "vtn = 300"),
            sid(tunnel, "End.DT46", "vtn = 300"),
        ]
        .concat(),
    );
    let mut resized = |came: &dyn Fn(usize) -> Packet, leaves: &dyn Fn(usize) -> Packet| {
        Flow { link: "core0", came, leaves }.meets_the_queue_and_tc(rig);
    };
    let option = |destination, ttl, length| to(destination, ttl).vtn(300).sized(length);
    resized(&|n| option(pushed, 64, n), &|n| option(pushed, 63, n).labels(&[500, 501], 63));
    resized(&|n| option(tagged, 64, n), &|n| option(tagged, 63, n).vlan(5));
    resized(&|n| option(FAR6, 64, n).vlan(10), &|n| option(FAR6, 63, n));
    resized(&|n| option(tagged, 64, n).vlan(10), &|n| option(tagged, 63, n).vlan(5));
    for ip in FAMILIES {
        resized(&|n| ip(9).sized(n).labels(&[16], 64), &|n| ip(9).sized(n).labels(&[17, 18], 63).vlan(5));
        resized(&|n| ip(9).sized(n).labels(&[30], 64), &|n| ip(63).sized(n));
        resized(&|n| ip(9).sized(n).labels(&[30, 99], 64), &|n| ip(9).sized(n).labels(&[99], 63));
        resized(&|n| ip(9).sized(n).labels(&[40, 0], 64).vlan(10), &|n| ip(63).sized(n));
        resized(&|n| to(tunnel, 64).around(&ip(64).sized(n)), &|n| ip(63).sized(n));
    }
}
