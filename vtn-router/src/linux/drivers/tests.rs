use super::{table::TABLE, *};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    from: String,
    facts: Facts,
    #[serde(default)]
    headers: u32,
    #[serde(default)]
    unmet: Vec<(Effect, String)>,
}

fn cases() -> Vec<Case> {
    #[derive(Deserialize)]
    struct File {
        device: Vec<Case>,
    }
    toml::from_str::<File>(include_str!("devices.toml")).unwrap().device
}

#[test]
fn each_device_is_told_what_its_driver_demands() {
    for Case { name, facts, headers, unmet: expected, .. } in cases() {
        let facts = Facts { page: facts.page.max(PAGE), ..facts };
        let mut unmet = facts.unmet_for_xdp("eth0", "eth0");
        unmet.extend(
            facts.unmet_for_redirects("eth0").into_iter().chain(facts.unmet_for_headers("eth0", headers, 9_000)),
        );
        let agrees = |(unmet, (effect, words)): (&Unmet, &(Effect, String))| {
            unmet.effect == *effect && unmet.fix.contains(words)
        };
        assert!(unmet.len() == expected.len() && unmet.iter().zip(&expected).all(agrees), "{name}: {unmet:#?}");
    }
}

#[test]
fn a_slave_is_mended_through_its_bond() {
    let facts = Facts { driver: "igb".into(), mtu: 9_000, page: PAGE, ..Facts::default() };
    let told = facts.unmet_for_xdp("eth3", "bond0")[0].to_string();
    assert_eq!(told, "igb runs XDP up to an MTU of 3046, and eth3 has 9000; run `ip link set bond0 mtu 3046`");
}

#[test]
fn buffers_are_not_blamed_for_what_the_egress_would_refuse_anyway() {
    let facts = Facts { driver: "ice".into(), mtu: 1_500, page: PAGE, ..Facts::default() };
    assert_eq!(facts.unmet_for_headers("eth0", 248, 1_500), None);
    assert!(facts.unmet_for_headers("eth0", 248, 1_700).unwrap().cause.contains("more than 1426"));
}

#[test]
fn every_driver_has_a_case_and_a_row_in_the_manual_that_says_how_it_is_known() {
    let (cases, manual) = (cases(), include_str!("../../../../docs/hardware.md"));
    for driver in &TABLE {
        let row = manual.lines().find(|line| line.starts_with(&format!("| `{}` |", driver.name))).expect(driver.name);
        let mut own = cases.iter().filter(|case| case.facts.driver == driver.name).peekable();
        assert!(own.peek().is_some(), "{} has no case", driver.name);
        assert_eq!(own.any(|case| case.from == "recorded"), !row.contains("from its source"), "{row}");
        let numbers = driver
            .largest_mtu
            .into_iter()
            .chain(driver.largest_split_mtu)
            .chain(driver.splits.map(|(_, mtu)| mtu))
            .chain([driver.headroom]);
        numbers.for_each(|number| assert!(row.replace(',', "").contains(&number.to_string()), "no {number} in {row}"));
    }
}
