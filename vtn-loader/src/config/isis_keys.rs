//! The keys of `[isis]`. Their values are read and checked by [`vtn_isis::Settings`].

use super::keys::{
    BEHAVIORS, FLAVORS, Field,
    Kind::{self, Choice, Flag, List, Map, Number, Table, Text},
    U32, key, needed,
};

const BYTE: Kind = Number(0, 255);
const MT_ID: Kind = Number(0, 4_095);
const LABEL: Kind = Number(16, (1 << 20) - 1);
const LINK_METRIC: Kind = Number(1, 0xff_fffe);
const CSID_BITS: Kind = Number(8, 112);
const HASHES: &[&str] = &["hmac-md5", "hmac-sha1", "hmac-sha224", "hmac-sha256", "hmac-sha384", "hmac-sha512"];

pub(super) const ISIS: &[Field] = &[
    needed("system_id", Text, "this router's ID, such as \"0000.0000.0001\", unique in the network"),
    key("area", Text, "the area address; by default \"49.0001\""),
    key("hostname", Text, "a name for people"),
    key("router_id", Text, "by default the first IPv4 host prefix, or else the end of the system ID"),
    key("overload", Flag, "whether to ask others not to route through this router"),
    key("lfa", Flag, "whether to compute backup next hops"),
    key("dialect", Text, "the draft that is spoken: \"draft-07\", \"draft-03\" or \"aii\""),
    key("resources", Choice(&["te-attributes", "bundle"]), "how queues are advertised"),
    key("srgb", Table(SRGB), "the labels of SID indexes"),
    key("algorithms", List(&BYTE), "Flexible Algorithms to take part in, besides those that other keys name"),
    key("code_points", Table(CODE_POINTS), "the types of the drafts' TLVs"),
    key("timers", Table(TIMERS), "times, such as \"200ms\""),
    key("limits", Table(LIMITS), "limits of size"),
    key("key", List(&Table(KEY)), "authentication: the first key signs, and every key is accepted"),
    key("link", List(&Table(LINK)), "the links that IS-IS runs on"),
    key("prefix", List(&Table(PREFIX)), "prefixes to advertise"),
    key("locator", List(&Table(LOCATOR)), "SRv6 locators of no VTN"),
    key("sid", List(&Table(SID)), "SRv6 SIDs to advertise and install"),
    key("vtn", List(&Table(VTN)), "the VTNs that this router defines"),
    key("flex_algo", List(&Table(FLEX_ALGO)), "the Flexible Algorithms that this router defines"),
];

const SRGB: &[Field] =
    &[key("start", LABEL, "the label of index 0"), key("size", Number(1, (1 << 20) - 16), "the number of labels")];

const CODE_POINTS: &[Field] = &[
    key("vtn_locator", BYTE, "the VTN SRv6 Locator TLV"),
    key("vtn_definition", BYTE, "the VTN Definition"),
    key("vtn_ids", BYTE, "the VTNs of a bundle member"),
    key("vtn_te", BYTE, "the VTN TE attribute"),
    key("vtn_adj_sid", BYTE, "the VTN Adj-SID"),
    key("vtn_lan_adj_sid", BYTE, "the VTN LAN Adj-SID"),
    key("aii_list", BYTE, "the AIIs of a link"),
    key("aii_adj_sid", BYTE, "the Adj-SID of an AII"),
    key("vtn_prefix_sid", BYTE, "the VTN Prefix-SID"),
    key("locator_block", BYTE, "the VTN locator block"),
    key("aii_prefix_sid", BYTE, "the Prefix-SID of an AII"),
    key("end_x_vtn_id", BYTE, "the VTN of an End.X SID"),
    key("te_vtn_ids", BYTE, "the VTNs of a TE attribute"),
    key("te_bandwidth", BYTE, "the bandwidth of a TE attribute"),
];

const TIMERS: &[Field] = &[
    key("hello", Text, "between hellos"),
    key("hold", Text, "how long neighbours wait for a hello; whole seconds"),
    key("lsp_lifetime", Text, "how long an LSP lives"),
    key("lsp_refresh", Text, "between renewals of this router's LSPs"),
    key("retransmit", Text, "before an LSP that was not acknowledged is sent again"),
    key("csnp", Text, "between summaries of the database"),
    key("spf_initial", Text, "from a change in a quiet network to the computation"),
    key("spf_short", Text, "the same for the changes that follow it"),
    key("spf_long", Text, "the same once changes have gone on for `spf_learn`"),
    key("spf_learn", Text, "how long the news of one failure takes to arrive"),
    key("spf_holddown", Text, "how long without changes makes the network quiet"),
    key("resync", Text, "the longest wait for the database after a start"),
    key("restart_grace", Text, "how long neighbours wait for a router that stopped to restart"),
];

