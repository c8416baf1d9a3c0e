//! The emulated NICs of `cargo xtask vm`, which are cabled in pairs, and what else a test may ask of the emulator.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, iter};

use anyhow::{Context, Result, anyhow};

use crate::cleanup::Cleanup;
use crate::process::{run, wait_for};
use crate::{Namespace, Port};

/// How long anything that has to happen is waited for. An emulator on a busy machine is slow.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Leaves the test unless it runs as root in a guest that has NICs.
#[macro_export]
macro_rules! require_nics {
    () => {
        $crate::require!($crate::nics::Driver::here().is_some(), "it needs emulated NICs: run `cargo xtask vm`");
        $crate::require_root!();
    };
}

/// What drives the NICs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    /// Intel's igb.
    Igb,
    /// virtio_net.
    Virtio,
}

impl Driver {
    /// That of this guest. Anywhere else there is none, so that no test takes a NIC of a real machine.
    pub fn here() -> Option<Self> {
        match env::var("VTN_NIC_DRIVER").ok()?.as_str() {
            "igb" => Some(Self::Igb),
            "virtio_net" => Some(Self::Virtio),
            _ => None,
        }
    }
}

/// Makes a request such as `add-cpu`, which xtask reads off the console. No answer comes: wait for the effect.
pub fn ask_emulator(request: &str) -> Result<()> {
    Driver::here().context("this is not a guest with NICs")?;
    Ok(fs::write("/dev/console", format!("vm: please {request}\n"))?)
}

/// Where a NIC is to go, and its name there.
pub type Place<'a> = (&'a Namespace, &'a str);

/// Two NICs and the cable between them. When it is dropped, they are as they were when the guest started.
#[derive(Debug)]
pub struct Cable {
    // Dropped first, while the namespaces are still there.
    _cleanup: Cleanup,
    number: usize,
    /// The first end.
    pub near: Port,
    /// The second end.
    pub far: Port,
}

/// Joins pairs of places by cables that are up. The NICs keep their default settings.
///
/// One test at a time may have cables.
pub fn cables<const N: usize>(places: [[Place; 2]; N]) -> Result<[Cable; N]> {
    let cables = (0..).zip(places).map(|(number, ends)| Cable::lay(number, ends)).collect::<Result<Vec<_>>>()?;
    cables.iter().try_for_each(|cable| cable.await_carrier(true))?;
    cables.try_into().map_err(|_| anyhow!("a cable is missing"))
}

impl Cable {
    fn lay(number: usize, places: [Place; 2]) -> Result<Self> {
        Driver::here().context("this is not a guest with NICs")?;
        let nics = [Nic(2 * number), Nic(2 * number + 1)];
        let names = [nics[0].name()?, nics[1].name()?];
        let ((), _cleanup) = Cleanup::after(|| Ok(((), move || nics.into_iter().try_for_each(Nic::reset))))?;
        let take = |end: usize| {
            let (namespace, name) = places[end];
            run(Command::new("ip").args(["link", "set", &names[end], "netns", namespace.name(), "name", name, "up"]))?;
            Port::find(namespace, name)
        };
        Ok(Self { _cleanup, number, near: take(0)?, far: take(1)? })
    }

    /// Waits until both kernels have noticed that there is a carrier, or that there is none.
    pub fn await_carrier(&self, up: bool) -> Result<()> {
        [&self.near, &self.far].into_iter().try_for_each(|end| end.await_state(up, PATIENCE))
    }

    /// Pulls it out, until the value is dropped, which plugs it in and does not wait for the carrier.
    pub fn pull(&self) -> Result<Cleanup> {
        let number = self.number;
        let ((), pulled) = Cleanup::after(|| {
            ask_emulator(&format!("pull {number}"))?;
            Ok(((), move || ask_emulator(&format!("plug {number}"))))
        })?;
        self.await_carrier(false)?;
        Ok(pulled)
    }

    /// The numbers of the near NIC's interrupts.
    pub fn interrupts(&self) -> Result<Vec<u32>> {
        let entries = fs::read_dir(Nic(2 * self.number).folder().join("msi_irqs"))?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().parse()?)).collect()
    }

    /// Has the near NIC hold back its interrupts until the value is dropped.
    pub fn mask_interrupts(&self) -> Result<Cleanup> {
        // PCI Local Bus 3.0, sections 6.7 and 6.8.2: the list of capabilities, and MSI-X's Function Mask.
        const FIRST_CAPABILITY: usize = 0x34;
        const MSI_X: u8 = 0x11;
        const MASK: (usize, u8) = (3, 0x40);
        let path = Nic(2 * self.number).folder().join("config");
        let (config, file) = (fs::read(&path)?, File::options().write(true).open(&path)?);
        let follow = |pointer: usize| Some(usize::from(config[pointer])).filter(|&at| at != 0);
        let mut capabilities = iter::successors(follow(FIRST_CAPABILITY), |at| follow(at + 1));
        let at = capabilities.find(|&at| config[at] == MSI_X).context("the NIC has no MSI-X")? + MASK.0;
        let ((), masked) = Cleanup::after(|| {
            file.write_all_at(&[config[at] | MASK.1], at as u64)?;
            Ok(((), move || Ok(file.write_all_at(&[config[at]], at as u64)?)))
        })?;
        Ok(masked)
    }
}

/// A NIC, by xtask's number for it.
#[derive(Clone, Copy)]
struct Nic(usize);

impl Nic {
    fn address(self) -> String {
        format!("0000:{:02x}:00.0", self.0 + 1)
    }

    fn folder(self) -> PathBuf {
        Path::new("/sys/bus/pci/devices").join(self.address())
    }

    /// Its name, which it has here only while no test has moved it to another namespace.
    fn name(self) -> Result<String> {
        // A virtio device lies between the PCI device and the network device.
        let children = fs::read_dir(self.folder())?.flatten().map(|entry| entry.path());
        let virtio =
            children.filter(|path| path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"virtio")));
        let mut names =
            virtio.chain([self.folder()]).flat_map(|owner| fs::read_dir(owner.join("net"))).flatten().flatten();
        let name = names.next().with_context(|| format!("NIC {} is in use: run one test at a time", self.0))?;
        Ok(name.file_name().to_string_lossy().into())
    }

    /// Has its driver probe it anew, which undoes every setting and brings it back from any namespace.
    fn reset(self) -> Result<()> {
        let driver = fs::canonicalize(self.folder().join("driver"))?;
        ["unbind", "bind"].into_iter().try_for_each(|verb| fs::write(driver.join(verb), self.address()))?;
        wait_for("a NIC to come back", PATIENCE, || Ok(self.name().ok())).map(drop)
    }
}
