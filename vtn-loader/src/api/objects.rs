//! Objects as messages, and back. A new key is one more word in [`keys!`].

use std::sync::Arc;

use tonic::Status;
use vtn_model::{
    AnyOf, Behavior, Csid, Encap, Flavor, Key, Label, LabelRule, Link, Match, Name, Node, Numbered, Object, Policy,
    Queue, QueueKey, Rate, RouteAction, Share, Sid, Span, Target, Via, Vtn, VtnId, default_topology, rib::Origin,
};

use super::{
    proto::{self, Empty, key, object, policy, sid, source, target::Action},
    values::{Result, Wire, bad, need},
};

/// The keys that a message has as they are, by one name or as `key = field`. A field that is not set leaves its key
/// at the default. Where a message has keys in another form, a pair of functions follows that writes and reads those.
macro_rules! keys {
    ($($blank:expr => $message:ty, $type:ty { $($key:ident $(= $field:ident)?),* } $(and $write:expr, $read:expr)?;)*) => {$(
        impl Wire<$message> for $type {
            fn encode(&self) -> $message {
                let mut message = <$message>::default();
                $(keys!(@field message $key $($field)?) = self.$key.encode();)*
                $($write(self, &mut message);)?
                message
            }

            fn decode(message: &$message, _: &str) -> Result<Self> {
                let mut object = $blank;
                $(decode_if_set(&mut object.$key, &keys!(@field message $key $($field)?), stringify!($key))?;)*
                $($read(&mut object, message)?;)?
                Ok(object)
            }
        }
    )*};
    (@field $message:ident $key:ident) => { $message.$key };
    (@field $message:ident $key:ident $field:ident) => { $message.$field };
}

keys! {
    Node::default() => proto::Node, Node {
        address, address4, option_type, unknown_vtn = drop_unknown_vtn, icmp_rate, queue_budget
    };
    Link::default() => proto::Link, Link { edge, bandwidth, overhead, vlans, cpu, down };
    Vtn::default() => proto::Vtn, Vtn { name, topology, selector };
    Queue::new([], Rate(0)) => proto::Queue, Queue {
        vtns, delay = delay_ns, burst, member, members
    } and write_shares, read_shares;
    Via::new("") => proto::Via, Via {
        link, gateway, mac, weight, vlan, labels, segments, backup
    } and |_, _| (), |via: &mut Via, _| pushed(&mut via.labels);
    Target::default() => proto::Target, Target { via } and write_action, read_action;
    LabelRule::default() => proto::Label, LabelRule {
        vtn, out, via, topology
    } and |_, _| (), |rule: &mut LabelRule, _| pushed(&mut rule.out);
    Sid::new(Behavior::End) => proto::Sid, Sid { vtn, topology, via } and write_endpoint, read_endpoint;
    Policy::new(VtnId::DEFAULT) => proto::Policy, Policy { vtn } and write_policy, read_policy;
    Encap::ipv6(Vec::new()) => policy::Ipv6, Encap { segments, option, reduced, srh };
    Encap::mpls(Vec::new()) => policy::Mpls, Encap { labels, mna };
}

/// The keys of `match`, each with its field for one value and its field for more.
macro_rules! lists {
    ($($key:ident $list:ident),*) => {
        impl Wire<policy::Match> for Match {
            fn encode(&self) -> policy::Match {
                let mut message = policy::Match::default();
                $((message.$key, message.$list) = encode_list(&self.$key);)*
                message
            }

            fn decode(message: &policy::Match, _: &str) -> Result<Self> {
                let mut matches = Self::default();
                $(matches.$key = decode_list(&message.$key, &message.$list, stringify!($key))?;)*
                Ok(matches)
            }
        }
    };
}

lists!(link links, vlan vlans, src srcs, dst dsts, dscp dscps, protocol protocols, src_port src_ports, dst_port dst_ports);

fn decode_if_set<T: Wire<F>, F: Default + PartialEq>(key: &mut T, field: &F, name: &str) -> Result<()> {
    if *field != F::default() {
        *key = T::decode(field, name)?;
    }
    Ok(())
}

