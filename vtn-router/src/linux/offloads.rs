//! The offloads that would hide VLAN tags from XDP, keep tagged frames from it, or merge frames before it.

use serde::{Deserialize, Serialize};

use super::{
    DeviceId,
    error::{Doing, Result},
    ethtool,
    netlink::Netlink,
};

pub use super::ethtool::Feature;

pub const STRIPPING: [&str; 2] = ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"];
pub const FILTER: &str = "rx-vlan-filter";
/// Many drivers refuse XDP with it, and what it has merged cannot be forwarded.
pub const LRO: &str = "rx-lro";
/// These come after native XDP, and before the generic XDP of a device above.
pub const GRO: [&str; 2] = ["rx-gro", "rx-gro-hw"];

/// Turns offloads off, and remembers which were on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offloads {
    device: DeviceId,
    /// What has to be off.
    unwanted: Vec<String>,
    /// What was on and could be changed, of that and of what had to be off before.
    were_on: Vec<String>,
}

impl Offloads {
    pub fn new(device: &DeviceId) -> Self {
        Self { device: device.clone(), unwanted: Vec::new(), were_on: Vec::new() }
    }

    pub fn rename(&mut self, device: &DeviceId) {
        self.device.name = device.name.clone();
    }

    pub fn device(&self) -> &DeviceId {
        &self.device
    }

    /// The offloads that are on now.
    pub fn active(&self) -> Result<Vec<Feature>> {
        let link = self.device.existing(&mut Netlink::route()?)?;
        let mut features = ethtool::features(&link.name).doing(format_args!("read the offloads of {}", self.device))?;
        features.retain(|feature| feature.active);
        Ok(features)
    }

    /// Those among these that have to be off.
    pub fn unwanted<'a>(&'a self, features: &'a [Feature]) -> impl Iterator<Item = &'a Feature> {
        features.iter().filter(|feature| self.unwanted.contains(&feature.name))
    }

    /// The ethtool names of the offloads that have to be off and are on now.
    pub fn still_on(&self) -> Result<Vec<String>> {
        Ok(self.unwanted(&self.active()?).map(|feature| feature.name.clone()).collect())
    }

    /// Notes what has to be off from now on, given what is on, and changes nothing. Says whether any that was turned
    /// off may be on again.
    pub fn plan(&mut self, unwanted: &[&str], active: &[Feature]) -> bool {
        self.unwanted = unwanted.iter().map(|&name| name.to_owned()).collect();
        let new = self.unwanted(active).filter(|feature| feature.changeable && !self.were_on.contains(&feature.name));
        let new: Vec<_> = new.map(|feature| feature.name.clone()).collect();
        self.were_on.extend(new);
        self.were_on.iter().any(|name| !self.unwanted.contains(name))
    }

    /// Turns off what is unwanted, and on again what no longer is.
    pub fn apply(&mut self) -> Result<()> {
        let (off, on): (Vec<_>, _) = self.were_on.iter().cloned().partition(|name| self.unwanted.contains(name));
        self.set(&off, false)?;
        self.set(&on, true)?;
        self.were_on = off;
        Ok(())
    }

    /// Turns on again what was on.
    pub fn undo(&self) -> Result<()> {
        self.set(&self.were_on, true)
    }

    fn set(&self, names: &[String], on: bool) -> Result<()> {
        match self.device.link(&mut Netlink::route()?)? {
            Some(link) if !names.is_empty() => ethtool::set_features(&link.name, names, on)
                .doing(format_args!("change the offloads of {}", self.device)),
            _ => Ok(()),
        }
    }
}

/// Turns VLAN offloads off, and remembers which were on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VlanOffloads(Offloads);

impl VlanOffloads {
    /// Looks at the device and changes nothing. With `filter`, the device is to accept every VLAN as well.
    pub fn plan(device: &DeviceId, filter: bool) -> Result<Self> {
        Self(Offloads::new(device)).replan(filter)
    }

    /// Plans again, keeping what has to be restored: for when the filter has to go after the stripping did.
    pub fn replan(&self, filter: bool) -> Result<Self> {
        let mut plan = self.0.clone();
        plan.plan(&Vec::from_iter(STRIPPING.into_iter().chain(filter.then_some(FILTER))), &self.0.active()?);
        Ok(Self(plan))
    }

    /// Turns them off. Returns the ethtool names of those that the driver keeps on all the same.
    pub fn apply(&self) -> Result<Vec<String>> {
        self.0.set(&self.0.were_on, false)?;
        self.0.still_on()
    }

    /// Turns on again what was on.
    pub fn undo(&self) -> Result<()> {
        self.0.undo()
    }
}
