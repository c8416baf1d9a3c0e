//! Loads the embedded BPF object, and pins and finds again what is in it.

use std::{
    collections::BTreeMap,
    fs,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    path::{Path, PathBuf},
};

use aya::{
    EbpfLoader,
    maps::{Map, MapData, ProgramArray},
    programs::{SchedClassifier, Xdp},
};
use vtn_common::{Program, direct::MAPS};

use super::{cpus::Cpus, direct};
use crate::{
    Error, Result,
    fib::{Capacity, Mapped},
    linux::bpf,
};

/// The BPF programs, as an ELF object.
pub static OBJECT: &[u8] = aya::include_bytes_aligned!(env!("VTN_BPF_OBJECT"));

pub const FORWARD: &str = "vtn_forward";
pub const PACE: &str = "vtn_pace";
pub const SLOW_PATH: &str = Program::SlowPath.name();

/// The maps that a new set of tables takes over while the layout is the same.
const STATE: [&str; 1] = ["shared"];
/// Those that it takes over while the counters' layout is the same.
const LASTING: [&str; 4] = ["counters", "devices", "queue_cpus", "captured"];
/// Those of them that it takes over only if they have room for the machine's CPUs.
const BY_CPU: [&str; 2] = ["counters", "queue_cpus"];
const TABLES: [&str; 5] = ["directory", "cells", "actions", "labels", "long_way"];

/// Which maps of the programs that run now the new ones share.
#[derive(Clone, Copy)]
pub struct Inheritance<'a> {
    pub pins: &'a Path,
    pub state: bool,
    pub counters: bool,
    /// The counters have room for the machine's CPUs.
    pub cpus: bool,
}

/// Loaded programs and their maps.
pub struct Objects {
    fds: BTreeMap<&'static str, OwnedFd>,
    /// Until they are pinned.
    loaded: Option<aya::Ebpf>,
}

fn owned(fd: impl AsFd) -> Result<OwnedFd> {
    fd.as_fd().try_clone_to_owned().map_err(Error::bpf("keep a BPF object open"))
}

fn map_fd(map: &Map) -> Option<BorrowedFd<'_>> {
    match map {
        Map::ProgramArray(data)
        | Map::Array(data)
        | Map::DevMap(data)
        | Map::CpuMap(data)
        | Map::PerfEventArray(data) => Some(data.fd().as_fd()),
        _ => None,
    }
}

fn missing(name: &str) -> Error {
    Error::Bpf { action: "use the embedded BPF object", cause: format!("it has no {name}") }
}

pub(super) fn program<'a, T>(ebpf: &'a mut aya::Ebpf, name: &str) -> Result<&'a mut T>
where
    &'a mut T: TryFrom<&'a mut aya::programs::Program>,
{
    ebpf.program_mut(name).and_then(|program| program.try_into().ok()).ok_or_else(|| missing(name))
}

impl Objects {
    /// Creates the maps and has the kernel verify the programs. `tracing` programs run off the wire.
    pub fn load(capacity: Capacity, inheritance: Option<Inheritance>, tracing: bool) -> Result<Self> {
        let (tracing, cpus) = (u8::from(tracing), Cpus::count()?);
        let mut loader = EbpfLoader::new();
        // The programs read no kernel structure, so they need no relocation.
        loader.btf(None).override_global("TRACING", &tracing, true);
        loader.map_max_entries("counters", cpus.slots()).map_max_entries("queue_cpus", cpus.possible);
        let (cells, labels) = (u64::from(capacity.cells), u64::from(capacity.labels));
        loader.override_global("CELL_COUNT", &cells, true).override_global("LABEL_COUNT", &labels, true);
        let object = direct::resized(OBJECT, capacity)?;
        if let Some(Inheritance { pins, state, counters, cpus }) = inheritance {
            let lasting = LASTING.iter().filter(|name| counters && (cpus || !BY_CPU.contains(name)));
            for name in STATE.iter().filter(|_| state).chain(lasting) {
                loader.map_pin_path(name, pins.join(name));
            }
        }
        let mut ebpf = loader.load(bytemuck::cast_slice(&object)).map_err(Error::bpf("create the BPF maps"))?;

        let map = |name: &str| ebpf.map(name).and_then(map_fd).ok_or_else(|| missing(name));
        for name in MAPS {
            direct::take_place(map(name)?, map(&format!(".bss.{name}"))?)?;
        }
        let mut fds = BTreeMap::new();
        for name in TABLES.into_iter().chain(STATE).chain(LASTING).chain(["trace"]) {
            fds.insert(name, owned(map(name)?)?);
        }
        const XDP: &str = "load the XDP programs";
        let mut load_xdp = |name| {
            let xdp: &mut Xdp = program(&mut ebpf, name)?;
            xdp.load().and_then(|()| xdp.fd()).map_err(Error::bpf(XDP))?.try_clone().map_err(Error::bpf(XDP))
        };
        fds.insert(FORWARD, owned(load_xdp(FORWARD)?)?);
        // The kernel empties this array once it is neither open nor pinned.
        let programs = MapData::from_fd(owned(&fds["long_way"])?).map_err(Error::bpf(XDP))?;
        let mut programs = ProgramArray::try_from(Map::ProgramArray(programs)).map_err(Error::bpf(XDP))?;
        for program in Program::ALL {
            let target = load_xdp(program.name())?;
            programs.set(program as u32, &target, 0).map_err(Error::bpf(XDP))?;
            fds.insert(program.name(), owned(target)?);
        }
        let pace: &mut SchedClassifier = program(&mut ebpf, PACE)?;
        pace.load().map_err(Error::bpf("load the tc program"))?;
        fds.insert(PACE, owned(pace.fd().map_err(Error::bpf("load the tc program"))?)?);
        Ok(Self { fds, loaded: Some(ebpf) })
    }

