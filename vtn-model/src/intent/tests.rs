//! Tests of editing and validating, and the random changes that other tests use too.

use proptest::{collection::vec, option, prelude::*, sample::select};

use super::*;
use crate::*;

/// An intent that has an object of every kind and uses every key.
pub(crate) fn everything() -> Intent {
    crate::file::parse("everything.toml", include_bytes!("../file/tests/everything.toml")).unwrap().intent
}

pub(crate) fn hop(link: &str, host: u8) -> Via {
    Via::to(link, [192, 0, 2, host].into())
}

pub(crate) fn route(topology: &str, index: u32, target: Target) -> Object {
    let prefix = IpNet::new(std::net::Ipv4Addr::from_bits(index << 8).into(), 24).unwrap();
    Object::Route(topology.into(), prefix, target.into())
}

pub(crate) fn link(name: &str) -> Object {
    Object::Link(name.into(), Box::default())
}

pub(crate) fn vtn(id: u32) -> Object {
    Object::Vtn(VtnId(id), Box::default())
}

/// Objects from a small space, so that keys collide and references sometimes dangle.
pub(crate) fn object() -> impl Strategy<Value = Object> {
    let name = || select(&["a", "b"][..]);
    let topology = || select(&["default", "t"][..]);
    let vtn = || (0..3u32).prop_map(VtnId);
    let address = |last| Ipv6Addr::new(0x2001, 0xdb8, last, 0, 0, 0, 0, 0);
    let target = prop_oneof![
        Just(Target::DROP),
        Just(Target::KERNEL),
        (name(), 1..3u8).prop_map(|(link, host)| Target::via(vec![hop(link, host)])),
        name().prop_map(move |link| Target::via(vec![Via { segments: vec![address(9)], ..hop(link, 1) }])),
    ];
    prop_oneof![
        2 => option::of(Just(address(1))).prop_map(|address| Object::Node(Node { address, ..Node::default() }.into())),
        4 => (name(), any::<bool>(), option::of(1..3u64)).prop_map(|(name, edge, megabits)| {
            let bandwidth = megabits.map(|megabits| Rate(megabits * 1_000_000));
            Object::Link(name.into(), Link { edge, bandwidth, ..Link::default() }.into())
        }),
        3 => (vtn(), option::of("(?s).{1,6}"), topology(), option::of(1..5u32)).prop_map(|(id, name, topology, selector)| {
            Object::Vtn(id, Vtn { name: name.map(Name::from), topology: topology.into(), selector }.into())
        }),
        2 => (name(), vtn(), vtn(), 8_000..1_500_000u64, option::of(1..1u64 << 30)).prop_map(|(link, one, other, rate, size)| {
            let delay = size.map(|nanos| Time(std::time::Duration::from_nanos(nanos / 2)));
            let rate = if rate % 4 == 0 { Share::Millionths(rate as u32 / 2) } else { Rate(rate).into() };
            Object::queue(link, Queue { delay, burst: size.map(Size), ..Queue::new([one, other], rate) })
        }),
        8 => (topology(), 0..3u32, target).prop_map(|(topology, index, target)| route(topology, index, target)),
        1 => vtn().prop_map(move |vtn| Object::Locator(Ipv6Net::new(address(0), 32).unwrap(), vtn.into())),
        3 => (16..18u32, vtn(), option::of(name())).prop_map(|(label, vtn, link)| {
            let via = link.map(|link| hop(link, 1)).into_iter().collect();
            Object::Label(Label::new(label).unwrap(), LabelRule { vtn, out: Vec::new(), via, topology: None }.into())
        }),
        1 => (option::of(vtn()), any::<bool>()).prop_map(move |(vtn, psp)| {
            let sid = Sid { vtn, flavors: psp.then_some(Flavor::Psp).into_iter().collect(), ..Sid::new(Behavior::End) };
            Object::Sid(address(2), sid.into())
        }),
        1 => (select(&[10, 15, 20][..]), vtn()).prop_map(|(rank, vtn)| {
            Object::Policy(rank, Policy { matches: Match::default(), vtn, encap: None }.into())
        }),
    ]
}

pub(crate) fn change() -> impl Strategy<Value = Change> {
    prop_oneof![3 => object().prop_map(Change::Set), 1 => object().prop_map(|object| Change::Delete(object.key()))]
}

pub(crate) fn valid_intent() -> impl Strategy<Value = Intent> {
    vec(object(), 0..40).prop_map(|objects| {
        let mut intent = Intent::default();
        for object in objects {
            let undo = intent.apply(Change::Set(object));
            if intent.validate().is_err() {
                intent.apply(undo);
            }
        }
        intent
    })
}

proptest! {
    #[test]
    fn inverse_changes_undo(start in valid_intent(), changes in vec(change(), 0..10)) {
        let mut intent = start.clone();
        let undo: Vec<Change> = changes.into_iter().map(|change| intent.apply(change)).collect();
        undo.into_iter().rev().for_each(|change| drop(intent.apply(change)));
        prop_assert_eq!(intent, start);
    }

    #[test]
    fn a_difference_is_exact_and_minimal(mut old in valid_intent(), new in valid_intent()) {
        for change in old.diff(&new) {
            prop_assert_ne!(old.apply(change.clone()), change);
        }
        prop_assert_eq!(&old, &new);
        prop_assert_eq!(new.objects().collect::<Intent>(), new);
    }

    #[test]
    fn checking_changed_keys_agrees_with_checking_all(start in valid_intent(), batches in vec(vec(change(), 1..3), 8)) {
        for changes in batches {
            let mut intent = start.clone();
            let keys: Vec<Key> = changes.into_iter().map(|change| intent.apply(change).key()).collect();
            prop_assert_eq!(intent.validate_keys(&keys).is_ok(), intent.validate().is_ok());
        }
    }
}

