//! The XDP program on a device, held there by a pinned BPF link.

use std::{
    fs,
    os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
    path::{Path, PathBuf},
};

use linux_raw_sys::netlink::{XDP_FLAGS_DRV_MODE, XDP_FLAGS_REPLACE, XDP_FLAGS_SKB_MODE};
use netlink_packet_route::link::LinkXdp;
use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::{
    DeviceId, bpf,
    error::{Doing, HostError, Refusal, Result, unless},
    links::{Link, link_request},
    netlink::Netlink,
};

/// Where an XDP program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum XdpMode {
    /// In the driver.
    Native,
    /// In the stack, after the kernel has built an skb: much slower.
    Generic,
}

impl XdpMode {
    fn flag(self) -> u32 {
        match self {
            Self::Native => XDP_FLAGS_DRV_MODE,
            Self::Generic => XDP_FLAGS_SKB_MODE,
        }
    }
}

/// An XDP program on a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct XdpProgram {
    /// The program's id.
    pub id: u32,
    /// Where it runs.
    pub mode: XdpMode,
}

impl XdpProgram {
    pub(super) fn on(link: &Link) -> Option<Self> {
        let native = link.native_xdp.map(|id| Self { id, mode: XdpMode::Native });
        native.or(link.generic_xdp.map(|id| Self { id, mode: XdpMode::Generic }))
    }

    /// The program's name, which only CAP_SYS_ADMIN may read.
    pub fn name(&self) -> Option<String> {
        bpf::program_by_id(self.id).and_then(bpf::program_info).ok().map(|(_, name)| name)
    }
}

/// What [`XdpHook::apply`] achieved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attached {
    /// Where the program runs.
    pub mode: XdpMode,
    /// Why it does not run in the driver, if it was just attached in generic mode.
    pub why_generic: Option<String>,
}

/// Puts a program on a device, and remembers the one that had to make way.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct XdpHook {
    device: DeviceId,
    pin: PathBuf,
    displaced: Option<XdpProgram>,
}

impl XdpHook {
    /// Looks at the device and changes nothing. Refuses if it runs another program, unless `force`.
    ///
    /// The link will be pinned at `pin`, whose last part may hold no dot.
    pub fn plan(device: &DeviceId, pin: &Path, force: bool) -> Result<Self> {
        let mut hook = Self { device: device.clone(), pin: pin.to_owned(), displaced: None };
        hook.replan(force).map(|()| hook)
    }

    /// The record of a link that is pinned already. A program that it displaced is taken to have run in its mode.
    pub(crate) fn adopt(device: &DeviceId, pin: &Path) -> Result<Self> {
        let mut hook = Self { device: device.clone(), pin: pin.to_owned(), displaced: None };
        let mode = hook.running()?.map_or(XdpMode::Native, |program| program.mode);
        let displaced = open_pin(&hook.displaced_pin())?.and_then(|program| bpf::program_info(program).ok());
        hook.displaced = displaced.map(|(id, _)| XdpProgram { id, mode });
        Ok(hook)
    }

    /// Plans again, for a device that may have lost the program and got another.
    pub(crate) fn replan(&mut self, force: bool) -> Result<()> {
        let link = self.device.existing(&mut Netlink::route()?)?;
        if let (Some(other), None) = (XdpProgram::on(&link), self.live_link(&link)?) {
            if !force && self.displaced != Some(other) {
                return Err(self.foreign(other));
            }
            self.displaced = Some(other);
        }
        Ok(())
    }

    /// The program that the pinned link runs, if that link is still on the device.
    pub fn running(&self) -> Result<Option<XdpProgram>> {
        let Some(link) = self.device.link(&mut Netlink::route()?)? else { return Ok(None) };
        Ok(self.live_link(&link)?.map(|(_, program)| program))
    }

    /// Whether the device runs any program.
    pub(crate) fn is_taken(&self) -> Result<bool> {
        Ok(self.device.link(&mut Netlink::route()?)?.is_some_and(|link| XdpProgram::on(&link).is_some()))
    }