/// The value of a key of `match` in the field for one value, which may have no room for a range.
trait Single<F>: Sized {
    fn single(&self) -> Option<F>;
    fn from_single(field: &F, name: &str) -> Result<Option<Self>>;
}

impl<T: Wire<String>> Single<String> for T {
    fn single(&self) -> Option<String> {
        Some(self.encode())
    }

    fn from_single(field: &String, name: &str) -> Result<Option<Self>> {
        Option::decode(field, name)
    }
}

impl<T: Numbered + Wire<u32>> Single<Option<u32>> for Span<T> {
    fn single(&self) -> Option<Option<u32>> {
        (self.first == self.last).then(|| Some(self.first.encode()))
    }

    fn from_single(field: &Option<u32>, name: &str) -> Result<Option<Self>> {
        Ok(Option::<T>::decode(field, name)?.map(Self::from))
    }
}

impl Single<Option<policy::Ports>> for Span<u16> {
    fn single(&self) -> Option<Option<policy::Ports>> {
        Some(Some(self.encode()))
    }

    fn from_single(field: &Option<policy::Ports>, name: &str) -> Result<Option<Self>> {
        Option::decode(field, name)
    }
}

fn encode_list<T: Single<F> + Wire<L>, F: Default, L>(values: &AnyOf<T>) -> (F, Vec<L>) {
    match values.first().filter(|_| values.len() == 1).and_then(T::single) {
        Some(only) => (only, Vec::new()),
        None => (F::default(), values.0.encode()),
    }
}

fn decode_list<T: Single<F> + Wire<L>, F, L>(one: &F, more: &[L], name: &str) -> Result<AnyOf<T>> {
    T::from_single(one, name)?.map(Ok).into_iter().chain(more.iter().map(|value| T::decode(value, name))).collect()
}

fn pushed(labels: &mut Vec<Label>) -> Result<()> {
    *labels = Label::pushed(std::mem::take(labels));
    Ok(())
}

fn write_shares(queue: &Queue, message: &mut proto::Queue) {
    let parts = |share: Option<Share>| match share {
        Some(Share::Millionths(part)) => (None, Some(part)),
        other => (other.and_then(|share| share.within(None)).encode(), None),
    };
    let (rate, millionths) = parts(Some(queue.rate));
    (message.rate, message.rate_millionths) = (rate.unwrap_or(0), millionths);
    (message.ceil, message.ceil_millionths) = parts(queue.ceil);
}

fn read_shares(queue: &mut Queue, message: &proto::Queue) -> Result<()> {
    let share = |bits: Option<u64>, part: Option<u32>, name| match (bits, part) {
        (Some(_), Some(_)) => Err(bad(format!("a queue has both `{name}` and `{name}_millionths`; keep one"))),
        (_, Some(part)) if part > Share::WHOLE => {
            Err(bad(format!("use a `{name}_millionths` of at most {}", Share::WHOLE)))
        }
        _ => Ok(bits.map(Rate).map(Share::from).or(part.map(Share::Millionths))),
    };
    queue.rate =
        share(Some(message.rate).filter(|rate| *rate != 0), message.rate_millionths, "rate")?.unwrap_or(queue.rate);
    queue.ceil = share(message.ceil, message.ceil_millionths, "ceil")?;
    if queue.vtns.is_empty() { Err(bad("a queue needs at least one VTN in `vtns`")) } else { Ok(()) }
}

const ACTIONS: [(Option<RouteAction>, Action); 3] =
    [(None, Action::Forward), (Some(RouteAction::Drop), Action::Drop), (Some(RouteAction::Kernel), Action::Kernel)];

const BEHAVIORS: [(Behavior, sid::Behavior); 7] = [
    (Behavior::End, sid::Behavior::End),
    (Behavior::EndX, sid::Behavior::EndX),
    (Behavior::EndDt4, sid::Behavior::EndDt4),
    (Behavior::EndDt6, sid::Behavior::EndDt6),
    (Behavior::EndDt46, sid::Behavior::EndDt46),
    (Behavior::EndDx4, sid::Behavior::EndDx4),
    (Behavior::EndDx6, sid::Behavior::EndDx6),
];

/// The number of a choice. One that the table lacks gets a number that no client knows.
fn number_of<T: PartialEq, E: Into<i32> + Copy>(table: &[(T, E)], choice: &T) -> i32 {
    table.iter().find(|(known, _)| known == choice).map_or(-1, |(_, number)| (*number).into())
}