#[test]
fn a_sid_takes_the_vtn_of_its_longest_locator() {
    let mut intent = everything();
    let (address, sid) = intent.sids.pop_first().unwrap();
    intent.locators.insert("2001:db8::/32".parse().unwrap(), VtnId(7).into());
    assert_eq!(intent.sid_vtn(address, &sid), VtnId(100));
    assert_eq!(intent.sid_vtn("2001:db8:1::".parse().unwrap(), &sid), VtnId(7));
    assert_eq!(intent.sid_vtn("3fff::1".parse().unwrap(), &sid), VtnId::DEFAULT);
    assert_eq!(intent.sid_vtn(address, &Sid { vtn: Some(VtnId(9)), ..sid }), VtnId(9));
    assert_eq!([100, 0, 5].map(|id| intent.topology_of(VtnId(id))), ["low-delay", "default", "default"]);
}

#[test]
fn a_link_is_checked_against_the_speed_of_its_device() {
    let intent = everything();
    let link = Name::from("out0");
    assert_eq!(intent.check_bandwidth(&link, Rate(1_000_000_000)), Ok(()));
    assert_eq!(intent.check_bandwidth(&link, Rate(999_999_999)).unwrap_err().field, "ceil");
}

#[test]
fn counts_are_limited() {
    use vtn_common::limits;

    let queue = |index| {
        Object::queue(
            "edge",
            Queue { member: Some(format!("m{index}").into()), ..Queue::new([VtnId(index)], Rate(8_000)) },
        )
    };
    let policy = |rank| Object::Policy(rank, Policy { matches: Match::default(), vtn: VtnId(0), encap: None }.into());
    let cases: [(u32, &dyn Fn(u32) -> Object); 5] = [
        (limits::LINKS - 1, &|index| link(&format!("l{index}"))),
        (limits::VTNS - 1, &vtn),
        (limits::TOPOLOGIES - 1, &|index| route(&format!("t{index}"), 0, Target::DROP)),
        (limits::POLICIES, &policy),
        (limits::MEMBER_DEVICES, &queue),
    ];
    for (room, make) in cases {
        let edge = Object::Link("edge".into(), Link { edge: true, ..Link::default() }.into());
        let mut intent: Intent = (1..=room).map(make).chain([edge]).chain((1..1_000).map(vtn)).collect();
        assert_eq!(intent.validate(), Ok(()));
        let key = intent.apply(Change::Set(make(room + 1))).key();
        let refusal = intent.validate().unwrap_err();
        assert!(refusal.cause.contains("the limit is") && refusal.kind == InvalidKind::Limit, "{key}");
        assert_eq!(intent.validate_keys(&[key]).unwrap_err().fix, "remove at least 1");
    }
}

#[test]
fn more_links_leave_room_for_fewer_vtns() {
    let links = (0..32).map(|number| link(&format!("l{number}")));
    let mut intent: Intent = links.chain((1..=16_384).map(vtn)).collect();
    assert_eq!(intent.validate(), Ok(()));
    let key = intent.apply(Change::Set(link("l32"))).key();
    let refusal = intent.validate_keys(&[key]).unwrap_err();
    assert!(refusal.cause.ends_with("the limit is 16384 with 33 links"), "{refusal}");
    assert_eq!(refusal.fix, "remove at least 1, or have at most 32 links");
    intent.remove(&Key::Vtn(VtnId(1)));
    assert_eq!(intent.validate(), Ok(()));
}

#[test]
fn neighbours_are_counted_as_the_tables_keep_them() {
    let to =
        |number: u32| Via { gateway: Some(std::net::Ipv4Addr::from_bits(10 << 24 | number).into()), ..hop("a", 0) };
    let fixed = |link, host| Via { mac: Some(Mac([2; 6])), ..hop(link, host) };
    let routes =
        (1..vtn_common::limits::NEIGHBOURS).map(|number| route("default", number, Target::via(vec![to(number)])));
    let one_more = route("t", 0, Target::via(vec![fixed("a", 1), fixed("b", 2), Via { weight: 2, ..to(1) }]));
    let mut intent: Intent = routes.chain([link("a"), link("b"), one_more]).collect();
    assert_eq!(intent.validate(), Ok(()));
    let via = vec![Via { vlan: VlanId::new(7), ..to(1) }];
    let rule = LabelRule { vtn: VtnId(0), out: Vec::new(), via, topology: None };
    intent.insert(Object::Label(Label::new(16).unwrap(), rule.into()));
    let refusal = intent.validate().unwrap_err().to_string();
    assert!(
        refusal.starts_with("label 16: there would be 65536 neighbours") && refusal.contains("is 65535"),
        "{refusal}"
    );
}

#[test]
fn descriptions_are_one_line_without_control_characters() {
    let lines: Vec<String> = everything().sorted_objects().map(|object| object.to_string()).collect();
    assert!(lines.iter().all(|line| !line.contains(char::is_control)));
    assert!(lines.contains(&"route 0.0.0.0/0: action = \"drop\"".to_owned()), "{lines:#?}");
    assert_eq!(
        Change::Delete(route("a\n\x1b", 1, Target::DROP).key()).to_string(),
        "delete route 0.0.1.0/24 in a\\n\\u{1b}"
    );
}