    /// Attaches the program: in the driver if possible, else in generic mode. If the link is there already, switches
    /// it to this program between two packets.
    pub fn apply(&self, program: BorrowedFd<'_>) -> Result<Attached> {
        self.apply_unless(program, None)
    }

    /// The same, but in generic mode if there is this objection to the driver's.
    pub(crate) fn apply_unless(&self, program: BorrowedFd<'_>, objection: Option<String>) -> Result<Attached> {
        let mut netlink = Netlink::route()?;
        let device = self.device.existing(&mut netlink)?;
        if let Some((link, running)) = self.live_link(&device)? {
            bpf::update_link(link.as_fd(), program)
                .doing(format_args!("replace the XDP program of {}", self.device))?;
            return Ok(Attached { mode: running.mode, why_generic: None });
        }
        match XdpProgram::on(&device) {
            Some(other) if Some(other) == self.displaced => self.displace(&mut netlink, other)?,
            Some(other) => return Err(self.foreign(other)),
            None => {}
        }
        self.detach()?;
        let attach = |mode: XdpMode| bpf::create_xdp_link(program, self.device.index, mode.flag());
        let (link, mode, why_generic) = match objection.map_or_else(|| Ok(attach(XdpMode::Native)), Err) {
            Err(objection) => (attach(XdpMode::Generic), XdpMode::Generic, Some(objection)),
            Ok(Err(errno)) if !matches!(errno, Errno::EPERM | Errno::EBUSY | Errno::EEXIST | Errno::ENODEV) => {
                (attach(XdpMode::Generic), XdpMode::Generic, Some(why_not_native(errno, &device)))
            }
            Ok(link) => (link, XdpMode::Native, None),
        };
        self.keep(link)?;
        Ok(Attached { mode, why_generic })
    }

    /// Has the driver run a program that passes every frame, which is what makes many take redirected ones. It
    /// takes the place of the link's program if there is one, which spares most drivers a reset.
    pub(crate) fn apply_passing(&self) -> Result<()> {
        const XDP_PASS: i32 = 2;
        let code = [bpf::instruction(bpf::MOVE, 0, 0, 0, XDP_PASS), bpf::instruction(bpf::EXIT, 0, 0, 0, 0)];
        let program = bpf::load(bpf::PROGRAM_XDP, "vtn_pass", &code).doing("load an XDP program")?;
        if self.running()?.is_some() {
            return self.apply(program.as_fd()).map(drop);
        }
        self.detach()?;
        self.keep(bpf::create_xdp_link(program.as_fd(), self.device.index, XdpMode::Native.flag()))
    }

    fn keep(&self, link: nix::Result<OwnedFd>) -> Result<()> {
        let link = link.doing(format_args!("attach an XDP program to {}", self.device))?;
        bpf::pin(&link, &self.pin).doing(format_args!("pin an XDP link at {}", self.pin.display()))
    }

    /// Takes the program off the device, and puts back the one that it displaced.
    pub fn undo(&self) -> Result<()> {
        self.detach()?;
        let kept = self.displaced_pin();
        let (Some(displaced), Some(program)) = (self.displaced, open_pin(&kept)?) else { return Ok(()) };
        let mut netlink = Netlink::route()?;
        if self.device.link(&mut netlink)?.is_some_and(|link| XdpProgram::on(&link).is_none()) {
            self.swap(&mut netlink, displaced.mode, None, Some(&program))
                // The driver may refuse it, if the MTU has grown or the program had only run in generic mode.
                .or_else(|_| self.swap(&mut netlink, XdpMode::Generic, None, Some(&program)))
                .doing(format_args!("put the earlier XDP program back on {}", self.device))?;
        }
        remove_pin(&kept)
    }

