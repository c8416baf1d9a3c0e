//! The test bed's XDP programs, from `tests/bpf`. Each stays attached until its handle is dropped.

mod delays;
#[path = "../../bpf/src/layout.rs"]
pub(crate) mod layout;
mod reflector;
mod repeater;
mod script;
mod sink;

use anyhow::{Context, Result};
use aya::maps::{Array, DevMap, MapData};
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader, Pod};

pub use delays::percentile;
pub use reflector::{Lap, Reflector, Role};
pub use repeater::Repeater;
pub use script::{Exchange, Path, Script};
pub use sink::{Received, Sink};

use crate::Port;

macro_rules! plain_data {
    ($($name:ident),*) => {$(
        // SAFETY: it is `repr(C)`, and made of integers without padding.
        unsafe impl Pod for layout::$name {}
        // SAFETY: as above.
        unsafe impl bytemuck::Zeroable for layout::$name {}
    )*};
}
plain_data!(Outcome, Plan, Run, Shape, Stint, Tally);

/// A program on a port.
#[derive(Debug)]
pub struct Program {
    object: Ebpf,
    port: Port,
}

impl Program {
    /// Passes every frame, which lets a veth receive redirected ones without GRO.
    pub fn pass(port: &Port) -> Result<Self> {
        Self::load(&mut EbpfLoader::new(), port, None)?.attach("pass")
    }

    /// Redirects every frame, untouched, to a port of the same namespace.
    pub fn redirect(from: &Port, to: &Port) -> Result<Self> {
        Self::load(&mut EbpfLoader::new(), from, Some(to))?.attach("redirect")
    }

    /// The same with the frame's MACs swapped.
    pub fn swap(from: &Port, to: &Port) -> Result<Self> {
        Self::load(&mut EbpfLoader::new(), from, Some(to))?.attach("swap")
    }

    /// Drops every frame.
    pub fn discard(port: &Port) -> Result<Self> {
        Self::load(&mut EbpfLoader::new(), port, None)?.attach("discard")
    }

    /// Sends so many copies of every frame by a port of the same namespace. A frame must fit in a page.
    pub fn multiply(from: &Port, to: &Port, copies: u32) -> Result<Self> {
        let keys: Vec<_> = (0..copies).collect();
        Self::load_for(&mut EbpfLoader::new(), from, Some(to), &keys)?.attach("multiply")
    }

    /// Routes by `bpf_fib_lookup`, which needs the kernel's forwarding on, and drops what does not leave by `to`.
    pub fn fib_forward(from: &Port, to: &Port) -> Result<Self> {
        Self::load(&mut EbpfLoader::new(), from, Some(to))?.attach("fib_forward")
    }

    fn load(loader: &mut EbpfLoader<'_>, port: &Port, egress: Option<&Port>) -> Result<Self> {
        Self::load_for(loader, port, egress, &[0, egress.map_or(0, |egress| egress.index)])
    }

    /// `keys`, rising, are the entries of the devmap that lead to `egress`.
    fn load_for(loader: &mut EbpfLoader<'_>, port: &Port, egress: Option<&Port>, keys: &[u32]) -> Result<Self> {
        loader.map_max_entries("EGRESS", keys.last().map_or(1, |last| last + 1));
        // These programs read no kernel structure, so they need none of the kernel's BTF.
        let mut object = loader.btf(None).load(aya::include_bytes_aligned!(env!("TEST_BPF_OBJECT")))?;
        if let Some(egress) = egress {
            let mut devices = DevMap::try_from(object.map_mut("EGRESS").context("no map EGRESS")?)?;
            let set = |key| Ok(devices.set(key, egress.index, None, 0)?);
            egress.namespace.run(|| keys.iter().copied().try_for_each(set))?;
        }
        Ok(Self { object, port: port.clone() })
    }

    fn load_program(&mut self, name: &str) -> Result<&mut Xdp> {
        let program: &mut Xdp = self.object.program_mut(name).context("no such program")?.try_into()?;
        program.load().with_context(|| format!("cannot load the program {name}"))?;
        Ok(program)
    }

    fn attach(mut self, name: &str) -> Result<Self> {
        self.load_program(name)?;
        self.attach_loaded(name, &self.port.clone())?;
        Ok(self)
    }

    fn attach_loaded(&mut self, name: &str, port: &Port) -> Result<()> {
        let program: &mut Xdp = self.object.program_mut(name).context("no such program")?.try_into()?;
        port.namespace
            .run(|| Ok(program.attach_to_if_index(port.index, XdpMode::Driver).map(drop)?))
            .with_context(|| format!("cannot attach {name} to {}", port.name))
    }

    /// Takes an array out of the object. The program must be loaded first.
    fn take_array<T: Pod>(&mut self, name: &str) -> Result<Array<MapData, T>> {
        Ok(self.object.take_map(name).with_context(|| format!("no map {name}"))?.try_into()?)
    }

    fn fill<T: Pod>(&mut self, name: &str, values: &[T]) -> Result<()> {
        let mut array = Array::<_, T>::try_from(self.object.map_mut(name).with_context(|| format!("no map {name}"))?)?;
        (0..).zip(values).try_for_each(|(index, value)| Ok(array.set(index, value, 0)?))
    }
}
