//! Label switching.

use super::*;

tables![swaps, pops, lookups_below, special_labels, service_labels, deep_stacks];

fn rules() -> String {
    [
        label(16, "vtn = 100; out = [1048575]; via = [{ @core2 }]"),
        label(1_048_575, "out = [16]; via = [{ @core1 }]"),
        label(20, "vtn = 200; out = [21, 22]; via = [{ @core3, labels = [23, 24] }]"),
        label(25, "via = [{ @core1, labels = [26] }]"),
        label(30, "vtn = 100; out = []; via = [{ @core2 }]"),
        label(31, "out = [3]; via = [{ @edge0 }]"),
        label(40, ""),
        label(41, "vtn = 100"),
        label(42, "vtn = 200"),
        label(50, "vtn = 100; topology = 'a'"),
        label(51, "topology = 'b'"),
        sid("2001:db8:100::d", "End.DT46", ""),
        customers(),
    ]
    .concat()
}

fn swaps(rig: &mut Rig) {
    rig.configure(&rules());
    for payload in [v6(9).data(), v4(9).data().padded(), v6(9).vtn(200).data(), v4(9).data().words(&[word(99, 2, 7)])] {
        let under = |words: &[u32]| payload.clone().words(words);
        rig.check("core0", under(&[word(16, 5, 255)]), sent("core2", under(&[word(1_048_575, 5, 254)])).vtn(100));
        rig.check("core0", under(&[word(1_048_575, 7, 2)]), sent("core1", under(&[word(16, 7, 1)])));
        let pushed = [23, 24, 21, 22].map(|label| word(label, 3, 63));
        rig.check("core0", under(&[word(20, 3, 64)]), sent("core3", under(&pushed)).vtn(200));
        rig.check("core0", under(&[word(25, 1, 64)]), sent("core1", under(&[word(26, 1, 63)])));
    }
    // A pseudowire's control word, and no IP.
    let opaque = v4(9).carrying(59, &[]).patched(0, &[0; 4]);
    rig.check("core0", opaque.clone().labels(&[25], 64), sent("core1", opaque.labels(&[26], 63)));
    for unknown in [3, 5, 13, 14, 15, 17, 65_552, 1_048_574] {
        rig.check("core0", v4(9).data().labels(&[unknown], 64), ends(UnknownLabel));
    }
}

fn pops(rig: &mut Rig) {
    rig.configure(&rules());
    for ip in FAMILIES {
        for inner in [1, 9, 200] {
            rig.check("core0", ip(inner).data().labels(&[30], 64), sent("core2", ip(63).data()).vtn(100));
        }
        rig.check("core0", ip(9).data().padded().labels(&[31], 64), sent("edge0", ip(63).data().padded()));
        let stack = ip(9).data().words(&[word(30, 1, 64), word(98, 2, 200), word(99, 3, 7)]);
        rig.check("core0", stack, sent("core2", ip(9).data().words(&[word(98, 2, 63), word(99, 3, 7)])).vtn(100));
    }
    rig.check("core0", to(HOST6, 9).data().labels(&[30], 64), sent("core2", to(HOST6, 63).data()).vtn(100));
    rig.check("core0", v4(9).data().patched(0, &[0]).labels(&[30], 64), ends(Malformed).vtn(100));
    rig.check("core0", v4(9).data().patched(10, &[1, 1]).labels(&[30], 64), ends(Malformed).vtn(100));
}

fn lookups_below(rig: &mut Rig) {
    rig.configure(&rules());
    for ip in FAMILIES {
        let under = |labels: &[u32]| ip(9).data().labels(labels, 64);
        rig.check("core0", under(&[40]), sent("core1", ip(63).data()));
        rig.check("core0", under(&[41]), sent("core2", ip(63).data()).vtn(100));
        rig.check("core0", under(&[40, 42, 41]), sent("core3", ip(63).data()).vtn(200));
        let stack = ip(9).data().words(&[word(42, 1, 64), word(16, 2, 1)]);
        rig.check("core0", stack, sent("core2", ip(9).data().words(&[word(1_048_575, 2, 63)])).vtn(200));
        rig.check("core0", under(&[41, 17]), ends(UnknownLabel).vtn(100));
        let tunnel = to("2001:db8:100::d", 9).around(&ip(200).data());
        rig.slow(Punt::Recirculation).check("core0", tunnel.labels(&[40], 64), sent("core2", ip(63).data()).vtn(100));
    }
    let option = |ttl| v6(ttl).vtn(200).data();
    rig.check("core0", option(9).labels(&[40], 64), sent("core3", option(63)).vtn(200));
    rig.check("core0", option(9).labels(&[41], 64), sent("core2", option(63)).vtn(100));
    for host in [HOST6, HOST4] {
        rig.check("core0", to(host, 9).data().labels(&[41, 0], 1), ends(Local).leaving(to(host, 9).data()));
    }
    let tagged = to(HOST4, 9).data().labels(&[40], 64).vlan(10);
    rig.check("core0", tagged, ends(Local).leaving(to(HOST4, 9).data().vlan(10)));
}