fn choice_of<T: Copy, E: Into<i32> + Copy>(table: &[(T, E)], number: i32, name: &str) -> Result<T> {
    need(table.iter().find(|(_, known)| (*known).into() == number).map(|(choice, _)| *choice), name)
}

fn write_action(target: &Target, message: &mut proto::Target) {
    message.action = number_of(&ACTIONS, &target.action);
}

fn read_action(target: &mut Target, message: &proto::Target) -> Result<()> {
    choice_of(&ACTIONS, message.action, "action").map(|action| target.action = action)
}

fn write_endpoint(sid: &Sid, message: &mut proto::Sid) {
    let csid = |csid: Csid| sid::Csid { block_bits: Some(csid.block.into()), csid_bits: Some(csid.length.into()) };
    (message.behavior, message.next_csid) = (number_of(&BEHAVIORS, &sid.behavior), sid.next_csid().map(csid));
    (message.psp, message.usd) = (sid.has(Flavor::Psp), sid.has(Flavor::Usd));
}

fn read_endpoint(sid: &mut Sid, message: &proto::Sid) -> Result<()> {
    let csid = |given: sid::Csid| -> Result<_> {
        let block = Option::decode(&given.block_bits, "block_bits")?.unwrap_or(Csid::default().block);
        Ok(Csid { block, length: Option::decode(&given.csid_bits, "csid_bits")?.unwrap_or(Csid::default().length) })
    };
    sid.behavior = choice_of(&BEHAVIORS, message.behavior, "behavior")?;
    sid.set_flavors(message.psp, message.usd, message.next_csid.map(csid).transpose()?);
    Ok(())
}

fn write_policy(policy: &Policy, message: &mut proto::Policy) {
    message.matches = Some(policy.matches.encode());
    message.encap = policy.encap.as_ref().map(|encap| match encap.labels {
        Some(_) => policy::Encap::Mpls(encap.encode()),
        None => policy::Encap::Ipv6(encap.encode()),
    });
}

fn read_policy(policy: &mut Policy, message: &proto::Policy) -> Result<()> {
    policy.matches = Option::decode(&message.matches, "matches")?.unwrap_or_default();
    policy.encap = match &message.encap {
        None => None,
        Some(policy::Encap::Ipv6(outer)) => Some(Encap::decode(outer, "ipv6")?),
        Some(policy::Encap::Mpls(stack)) => Some(Encap::decode(stack, "mpls")?),
    };
    Ok(())
}

pub(super) fn topology(text: &str) -> Name {
    if text.is_empty() { default_topology() } else { text.into() }
}

fn decoded<T: Wire<F>, F>(field: &F) -> Result<T> {
    T::decode(field, "")
}

impl From<&Target> for proto::Target {
    fn from(target: &Target) -> Self {
        target.encode()
    }
}

impl TryFrom<proto::Target> for Target {
    type Error = Status;

    fn try_from(target: proto::Target) -> Result<Self> {
        decoded(&target)
    }
}