const LIMITS: &[Field] = &[
    key("lsp_size", Number(1_024, 1_497), "the largest PDU that is sent, in bytes"),
    key("lsps", Number(16, 1_000_000), "LSPs of other routers in the database"),
    key("database_bytes", Number(16_384, 1 << 30), "their bytes together"),
];

const KEY: &[Field] = &[
    needed("algorithm", Choice(HASHES), "the hash, such as \"hmac-sha256\""),
    needed("secret", Text, "the key itself"),
    key("id", Number(0, u16::MAX as u64), "the key ID, which HMAC-MD5 does not send"),
    key("scope", Choice(&["all", "hello", "domain"]), "the PDUs that it is for"),
];

const LINK: &[Field] = &[
    needed("name", Text, "the name of a [[link]], or of any device if it is passive"),
    key("metric", LINK_METRIC, "the IGP metric; 10 by default"),
    key("te_metric", LINK_METRIC, "the TE metric"),
    key("delay", Text, "the one-way delay, such as \"2ms\""),
    key("affinity", List(&BYTE), "its colours"),
    key("srlg", List(&U32), "its shared risk groups"),
    key("topologies", List(&MT_ID), "its MT-IDs; by default all of this router's"),
    key("aii", List(&U32), "in the AII dialect, its VTNs; by default all of this router's"),
    key("weight", Number(1, 1_000), "its share of flows among equal paths"),
    key("adj_sid", LABEL, "the label of its Adj-SID"),
    key("passive", Flag, "whether to advertise its subnets but send no hellos"),
];

const PREFIX: &[Field] = &[
    needed("prefix", Text, "what is reached through this router"),
    key("metric", Number(0, 0xfe00_0000), "the cost from this router to it"),
    key("topologies", List(&MT_ID), "its MT-IDs; by default all of this router's"),
    key("sids", List(&Table(PREFIX_SID)), "its Prefix-SIDs"),
];

const PREFIX_SID: &[Field] = &[
    needed("index", Number(0, (1 << 20) - 17), "the offset into each router's SRGB"),
    key("vtn", U32, "the VTN, which decides topology and algorithm"),
    key("mt_id", MT_ID, "the topology"),
    key("algorithm", BYTE, "the algorithm"),
    key("php", Flag, "whether the router before this one pops the label; not by default for a VTN"),
    key("explicit_null", Flag, "whether the router before this one swaps it for explicit null"),
];

const LOCATOR: &[Field] = &[
    needed("prefix", Text, "the locator, an IPv6 prefix"),
    key("mt_id", MT_ID, "its topology"),
    key("algorithm", BYTE, "its algorithm"),
];

const SID: &[Field] = &[
    needed("address", Text, "the SID, in one of this router's locators"),
    key("behavior", Choice(BEHAVIORS), "what it does; End by default"),
    key("flavors", List(&Choice(FLAVORS)), "flavors of End and End.X"),
    key("csid", Table(CSID), "with next-csid: its structure"),
    key("link", Text, "the link of an End.X, End.DX4 or End.DX6"),
    key("vtn", U32, "the VTN of such a SID; by default its locator's"),
];

const CSID: &[Field] = &[
    key("block", CSID_BITS, "the bits of the locator block"),
    key("length", CSID_BITS, "the bits of one compressed SID"),
];

const VTN: &[Field] = &[
    needed("id", Number(1, u32::MAX as u64), "the VTN's ID"),
    key("mt_id", MT_ID, "its topology"),
    key("algorithm", BYTE, "its algorithm"),
    key("locator", Text, "this router's locator in it"),
    key("adj_sids", Map(&LABEL), "the labels of its Adj-SIDs, by link"),
];

const FLEX_ALGO: &[Field] = &[
    needed("algorithm", Number(128, 255), "its number, from 128"),
    key("metric", Choice(&["igp", "delay", "te"]), "what it minimises"),
    key("priority", BYTE, "the definition with the highest wins; 128 by default"),
    key("exclude", List(&BYTE), "links of any of these colours are left out"),
    key("include_any", List(&BYTE), "links need one of these colours"),
    key("include_all", List(&BYTE), "links need all of these colours"),
    key("exclude_srlg", List(&U32), "links in any of these risk groups are left out"),
];
