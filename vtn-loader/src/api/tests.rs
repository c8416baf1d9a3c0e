use std::collections::BTreeSet;

use prost::Message;

use vtn_model::{Change, Intent, Key, Object, Target, file, schema};

use super::{Code, Incoming, proto};

/// The sample that has every key, and values that only lists and percentages can say.
fn everything() -> Intent {
    let more = r#"
        [[link]]
        name = "in1"
        edge = true
        [[queue]]
        link = "in1"
        vtns = [100]
        rate = "2.5%"
        ceil = "50%"
        [[policy]]
        rank = 99
        vtn = 0
        [policy.match]
        link = ["in0", "in1"]
        vlan = "5-9"
        src = ["10.0.0.0/8", "::/0"]
        dst = ["::1", "::2"]
        dscp = ["ef", "af11-af13"]
        protocol = ["tcp", "udp"]
        src_port = [1, 3]
        dst_port = [80, "8000-8080"]
    "#;
    let sample = include_str!("../../../vtn-model/src/file/tests/everything.toml");
    file::parse("everything.toml", [sample, more].concat()).unwrap().intent
}

fn received(transaction: &proto::Transaction) -> Result<Vec<Change>, super::Status> {
    let mut incoming = Incoming::default();
    incoming.extend(proto::Transaction::decode(&*transaction.encode_to_vec()).unwrap().changes)?;
    Ok(incoming.batch.changes)
}

/// The fields of the .proto that are not named as a key is: each with the key that it stands for.
const RENAMED: &str = "node.drop_unknown_vtn=unknown_vtn queue.delay_ns=delay queue.rate_millionths=rate \
    queue.ceil_millionths=ceil label.label=in sid.psp=flavors sid.usd=flavors policy.matches=match";
/// The fields that only group others, which the file has side by side.
const GROUPS: [&str; 2] = ["target", "next_csid"];

#[test]
fn the_proto_has_every_declared_key_and_no_other() {
    let files = protox::compile(["vtn.proto"], [concat!(env!("CARGO_MANIFEST_DIR"), "/proto")]).unwrap();
    let pool = protox::prost_reflect::DescriptorPool::from_file_descriptor_set(files).unwrap();
    fn fields(message: &protox::prost_reflect::MessageDescriptor, path: &str, found: &mut BTreeSet<String>) {
        for field in message.fields() {
            let own = format!("{path}.{}=", field.name());
            let is_list_of_match = path.ends_with(".match") && field.is_list();
            let name = match RENAMED.split(' ').find_map(|pair| pair.strip_prefix(&own)) {
                Some(key) => key.to_owned(),
                None if is_list_of_match => field.name().strip_suffix('s').unwrap().to_owned(),
                None => field
                    .containing_oneof()
                    .filter(|it| !it.is_synthetic())
                    .map_or(field.name().into(), |it| it.name().into()),
            };
            let inner = if GROUPS.contains(&&*name) { path.to_owned() } else { format!("{path}.{name}") };
            field.kind().as_message().filter(|it| it.name() != "Ports").inspect(|it| fields(it, &inner, found));
            found.insert(inner);
        }
    }
    let mut found = BTreeSet::new();
    for kind in pool.get_message_by_name("vtn.v1.Object").unwrap().fields() {
        found.insert(kind.name().to_owned());
        fields(kind.kind().as_message().unwrap(), kind.name(), &mut found);
    }
    // A transaction's origin is its client, and the daemon's settings travel as a file.
    let tables = schema::tables().iter().filter(|table| !table.is_setting);
    let declared = tables.flat_map(|table| table.declared.paths()).map(|(path, _)| path);
    assert_eq!(found, declared.filter(|path| !path.ends_with(".origin")).collect());
}

#[test]
fn every_kind_of_object_and_key_survives_the_wire() {
    let intent = everything();
    assert_eq!(intent.objects().map(|object| object.key().table()).collect::<BTreeSet<_>>().len(), 9);
    for object in intent.objects() {
        assert_eq!(Object::try_from(proto::Object::from(&object)).unwrap(), object);
        assert_eq!(Key::try_from(proto::Key::from(&object.key())).unwrap(), object.key());
    }
}

#[test]
fn packed_transactions_have_the_effect_of_their_changes() {
    let route = |prefix: &str| Object::Route("t".into(), prefix.parse().unwrap(), Target::DROP.into());
    let (stays, goes) = (route("10.0.0.0/8"), route("2001:db8::/32"));
    let mut changes: Vec<_> = everything().objects().map(Change::Set).collect();
    changes.extend([Change::Delete(stays.key()), Change::Set(goes.clone())]);
    changes.extend([Change::Set(stays), Change::Delete(goes.key())]);
    let effect = |changes: Vec<Change>| {
        let mut intent = Intent::default();
        changes.into_iter().for_each(|change| drop(intent.apply(change)));
        intent
    };
    assert_eq!(effect(received(&proto::Transaction::of("c", changes.clone())).unwrap()), effect(changes));
}

#[test]
fn malformed_changes_are_refused_by_their_place() {
    use proto::{change::Kind, object::Kind as Of};
    let set = |kind| Some(Kind::Set(proto::Object { kind: Some(kind) }));
    let packed = |ipv4: &[u8]| Some(Kind::DeleteRoutes(proto::Prefixes { ipv4: ipv4.into(), ..Default::default() }));
    let route = |prefix: &str, action| {
        let target = Some(proto::Target { action, via: Vec::new() });
        set(Of::Route(proto::Route { prefix: prefix.into(), target, ..Default::default() }))
    };
    let cases = [
        (None, "`kind` is not set"),
        (packed(&[10, 0, 0, 0]), "cut short"),
        (packed(&[10, 0, 0, 0, 33]), "10.0.0.0/33 is not a prefix"),
        (route("10.0.0.0/8\x1b[2J", 1), "\\u{1b}[2J\" is not a prefix"),
        (route("10.0.0.0/8", 99), "`action`"),
        (set(Of::Queue(Default::default())), "at least one VTN"),
        (set(Of::Sid(Default::default())), "`behavior`"),
        (set(Of::Label(proto::Label { label: 1 << 20, ..Default::default() })), "not an MPLS label"),
        (set(Of::Node(proto::Node { option_type: Some(0x11e), ..Default::default() })), "`option_type` has 8 bits"),
    ];
    for (kind, words) in cases {
        let changes = [packed(&[10, 0, 0, 0, 8]), kind].map(|kind| proto::Change { kind }).into();
        let status = received(&proto::Transaction { changes, ..Default::default() }).unwrap_err();
        assert_eq!(status.code(), Code::InvalidArgument);
        assert!(status.message().starts_with("change 1: ") && status.message().contains(words), "{status}");
    }
}
