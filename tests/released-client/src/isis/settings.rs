//! `vtn_isis::settings`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv6Addr;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use serde::de::DeserializeOwned;
use vtn_isis::settings::{
    Behavior, Csid, Endpoint, Flavor, FlexAlgoSettings, Limits, LinkSettings, LocatorSettings, MetricType,
    PrefixSettings, PrefixSidSettings, Resources, SidSettings, Srgb, Timers, VtnSettings,
};

use crate::{Data, Serde};

exhaustive! { Behavior { End = 0, EndX = 1, EndDt4 = 2, EndDt6 = 3, EndDt46 = 4, EndDx4 = 5, EndDx6 = 6 } }
implements! { Behavior: Serde + Data + Copy + Default + Eq }

literal! { Csid { block: u8, length: u8 } }
implements! { Csid: Serde + Data + Copy + Eq + Default }

literal! { Endpoint { behavior: Behavior, psp: bool, usd: bool, next_csid: Option<Csid> } }
implements! { Endpoint: Serde + Data + Copy + Eq }

exhaustive! { Flavor { Psp = 0, Usd = 1, NextCsid = 2 } }
implements! { Flavor: Data + Copy + Ord + DeserializeOwned }

fields! { FlexAlgoSettings {
    algorithm: u8, metric: MetricType, priority: Option<u8>, exclude: BTreeSet<u8>, include_any: BTreeSet<u8>,
    include_all: BTreeSet<u8>, exclude_srlg: BTreeSet<u32>
} }
implements! { FlexAlgoSettings: Data + Eq + DeserializeOwned }

fields! { Limits { lsp_size: usize, lsps: usize, database_bytes: usize } }
implements! { Limits: Data + Copy + Eq + DeserializeOwned + Default }

fields! { LinkSettings {
    name: String, metric: u32, te_metric: Option<u32>, delay: Option<Duration>, affinity: BTreeSet<u8>,
    srlg: BTreeSet<u32>, topologies: Option<BTreeSet<u16>>, aii: Option<BTreeSet<u32>>, weight: u32,
    adj_sid: Option<u32>, passive: bool
} }
implements! { LinkSettings: Data + Eq + DeserializeOwned }

fields! { LocatorSettings { prefix: Ipv6Net, mt_id: u16, algorithm: u8 } }
implements! { LocatorSettings: Data + Eq + DeserializeOwned }

variants! { MetricType { Igp, Delay, Te } }
implements! { MetricType: Data + Copy + Default + Eq + DeserializeOwned }

fields! { PrefixSettings {
    prefix: IpNet, metric: u32, topologies: Option<BTreeSet<u16>>, sids: Vec<PrefixSidSettings>
} }
implements! { PrefixSettings: Data + Eq + DeserializeOwned }
const _: fn(IpNet) -> PrefixSettings = PrefixSettings::new;

fields! { PrefixSidSettings {
    index: u32, vtn: Option<u32>, mt_id: u16, algorithm: u8, php: Option<bool>, explicit_null: bool
} }
implements! { PrefixSidSettings: Data + Eq + DeserializeOwned }

exhaustive! { Resources { TeAttributes = 0, Bundle = 1 } }
implements! { Resources: Data + Copy + Default + Eq + DeserializeOwned }

fields! { SidSettings {
    address: Ipv6Addr, behavior: Behavior, flavors: BTreeSet<Flavor>, csid: Csid, link: Option<String>, vtn: Option<u32>
} }
implements! { SidSettings: Data + Eq + DeserializeOwned }
const _: fn(Ipv6Addr, Behavior) -> SidSettings = SidSettings::new;

literal! { Srgb { start: u32, size: u32 } }
implements! { Srgb: Data + Copy + Eq + DeserializeOwned + Default }

fields! { Timers {
    hello: Duration, hold: Duration, lsp_lifetime: Duration, lsp_refresh: Duration, retransmit: Duration,
    csnp: Duration, spf_initial: Duration, spf_short: Duration, spf_long: Duration, spf_learn: Duration,
    spf_holddown: Duration, resync: Duration, restart_grace: Duration
} }
implements! { Timers: Data + Copy + Eq + DeserializeOwned + Default }

fields! { VtnSettings {
    id: u32, mt_id: u16, algorithm: u8, locator: Option<Ipv6Net>, adj_sids: BTreeMap<String, u32>
} }
implements! { VtnSettings: Data + Default + Eq + DeserializeOwned }
const _: fn(u32, u16, u8) -> VtnSettings = VtnSettings::new;