/// The API has no message for the daemon's settings, which give one that is not set.
impl From<&Object> for proto::Object {
    fn from(object: &Object) -> Self {
        use object::Kind;
        let kind = match object {
            Object::Node(node) => Kind::Node(node.encode()),
            Object::Link(name, link) => Kind::Link(proto::Link { name: name.encode(), ..link.encode() }),
            Object::Vtn(id, vtn) => Kind::Vtn(proto::Vtn { id: id.0, ..vtn.encode() }),
            Object::Queue(key, queue) => Kind::Queue(proto::Queue { link: key.link.encode(), ..queue.encode() }),
            Object::Route(topology, prefix, target) => Kind::Route(proto::Route {
                topology: topology.encode(),
                prefix: prefix.encode(),
                target: Some(target.encode()),
            }),
            Object::Locator(prefix, it) => Kind::Locator(proto::Locator { prefix: prefix.encode(), vtn: it.vtn.0 }),
            Object::Label(label, rule) => Kind::Label(proto::Label { label: label.get(), ..rule.encode() }),
            Object::Sid(address, sid) => Kind::Sid(proto::Sid { address: address.encode(), ..sid.encode() }),
            Object::Policy(rank, policy) => Kind::Policy(proto::Policy { rank: *rank, ..policy.encode() }),
            _ => return Self::default(),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<proto::Object> for Object {
    type Error = Status;

    fn try_from(object: proto::Object) -> Result<Self> {
        use object::Kind;
        Ok(match need(object.kind, "kind")? {
            Kind::Node(it) => Self::Node(Box::new(decoded(&it)?)),
            Kind::Link(it) => Self::Link(decoded(&it.name)?, Box::new(decoded(&it)?)),
            Kind::Vtn(it) => Self::Vtn(VtnId(it.id), Box::new(decoded(&it)?)),
            Kind::Queue(it) => Self::queue(&*it.link, decoded(&it)?),
            Kind::Route(it) => {
                let target = Arc::new(decoded(&need(it.target, "target")?)?);
                Self::Route(topology(&it.topology), decoded(&it.prefix)?, target)
            }
            Kind::Locator(it) => Self::Locator(decoded(&it.prefix)?, VtnId(it.vtn).into()),
            Kind::Label(it) => Self::Label(decoded(&it.label)?, Arc::new(decoded(&it)?)),
            Kind::Sid(it) => {
                let sid = Box::new(decoded(&it)?);
                Self::Sid(decoded(&it.address)?, sid)
            }
            Kind::Policy(it) => Self::Policy(it.rank, Box::new(decoded(&it)?)),
        })
    }
}

impl From<&Key> for proto::Key {
    fn from(key: &Key) -> Self {
        use key::Kind;
        let kind = match key {
            Key::Node => Kind::Node(Empty {}),
            Key::Link(name) => Kind::Link(name.encode()),
            Key::Vtn(id) => Kind::Vtn(id.0),
            Key::Queue(key) => Kind::Queue(proto::QueueKey { link: key.link.encode(), vtn: key.vtn.0 }),
            Key::Route(topology, prefix) => {
                Kind::Route(proto::RouteKey { topology: topology.encode(), prefix: prefix.encode() })
            }
            Key::Locator(prefix) => Kind::Locator(prefix.encode()),
            Key::Label(label) => Kind::Label(label.get()),
            Key::Sid(address) => Kind::Sid(address.encode()),
            Key::Policy(rank) => Kind::Policy(*rank),
            _ => return Self::default(),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<proto::Key> for Key {
    type Error = Status;

    fn try_from(key: proto::Key) -> Result<Self> {
        use key::Kind;
        Ok(match need(key.kind, "kind")? {
            Kind::Node(_) => Self::Node,
            Kind::Link(name) => Self::Link(name.into()),
            Kind::Vtn(id) => Self::Vtn(VtnId(id)),
            Kind::Queue(it) => Self::Queue(QueueKey { link: it.link.into(), vtn: VtnId(it.vtn) }),
            Kind::Route(it) => Self::Route(topology(&it.topology), decoded(&it.prefix)?),
            Kind::Locator(text) => Self::Locator(decoded(&text)?),
            Kind::Label(number) => Self::Label(decoded(&number)?),
            Kind::Sid(text) => Self::Sid(decoded(&text)?),
            Kind::Policy(rank) => Self::Policy(rank),
        })
    }
}

impl From<&Origin> for proto::Source {
    fn from(origin: &Origin) -> Self {
        let kind = match origin {
            Origin::Client(name) => source::Kind::Client(name.encode()),
            Origin::File => source::Kind::File(Empty {}),
            Origin::Isis => source::Kind::Isis(Empty {}),
            Origin::Kernel => source::Kind::Kernel(Empty {}),
            _ => return Self::default(),
        };
        Self { kind: Some(kind) }
    }
}

impl TryFrom<proto::Source> for Origin {
    type Error = Status;

    fn try_from(source: proto::Source) -> Result<Self> {
        Ok(match need(source.kind, "kind")? {
            source::Kind::Client(name) => Self::Client(name.into()),
            source::Kind::File(_) => Self::File,
            source::Kind::Isis(_) => Self::Isis,
            source::Kind::Kernel(_) => Self::Kernel,
        })
    }
}