fn special_labels(rig: &mut Rig) {
    rig.configure(&rules());
    let entropy = [word(7, 0, 64), word(12_345, 0, 0)];
    for ip in FAMILIES {
        let under = |labels: &[u32]| ip(9).data().labels(labels, 64);
        // The payload's own version counts, whichever null it is under (RFC 4182).
        for labels in [&[0][..], &[2], &[0, 2, 40, 0], &[7, 12_345], &[40, 7, 16]] {
            rig.check("core0", under(labels), sent("core1", ip(63).data()));
        }
        rig.check("core0", under(&[2, 7, 99, 25]), sent("core1", ip(9).data().labels(&[26], 63)));
        rig.check("core0", under(&[1, 16]), ends(RouterAlert));
        rig.check("core0", under(&[7]), ends(Malformed));
        let kept = ip(9).data().words(&entropy);
        rig.check("core0", kept.clone().labels(&[25], 64), sent("core1", kept.clone().labels(&[26], 63)));
        let popped = ip(9).data().words(&[word(7, 0, 63), entropy[1]]);
        rig.check("core0", kept.clone().labels(&[30], 64), sent("core2", popped).vtn(100));
        rig.check("core0", under(&[30, 0]), sent("core2", ip(9).data().labels(&[0], 63)).vtn(100));
        rig.slow(Punt::LabelStack).check("core0", kept.labels(&[31, 0], 64), sent("edge0", ip(63).data()));
    }
}

fn service_labels(rig: &mut Rig) {
    rig.configure(&rules());
    for ip in FAMILIES {
        let under = |labels: &[u32]| ip(9).data().labels(labels, 64);
        rig.check("core0", under(&[50]), sent("edge0", ip(63).data()).vtn(100));
        rig.check("core0", under(&[51]), sent("edge1", ip(63).data()));
        rig.check("core0", under(&[42, 51, 7, 999, 0]), sent("edge1", ip(63).data()).vtn(200));
        rig.check("core0", under(&[51, 40]), sent("core1", ip(63).data()));
    }
    // A customer may use the router's addresses, and has no way to its kernel.
    for host in [HOST6, HOST4] {
        rig.check("core0", to(host, 9).data().labels(&[51], 64), sent("edge1", to(host, 63).data()));
    }
    rig.check("core0", to("ff02::1", 9).data().labels(&[51], 64), ends(Martian));
    rig.check("core0", v6(9).vtn(200).data().labels(&[51], 64), sent("edge1", v6(63).vtn(200).data()));
}

fn deep_stacks(rig: &mut Rig) {
    let sixteen: Vec<u32> = (600..616).collect();
    let push = route("default", "2001:db8:3::/48", &format!("{{ @core1, labels = {sixteen:?} }}"));
    let swap = label(60, &format!("out = {:?}; via = [{{ @core1, labels = {:?} }}]", &sixteen[6..], &sixteen[..6]));
    rig.configure(&(rules() + &push + &swap));
    let packet = |ttl| to("2001:db8:3::1", ttl).data();
    rig.check("core0", packet(64), sent("core1", packet(63).labels(&sixteen, 63)));
    rig.check("core0", packet(9).labels(&[60], 64), sent("core1", packet(9).labels(&sixteen, 63)));
    for depth in [1, 4, 5, 6, 9, 10, 11, 12, 31, 32, 34, 60] {
        // The fast path looks through 12 labels for a sub-stack, and pops five.
        let [swap_punt, pop_punt] = [depth + 1 > 12, depth > 5].map(|is_deep| is_deep.then_some(Punt::LabelStack));
        let deep = v4(9).data().labels(&vec![40; depth], 64);
        rig.slow(swap_punt).check(
            "core0",
            deep.clone().labels(&[25], 64),
            sent("core1", deep.clone().labels(&[26], 63)),
        );
        rig.slow(pop_punt).check(
            "core0",
            deep,
            if depth <= 32 { sent("core1", v4(63).data()) } else { ends(Unsupported) },
        );
    }
}