    /// Pins in a folder all that it lacks.
    pub fn pin(&self, folder: &Path) -> Result<()> {
        fs::create_dir_all(folder).map_err(Error::file(folder))?;
        self.unpinned(folder).try_for_each(|(path, fd)| bpf::pin(fd, &path).map_err(Error::bpf("pin a BPF object")))
    }

    pub fn are_pinned(&self, folder: &Path) -> bool {
        self.unpinned(folder).next().is_none()
    }

    fn unpinned(&self, folder: &Path) -> impl Iterator<Item = (PathBuf, &OwnedFd)> {
        self.fds.iter().map(|(name, fd)| (folder.join(name), fd)).filter(|(path, _)| !path.exists())
    }

    /// The object as it was loaded, for its other programs. It is there once.
    pub(super) fn take_loaded(&mut self) -> Option<aya::Ebpf> {
        self.loaded.take()
    }

    /// Opens what is pinned in a folder.
    pub fn open(folder: &Path) -> Result<Self> {
        let names = TABLES.into_iter().chain(STATE).chain(LASTING).chain([FORWARD, PACE]);
        let fds = names.map(|name| Ok((name, bpf::pinned(&folder.join(name)).map_err(Error::bpf("open a pin"))?)));
        Ok(Self { fds: fds.collect::<Result<_>>()?, loaded: None })
    }

    /// Opens a generation's counters alone, whatever the layout of its other maps.
    pub(super) fn open_counters(folder: &Path) -> Result<Self> {
        let fd = bpf::pinned(&folder.join("counters")).map_err(Error::bpf("open a pin"))?;
        Ok(Self { fds: [("counters", fd)].into(), loaded: None })
    }

    pub fn fd(&self, name: &str) -> BorrowedFd<'_> {
        self.fds[name].as_fd()
    }

    /// The kernel's id of a program.
    pub fn id(&self, name: &str) -> Option<u32> {
        bpf::program_info(self.fd(name)).ok().map(|(id, _)| id)
    }

    pub fn map(&self, name: &str) -> Result<MapData> {
        MapData::from_fd(owned(self.fd(name))?).map_err(Error::bpf("open a BPF map"))
    }

    /// An array's memory, whether each `T` is an element or one element holds them all.
    ///
    /// # Safety
    /// Any bytes must be a valid `T`.
    pub unsafe fn mapped<T>(&self, name: &str) -> Result<Mapped<T>> {
        const ACTION: &str = "map a BPF array into memory";
        let info = self.map(name)?.info().map_err(Error::bpf(ACTION))?;
        let (size, elements) = (info.value_size() as usize, info.max_entries() as usize);
        if size % size_of::<T>() != 0 {
            return Err(Error::Bpf { action: ACTION, cause: format!("the map {name} has another release's layout") });
        }
        // SAFETY: the caller's promise.
        unsafe { Mapped::new(Some(self.fd(name)), elements * size / size_of::<T>()) }.map_err(Error::bpf(ACTION))
    }

    pub fn plain<T: bytemuck::Pod>(&self, name: &str) -> Result<Mapped<T>> {
        // SAFETY: that is what `Pod` promises.
        unsafe { self.mapped(name) }
    }
}
