//! Every table and key of the file. The reader refuses what is not listed here, and the JSON Schema is made from it.

use vtn_common::limits;

use self::Kind::{Choice, Either, Flag, List, Number, Table, Text};

/// The shape of a value.
pub(super) enum Kind {
    Flag,
    /// A whole number within these bounds.
    Number(u64, u64),
    Text,
    Choice(&'static [&'static str]),
    Either(&'static Kind, &'static Kind),
    List(&'static Kind),
    /// A table whose keys the user chooses.
    Map(&'static Kind),
    Table(&'static [Field]),
}

/// A key of a table.
pub(super) struct Field {
    pub(super) name: &'static str,
    pub(super) kind: Kind,
    pub(super) required: bool,
    pub(super) about: &'static str,
}

/// A table at the top of the file.
pub(super) struct Root {
    pub(super) name: &'static str,
    /// There may be many, each under `[[name]]`.
    pub(super) is_array: bool,
    /// The key that tells one from another.
    pub(super) identity: &'static str,
    /// It is one of the daemon's [`Settings`](super::Settings), and no object.
    pub(super) is_setting: bool,
    pub(super) fields: &'static [Field],
}

pub(super) const fn key(name: &'static str, kind: Kind, about: &'static str) -> Field {
    Field { name, kind, required: false, about }
}

pub(super) const fn needed(name: &'static str, kind: Kind, about: &'static str) -> Field {
    Field { name, kind, required: true, about }
}

const fn many(name: &'static str, identity: &'static str, fields: &'static [Field]) -> Root {
    Root { name, is_array: true, identity, is_setting: false, fields }
}

const fn setting(name: &'static str, is_array: bool, fields: &'static [Field]) -> Root {
    Root { name, is_array, identity: "", is_setting: true, fields }
}

/// The table of this name, in any letter case.
pub(super) fn root(name: &str) -> Option<&'static Root> {
    ROOTS.iter().find(|root| root.name.eq_ignore_ascii_case(name))
}

pub(super) const ROOTS: &[Root] = &[
    Root { name: "node", is_array: false, identity: "", is_setting: false, fields: NODE },
    many("link", "name", LINK),
    many("vtn", "id", VTN),
    many("queue", "vtns", QUEUE),
    many("route", "prefix", ROUTE),
    many("locator", "prefix", LOCATOR),
    many("label", "in", LABEL),
    many("sid", "address", SID),
    many("policy", "rank", POLICY),
    setting("api", false, API),
    setting("metrics", false, METRICS),
    setting("mirror", true, MIRROR),
    setting("isis", false, super::isis_keys::ISIS),
];

pub(super) const U32: Kind = Number(0, u32::MAX as u64);
const BITS_20: Kind = Number(0, (1 << 20) - 1);
const VLAN: Kind = Number(1, 4094);
const QUANTITY: Kind = Either(&Text, &Number(0, limits::MAX_RATE));
const PORTS: Kind = Either(&Text, &Number(0, u16::MAX as u64));

pub(super) const UNKNOWN_VTN: &[&str] = &["best-effort", "drop"];
pub(super) const ACTIONS: &[&str] = &["drop", "kernel"];
pub(super) const FLAVORS: &[&str] = &["psp", "usd", "next-csid"];
pub(super) const BEHAVIORS: &[&str] = &["End", "End.X", "End.DT4", "End.DT6", "End.DT46", "End.DX4", "End.DX6"];

const NODE: &[Field] = &[
    key("address", Text, "the IPv6 source of outer headers and ICMPv6 errors"),
    key("address4", Text, "the source of ICMP errors for IPv4; by default an address of the ingress link"),
    key("option_type", Number(2, 255), "the type of the VTN option; unset, the option is neither read nor written"),
    key("unknown_vtn", Choice(UNKNOWN_VTN), "what happens to packets of a VTN that is unknown or has no queue"),
    key("icmp_rate", U32, "ICMP errors a second; 0 sends none"),
    key("queue_budget", Number(1, u32::MAX as u64), "packets a second on the queued path of each CPU"),
];

const LINK: &[Field] = &[
    needed("name", Text, "the name of the device"),
    key("edge", Flag, "whether it faces customers, and so is not trusted"),
    key("bandwidth", QUANTITY, "what all its queues share; by default the speed that the device reports"),
    key("overhead", Number(0, limits::MAX_OVERHEAD as u64), "bytes charged a frame beyond its length"),
    key("vlans", List(&VLAN), "VLANs routed here, besides those that a policy or a next hop names"),
    key("cpu", U32, "the CPU that serves its queues; by default the last one"),
    key("down", Flag, "whether to treat it as down, whatever its carrier says"),
];

const VTN: &[Field] = &[
    needed("id", U32, "the VTN's ID, a number of 32 bits"),
    key("name", Text, "a name for people"),
    key("topology", Text, "where its packets are looked up"),
    key("selector", BITS_20, "its MPLS NRP selector; by default its ID, if that fits"),
];

const QUEUE: &[Field] = &[
    needed("link", Text, "the name of the egress link"),
    needed("vtns", List(&U32), "a list of the IDs of the VTNs that share the queue"),
    needed("rate", QUANTITY, "the guaranteed rate, such as \"100mbit\""),
    key("ceil", QUANTITY, "how far it may borrow idle bandwidth; by default not at all"),
    key("delay", Either(&Text, &Number(0, 0)), "the longest wait; \"0\" polices and never queues"),
    key("burst", QUANTITY, "bytes that may leave at once without waiting"),
    key("member", Text, "the bundle member or virtual function that this queue alone leaves by"),
    key("members", List(&Text), "devices to share its flows over, which other queues may use too"),
];

pub(super) const VIA: &[Field] = &[
    needed("link", Text, "the name of the egress link"),
    key("gateway", Text, "the neighbour's IPv4 or IPv6 address"),
    key("mac", Text, "the neighbour's MAC, which then is not resolved"),
    key("weight", Number(1, limits::WEIGHT as u64), "its share of the flows"),
    key("vlan", VLAN, "the VLAN tag to send with"),
    key("labels", List(&BITS_20), "labels to push, outermost first"),
    key("segments", List(&Text), "SRv6 segments to encapsulate in, first hop first; on routes only"),
    key("backup", Flag, "whether it is used only when no other next hop is usable"),
];

const ROUTE: &[Field] = &[
    key("topology", Text, "the topology that it belongs to"),
    needed("prefix", Text, "the destinations, such as \"2001:db8::/32\" or \"192.0.2.0/24\""),
    key("via", List(&Table(VIA)), "next hops"),
    key("action", Choice(ACTIONS), "instead of next hops: drop, or act as if there were no route"),
];

const LOCATOR: &[Field] =
    &[needed("prefix", Text, "the IPv6 destinations that belong to the VTN"), needed("vtn", U32, "the ID of the VTN")];

const LABEL: &[Field] = &[
    needed("in", Number(16, (1 << 20) - 1), "the incoming label"),
    key("vtn", U32, "the ID of the VTN that the label stands for"),
    key("out", List(&BITS_20), "the labels that replace it, outermost first; none pops"),
    key("via", List(&Table(VIA)), "next hops; with none, the label is popped and what is below is looked up"),
    key("topology", Text, "for a service label: where the IP packet below is looked up"),
];

const SID: &[Field] = &[
    needed("address", Text, "the SID, an IPv6 address"),
    needed("behavior", Choice(BEHAVIORS), "what it does, such as \"End\" or \"End.DT6\""),
    key("vtn", U32, "the ID of its VTN; by default its locator's"),
    key("flavors", List(&Choice(FLAVORS)), "flavors of End and End.X"),
    key("block_bits", Number(8, 112), "with next-csid: the length of the locator block"),
    key("csid_bits", Number(8, 112), "with next-csid: the length of one compressed SID"),
    key("topology", Text, "where a decapsulated packet is looked up; by default in its VTN's topology"),
    key("via", List(&Table(VIA)), "next hops of End.X, End.DX4 and End.DX6"),
];

pub(super) const MATCH: &[Field] = &[
    key("link", Text, "the ingress link, an edge link"),
    key("vlan", VLAN, "the VLAN tag"),
    key("src", Text, "the source prefix"),
    key("dst", Text, "the destination prefix"),
    key("dscp", Number(0, 63), "the DSCP"),
    key("protocol", Either(&Text, &Number(0, 255)), "the upper-layer protocol, by name or number"),
    key("src_port", PORTS, "a source port, or a range such as \"1000-2000\""),
    key("dst_port", PORTS, "a destination port, or a range"),
];

pub(super) const ENCAP: &[Field] = &[
    key("segments", List(&Text), "the segments of an outer IPv6 header, first hop first"),
    key("option", Flag, "with segments: whether to add the VTN option"),
    key("reduced", Flag, "with segments: whether to leave the first one out of the SRH"),
    key("srh", Flag, "with segments: whether to write an SRH for a single one too"),
    key("labels", List(&BITS_20), "a label stack, outermost first"),
    key("mna", Flag, "with labels: whether to add a network action with the VTN's selector"),
];

const POLICY: &[Field] = &[
    key("rank", U32, "the lowest rank that matches wins; by default ten times its position in the file"),
    key("match", Table(MATCH), "which packets; a key left out matches anything"),
    needed("vtn", U32, "the ID of the VTN that they get"),
    key("encap", Table(ENCAP), "what to wrap them in"),
];

const API: &[Field] = &[key("group", Either(&Text, &U32), "the group whose members may use the API of `vtn run`")];

const METRICS: &[Field] =
    &[needed("listen", Text, "the address and port of the Prometheus metrics, such as \"127.0.0.1:9464\"")];

const MIRROR: &[Field] = &[
    needed("table", Either(&Choice(&["main"]), &U32), "the kernel routing table to follow: its number, or \"main\""),
    key("topology", Text, "the topology that gets its routes"),
];
