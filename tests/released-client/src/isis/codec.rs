//! `vtn_isis::codec`.

use std::fmt::Display;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv6Net};
use serde::Serialize;
use serde::de::DeserializeOwned;
use vtn_isis::codec::{
    AdjacencyFlags, AdjacencyState, Applications, AuthError, Bandwidth, BlockValue, Bundle, Bytes, CapabilitySub,
    CodePoints, Codec, DecodeError, Descriptor, Dialect, EncodeError, Filling, FlexAlgoSub, Header, Key, KeyAlgorithm,
    KeyScope, LabelRange, LinkSub, Locator, LocatorBlock, LspEntry, LspFlags, MemberSids, MtEntry, NarrowNeighbor,
    NarrowPrefix, Neighbor, Pdu, PrefixFlags, PrefixSub, Reach, RestartFlags, Secret, Sid, SidDepth, SidSub, Text, Tlv,
    VtnTeSub, checksum_is_good,
};
use vtn_isis::{Area, LspId, Mac, NodeId, ParseError, SettingsError, SystemId};

use crate::{Data, Serde};

const _: fn(u8) -> AdjacencyFlags = AdjacencyFlags;
implements! { AdjacencyFlags: Data + Copy + Default + Eq + Serialize }
const _: u8 = AdjacencyFlags::IPV6;
const _: u8 = AdjacencyFlags::BACKUP;
const _: u8 = AdjacencyFlags::VALUE;
const _: u8 = AdjacencyFlags::LOCAL;
const _: u8 = AdjacencyFlags::SET;
const _: u8 = AdjacencyFlags::PERSISTENT;
const _: fn(AdjacencyFlags, u8) -> bool = AdjacencyFlags::has;

exhaustive! { AdjacencyState { Up = 0, Initializing = 1, Down = 2 } }
implements! { AdjacencyState: Serde + Data + Copy + Eq }

literal! { Applications { legacy: bool, standard: Bytes, user: Bytes } }
implements! { Applications: Data + Eq + Serialize }
const _: fn() -> Applications = Applications::flex_algo;

variants! { AuthError { Missing, UnknownKey, WrongDigest } }
implements! { AuthError: Data + Copy + Eq + std::error::Error + Display }

const _: fn(u32) -> Bandwidth = Bandwidth;
implements! { Bandwidth: Data + Copy + Eq + Serialize }
const _: fn(u64) -> Bandwidth = Bandwidth::from_bits_per_second;
const _: fn(Bandwidth) -> u64 = Bandwidth::bits_per_second;

literal! { BlockValue { vtn: u32, value: Bytes } }
implements! { BlockValue: Data + Eq + Serialize }

literal! { Bundle {
    neighbor: NodeId, exclusive: bool, is_virtual: bool, parent: Option<LinkSub>, descriptors: Vec<Descriptor>
} }
implements! { Bundle: Data + Eq + Serialize }

const _: fn(Vec<u8>) -> Bytes = Bytes;
implements! { Bytes: Data + Default + Eq + Serialize }

variants! { CapabilitySub {
    VtnDefinition { vtn: u32, mt_id: u16, algorithm: u8, flags: u8, extra: Bytes },
    SrCapabilities { flags: u8, ranges: Vec<LabelRange> }, SrAlgorithms { algorithms: Vec<u8> },
    SrLocalBlock { flags: u8, ranges: Vec<LabelRange> }, NodeMsd { depths: Vec<SidDepth> },
    Srv6Capabilities { flags: u16, extra: Bytes },
    FlexAlgoDefinition { algorithm: u8, metric_type: u8, calculation: u8, priority: u8, subs: Vec<FlexAlgoSub> },
    Unknown { code: u8, value: Bytes }, Malformed { code: u8, value: Bytes }
} }
implements! { CapabilitySub: Data + Eq + Serialize }
const _: fn(&CapabilitySub, &Codec) -> u8 = CapabilitySub::code;

fields! { CodePoints {
    vtn_locator: u8, vtn_definition: u8, vtn_ids: u8, vtn_te: u8, vtn_adj_sid: u8, vtn_lan_adj_sid: u8, aii_list: u8,
    aii_adj_sid: u8, vtn_prefix_sid: u8, locator_block: u8, aii_prefix_sid: u8, end_x_vtn_id: u8, te_vtn_ids: u8,
    te_bandwidth: u8
} }
implements! { CodePoints: Data + Eq + DeserializeOwned + Default }
const _: fn(&mut CodePoints, &str) -> Result<(), SettingsError> = CodePoints::set;
const _: fn(&CodePoints) -> Vec<SettingsError> = CodePoints::problems;