    fn live_link(&self, device: &Link) -> Result<Option<(OwnedFd, XdpProgram)>> {
        let Some(link) = open_pin(&self.pin)? else { return Ok(None) };
        let (id, index) = bpf::xdp_link_info(&link).doing(format_args!("read {}", self.pin.display()))?;
        // The index alone could be that of a device in another namespace.
        let program = XdpProgram::on(device).filter(|program| index == device.index && program.id == id);
        Ok(program.map(|program| (link, program)))
    }

    fn detach(&self) -> Result<()> {
        let Some(link) = open_pin(&self.pin)? else { return Ok(()) };
        // Removing the pin would detach only later, and not at all while somebody has the link open.
        bpf::detach_link(link.as_fd()).doing(format_args!("detach the XDP program from {}", self.device))?;
        remove_pin(&self.pin)
    }

    /// A pin keeps the displaced program loaded, so that it can come back.
    fn displaced_pin(&self) -> PathBuf {
        let mut path = self.pin.clone().into_os_string();
        path.push("-displaced");
        path.into()
    }

    fn displace(&self, netlink: &mut Netlink, other: XdpProgram) -> Result<()> {
        let action = format!("take the XDP program with id {} off {}", other.id, self.device);
        let program = bpf::program_by_id(other.id).doing(format_args!("{action}, which needs CAP_SYS_ADMIN"))?;
        let kept = self.displaced_pin();
        remove_pin(&kept)?;
        bpf::pin(&program, &kept).doing(&action)?;
        let Err(refusal) = self.swap(netlink, other.mode, Some(&program), None) else { return Ok(()) };
        remove_pin(&kept)?;
        if refusal.errno == Errno::EBUSY {
            let name = other.name().unwrap_or_default();
            return Err(HostError::ForeignXdpLink { device: self.device.name.clone(), id: other.id, name });
        }
        Err(refusal).doing(action)
    }

    /// Changes a program that netlink attached, provided that it still is `old`.
    fn swap(
        &self,
        netlink: &mut Netlink,
        mode: XdpMode,
        old: Option<&OwnedFd>,
        new: Option<&OwnedFd>,
    ) -> Result<(), Refusal> {
        let number = |program: Option<&OwnedFd>| program.map_or(-1, AsRawFd::as_raw_fd);
        netlink.execute(&link_request(libc::RTM_SETLINK, self.device.index).nested(libc::IFLA_XDP, |xdp| {
            xdp.attribute(LinkXdp::Fd(number(new)))
                .attribute(LinkXdp::ExpectedFd(number(old) as u32))
                .attribute(LinkXdp::Flags(mode.flag() | XDP_FLAGS_REPLACE))
        }))
    }

    fn foreign(&self, other: XdpProgram) -> HostError {
        HostError::ForeignXdp { device: self.device.name.clone(), id: other.id, name: other.name().unwrap_or_default() }
    }
}

/// bpf(2) has no extended acknowledgement, so the number is all there is to go by.
fn why_not_native(errno: Errno, device: &Link) -> String {
    let known = device.driver().and_then(|driver| driver.other_refusals);
    match (errno, known) {
        (Errno::ERANGE, _) => "the MTU, or a veth peer's, is too large for the driver's XDP".to_owned(),
        (_, Some(demand)) => format!("the driver refused ({}); {demand}", errno.desc()),
        (Errno::EOPNOTSUPP, _) if device.kind == "bond" => {
            "a bond has native XDP only in the modes active-backup, 802.3ad, balance-xor and balance-rr, without the \
             hash policy vlan+srcmac, and on slaves that have it and run no program"
                .to_owned()
        }
        (Errno::EOPNOTSUPP, _) => "the driver has no native XDP, or none with these settings".to_owned(),
        _ => format!("the driver refused ({}); check the MTU and the number of queues", errno.desc()),
    }
}

fn open_pin(path: &Path) -> Result<Option<OwnedFd>> {
    unless(bpf::pinned(path), &[Errno::ENOENT]).doing(format_args!("open {}", path.display()))
}

fn remove_pin(path: &Path) -> Result<()> {
    unless(fs::remove_file(path), &[Errno::ENOENT]).map(drop).doing(format_args!("remove {}", path.display()))
}