literal! { Codec { dialect: Dialect, code_points: CodePoints } }
implements! { Codec: Data + Default + Eq }
const _: fn(&Codec, &[u8]) -> Result<Pdu, DecodeError> = Codec::decode;
const _: fn(&Codec, &Pdu, Option<&Key>) -> Result<Vec<u8>, EncodeError> = Codec::encode;
const _: fn(&Codec, &Tlv) -> usize = Codec::size;
const _: fn(&Codec, Tlv) -> Vec<Tlv> = Codec::split;

variants! { DecodeError { NotIsis, UnknownType(u8), IdLength(u8), BadLength, Truncated, TruncatedTlv } }
implements! { DecodeError: Data + Copy + Eq + std::error::Error + Display }

literal! { Descriptor { members: Vec<u32>, subs: Vec<LinkSub> } }
implements! { Descriptor: Data + Eq + Serialize }

variants! { Dialect { Draft07, Draft03, Aii } }
implements! { Dialect:
    Data + Copy + Default + Eq + DeserializeOwned + FromStr<Err = ParseError> + TryFrom<String, Error = ParseError>
}

const _: EncodeError = EncodeError;
implements! { EncodeError: Data + Copy + Eq + std::error::Error + Display }

const _: fn(Vec<u8>) -> Filling = Filling;
implements! { Filling: Data + Eq + Serialize }

variants! { FlexAlgoSub {
    ExcludeAny { groups: Vec<u32> }, IncludeAny { groups: Vec<u32> }, IncludeAll { groups: Vec<u32> },
    Flags { flags: Bytes }, ExcludeSrlg { srlgs: Vec<u32> }, Unknown { code: u8, value: Bytes },
    Malformed { code: u8, value: Bytes }
} }
implements! { FlexAlgoSub: Data + Eq + Serialize }
const _: fn(&FlexAlgoSub, &Codec) -> u8 = FlexAlgoSub::code;

exhaustive! { Header {
    P2pHello { circuit_type: u8, source: SystemId, holding_time: u16, circuit: u8 },
    LanHello { level: u8, circuit_type: u8, source: SystemId, holding_time: u16, priority: u8, lan: NodeId },
    Lsp { level: u8, entry: LspEntry, flags: LspFlags }, Csnp { level: u8, source: NodeId, start: LspId, end: LspId },
    Psnp { level: u8, source: NodeId }
} }
implements! { Header: Data + Copy + Eq + Serialize }
const _: fn(&Header) -> u8 = Header::code;

fields! { Key { algorithm: KeyAlgorithm, id: u16, secret: Secret, scope: KeyScope } }
implements! { Key: Data + Eq + DeserializeOwned }

variants! { KeyAlgorithm { HmacMd5, HmacSha1, HmacSha224, HmacSha256, HmacSha384, HmacSha512 } }
implements! { KeyAlgorithm: Data + Copy + Eq + DeserializeOwned }

exhaustive! { KeyScope { All = 0, Hello = 1, Domain = 2 } }
implements! { KeyScope: Data + Copy + Default + Eq + DeserializeOwned }

literal! { LabelRange { size: u32, start: u32 } }
implements! { LabelRange: Data + Eq + Serialize }

variants! { LinkSub {
    VtnIds { flags: u16, member: Option<u32>, vtns: Vec<u32> }, VtnTe { flags: u8, subs: Vec<VtnTeSub> },
    VtnAdjSid { flags: AdjacencyFlags, vtn: u32, sid: Sid },
    VtnLanAdjSid { flags: AdjacencyFlags, vtn: u32, neighbor: SystemId, sid: Sid },
    AiiList { reserved: u8, aiis: Vec<u32> }, AiiAdjSid { flags: AdjacencyFlags, algorithm: u8, aii: u32, sid: Sid },
    AdminGroup { groups: u32 }, LinkIds { local: u32, remote: u32 }, Ipv4Interface { address: Ipv4Addr },
    Ipv4Neighbor { address: Ipv4Addr }, MaxBandwidth { bandwidth: Bandwidth },
    ReservableBandwidth { bandwidth: Bandwidth }, UnreservedBandwidth { bandwidths: Vec<Bandwidth> },
    Ipv6Interface { address: Ipv6Addr }, Ipv6Neighbor { address: Ipv6Addr }, ExtendedAdminGroup { groups: Vec<u32> },
    ApplicationAttributes { applications: Applications, subs: Vec<LinkSub> }, TeMetric { metric: u32 },
    AdjSid { flags: AdjacencyFlags, weight: u8, sid: Sid },
    LanAdjSid { flags: AdjacencyFlags, weight: u8, neighbor: SystemId, sid: Sid },
    Delay { flags: u8, microseconds: u32 }, MinMaxDelay { flags: u8, min: u32, reserved: u8, max: u32 },
    MemberAdjSids { members: MemberSids },
    EndXSid { flags: u8, algorithm: u8, weight: u8, behavior: u16, sid: Ipv6Addr, subs: Vec<SidSub> },
    LanEndXSid { neighbor: SystemId, flags: u8, algorithm: u8, weight: u8, behavior: u16, sid: Ipv6Addr, subs: Vec<SidSub> },
    Unknown { code: u8, value: Bytes }, Malformed { code: u8, value: Bytes }
} }
implements! { LinkSub: Data + Eq + Serialize }
const _: fn(&LinkSub, &Codec) -> u8 = LinkSub::code;

literal! { Locator { prefix: Ipv6Net, metric: u32, flags: u8, algorithm: u8, vtn: Option<u32>, subs: Vec<PrefixSub> } }
implements! { Locator: Data + Eq + Serialize }

literal! { LocatorBlock { bits: u8, blocks: Vec<BlockValue> } }
implements! { LocatorBlock: Data + Eq + Serialize }
fn locator_block_locators(it: &LocatorBlock, parent: Ipv6Net) -> impl Iterator<Item = (u32, Ipv6Net)> {
    LocatorBlock::locators(it, parent)
}

literal! { LspEntry { lifetime: u16, id: LspId, sequence: u32, checksum: u16 } }
implements! { LspEntry: Data + Eq + Serialize + Copy }

const _: fn(u8) -> LspFlags = LspFlags;
implements! { LspFlags: Data + Copy + Default + Eq + Serialize }
const _: u8 = LspFlags::ATTACHED;
const _: u8 = LspFlags::OVERLOAD;
const _: u8 = LspFlags::LEVEL_2;
const _: u8 = LspFlags::LEVEL_1;
const _: fn(LspFlags, u8) -> bool = LspFlags::has;

literal! { MemberSids { flags: AdjacencyFlags, weight: u8, sids: Vec<Sid> } }
implements! { MemberSids: Data + Eq + Serialize }

literal! { MtEntry { mt_id: u16, overload: bool, attached: bool } }
implements! { MtEntry: Data + Copy + Eq + Serialize }

literal! { NarrowNeighbor { metric: u8, other_metrics: [u8; 3], neighbor: NodeId } }
implements! { NarrowNeighbor: Data + Eq + Serialize }

literal! { NarrowPrefix { metric: u8, other_metrics: [u8; 3], address: Ipv4Addr, mask: Ipv4Addr } }
implements! { NarrowPrefix: Data + Eq + Serialize }

literal! { Neighbor { neighbor: NodeId, metric: u32, subs: Vec<LinkSub> } }
implements! { Neighbor: Data + Eq + Serialize }

literal! { Pdu { header: Header, tlvs: Vec<Tlv> } }
implements! { Pdu: Data + Eq + Serialize }

const _: fn(u8) -> PrefixFlags = PrefixFlags;
implements! { PrefixFlags: Data + Copy + Default + Eq + Serialize }
const _: u8 = PrefixFlags::READVERTISED;
const _: u8 = PrefixFlags::NODE;
const _: u8 = PrefixFlags::NO_PHP;
const _: u8 = PrefixFlags::EXPLICIT_NULL;
const _: u8 = PrefixFlags::VALUE;
const _: u8 = PrefixFlags::LOCAL;
const _: fn(PrefixFlags, u8) -> bool = PrefixFlags::has;

variants! { PrefixSub {
    VtnPrefixSid { flags: PrefixFlags, vtn: u32, sid: Sid }, LocatorBlock { block: LocatorBlock },
    AiiPrefixSid { flags: PrefixFlags, algorithm: u8, aii: u32, sid: Sid },
    PrefixSid { flags: PrefixFlags, algorithm: u8, sid: Sid }, AttributeFlags { flags: Bytes },
    EndSid { flags: u8, behavior: u16, sid: Ipv6Addr, subs: Vec<SidSub> },
    FlexAlgoMetric { algorithm: u8, metric: u32 }, Unknown { code: u8, value: Bytes },
    Malformed { code: u8, value: Bytes }
} }
implements! { PrefixSub: Data + Eq + Serialize }
const _: fn(&PrefixSub, &Codec) -> u8 = PrefixSub::code;

literal! { Reach { prefix: IpNet, metric: u32, down: bool, external: bool, subs: Vec<PrefixSub> } }
implements! { Reach: Data + Eq + Serialize }

const _: fn(u8) -> RestartFlags = RestartFlags;
implements! { RestartFlags: Data + Copy + Default + Eq + Serialize }
const _: u8 = RestartFlags::REQUEST;
const _: u8 = RestartFlags::ACKNOWLEDGE;
const _: fn(RestartFlags, u8) -> bool = RestartFlags::has;

implements! { Secret: Data + Eq + DeserializeOwned }

exhaustive! { Sid { Label(u32), Index(u32) } }
implements! { Sid: Data + Copy + Eq + Serialize }

literal! { SidDepth { kind: u8, depth: u8 } }
implements! { SidDepth: Data + Eq + Serialize }

variants! { SidSub {
    VtnId { vtn: u32 }, Structure { block: u8, node: u8, function: u8, argument: u8 },
    Unknown { code: u8, value: Bytes }, Malformed { code: u8, value: Bytes }
} }
implements! { SidSub: Data + Eq + Serialize }
const _: fn(&SidSub, &Codec) -> u8 = SidSub::code;

const _: fn(Vec<u8>) -> Text = Text;
implements! { Text: Data + Eq + Serialize }

variants! { Tlv {
    VtnLocators { mt_id: u16, locators: Vec<Locator> }, Areas { areas: Vec<Area> },
    NarrowNeighbors { is_virtual: u8, neighbors: Vec<NarrowNeighbor> }, LanNeighbors { neighbors: Vec<Mac> },
    Padding { length: Filling }, LspEntries { entries: Vec<LspEntry> }, Authentication { method: u8, value: Bytes },
    PurgeOriginator { count: u8, systems: Vec<SystemId> }, BufferSize { size: u16 },
    Neighbors { neighbors: Vec<Neighbor> }, NeighborAttributes { neighbors: Vec<Neighbor> },
    BundleMembers { bundle: Bundle }, Locators { mt_id: u16, locators: Vec<Locator> },
    NarrowIpv4 { prefixes: Vec<NarrowPrefix> }, Protocols { protocols: Vec<u8> },
    NarrowExternalIpv4 { prefixes: Vec<NarrowPrefix> }, Ipv4Addresses { addresses: Vec<Ipv4Addr> },
    TeRouterId { address: Ipv4Addr }, Ipv4Reach { prefixes: Vec<Reach> }, Hostname { name: Text },
    Srlg { neighbor: NodeId, flags: u8, local: u32, remote: u32, srlgs: Vec<u32> },
    InterAs { router_id: Ipv4Addr, metric: u32, flags: u8, subs: Vec<LinkSub> },
    Restart { flags: RestartFlags, remaining: Option<u16>, neighbor: Option<SystemId> },
    MtNeighbors { mt_id: u16, neighbors: Vec<Neighbor> }, MtNeighborAttributes { mt_id: u16, neighbors: Vec<Neighbor> },
    Topologies { topologies: Vec<MtEntry> }, Ipv6Addresses { addresses: Vec<Ipv6Addr> },
    Ipv6GlobalAddresses { addresses: Vec<Ipv6Addr> }, MtIpv4Reach { mt_id: u16, prefixes: Vec<Reach> },
    Ipv6Reach { prefixes: Vec<Reach> }, MtIpv6Reach { mt_id: u16, prefixes: Vec<Reach> },
    ApplicationSrlg { neighbor: NodeId, applications: Applications, link: Vec<LinkSub>, srlgs: Vec<u32> },
    ThreeWay { state: AdjacencyState, circuit: Option<u32>, neighbor: Option<SystemId>, neighbor_circuit: Option<u32> },
    Capability { router_id: Ipv4Addr, flags: u8, subs: Vec<CapabilitySub> }, Unknown { code: u8, value: Bytes },
    Malformed { code: u8, value: Bytes }
} }
implements! { Tlv: Data + Eq + Serialize }
const _: fn(&Tlv, &Codec) -> u8 = Tlv::code;

variants! { VtnTeSub {
    VtnIds { vtns: Vec<u32> }, Bandwidth { flags: u8, bandwidth: Bandwidth }, Unknown { code: u8, value: Bytes },
    Malformed { code: u8, value: Bytes }
} }
implements! { VtnTeSub: Data + Eq + Serialize }
const _: fn(&VtnTeSub, &Codec) -> u8 = VtnTeSub::code;

const _: fn(&[u8]) -> bool = checksum_is_good;
