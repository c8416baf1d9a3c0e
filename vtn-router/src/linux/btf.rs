//! Reads the BTF of the running kernel or of a BPF object (Documentation/bpf/btf.rst).

use std::fs;

use nix::errno::Errno;

use super::{
    error::{Doing, Result},
    netlink::read,
};

const PATH: &str = "/sys/kernel/btf/vmlinux";
const MAGIC: u16 = 0xeb9f;
const PTR: u32 = 2;
const ARRAY: u32 = 3;
const STRUCT: u32 = 4;
const UNION: u32 = 5;
const ENUM: u32 = 6;
const TYPEDEF: u32 = 8;
const RESTRICT: u32 = 11;
const VAR: u32 = 14;
const DATASEC: u32 = 15;
/// The bytes of `struct btf_type`.
const HEAD: usize = 12;

/// The types of the kernel or of an object.
pub struct Btf {
    bytes: Vec<u8>,
    strings: usize,
    /// Where each type starts, from the one with the id 1 on.
    types: Vec<usize>,
}

fn kind(info: u32) -> u32 {
    info >> 24 & 0x1f
}

/// The bytes that follow a type's head.
fn tail(info: u32) -> Option<usize> {
    let count = info as usize & 0xffff;
    Some(match kind(info) {
        PTR | 7..=12 | 16 | 18 => 0,
        1 | VAR | 17 => 4,
        ARRAY => 12,
        ENUM | 13 => 8 * count,
        STRUCT | UNION | DATASEC | 19 => 12 * count,
        _ => return None,
    })
}

impl Btf {
    pub fn of_kernel() -> Result<Self> {
        let action = format!("read {PATH}, which needs CONFIG_DEBUG_INFO_BTF");
        Self::parse(fs::read(PATH).doing(&action)?).ok_or(Errno::EINVAL).doing(action)
    }

    pub fn parse(bytes: Vec<u8>) -> Option<Self> {
        (read::<u16>(&bytes, 0)? == MAGIC).then_some(())?;
        let [header, start, length, strings] = read::<[u32; 4]>(&bytes, 4)?.map(|word| word as usize);
        let (mut at, mut types) = (header + start, Vec::new());
        while at < header + start + length {
            types.push(at);
            at += HEAD + tail(read(&bytes, at + 4)?)?;
        }
        Some(Self { bytes, strings: header + strings, types })
    }

    fn is_named(&self, offset: u32, name: &str) -> bool {
        let text = self.bytes.get(self.strings + offset as usize..).unwrap_or_default();
        text.strip_prefix(name.as_bytes()).is_some_and(|rest| rest.first() == Some(&0))
    }

    fn find(&self, wanted: u32, name: &str) -> Option<usize> {
        let matches = |[offset, info]: [u32; 2]| kind(info) == wanted && self.is_named(offset, name);
        self.types.iter().copied().find(|&at| read(&self.bytes, at).is_some_and(matches))
    }

    /// Where the type with this id starts. The id 0 is `void`, which is nowhere.
    fn start(&self, id: u32) -> Option<usize> {
        self.types.get((id as usize).checked_sub(1)?).copied()
    }

    /// Where a type starts that is of this kind, behind any typedefs and qualifiers.
    fn resolve(&self, mut id: u32, wanted: u32) -> Option<usize> {
        // Only a circle is longer.
        for _ in &self.types {
            let at = self.start(id)?;
            let [_, info, next] = read::<[u32; 3]>(&self.bytes, at)?;
            match kind(info) {
                TYPEDEF..=RESTRICT => id = next,
                found => return (found == wanted).then_some(at),
            }
        }
        None
    }

    /// The members of a type, of so many words each, if it is of one of these kinds.
    fn members<const WORDS: usize>(&self, at: usize, kinds: &[u32]) -> impl Iterator<Item = [u32; WORDS]> {
        let info = read(&self.bytes, at + 4).filter(|&info| kinds.contains(&kind(info))).unwrap_or(0);
        (0..info as usize & 0xffff).filter_map(move |index| read(&self.bytes, at + HEAD + 4 * WORDS * index))
    }

    /// The offset of a field in a structure, also within members that have no name.
    pub fn offset(&self, structure: &str, field: &str) -> Option<u64> {
        self.offset_in(self.find(STRUCT, structure)?, field)
    }

    fn offset_in(&self, at: usize, field: &str) -> Option<u64> {
        self.members(at, &[STRUCT, UNION]).find_map(|[name, id, bits]| {
            // The high byte is the width of a bit field.
            let offset = u64::from(bits & 0xff_ffff) / 8;
            match name {
                0 => Some(offset + self.offset_in(self.start(id)?, field)?),
                _ => self.is_named(name, field).then_some(offset),
            }
        })
    }

    /// The value of an enumeration's constant.
    pub fn constant(&self, enumeration: &str, name: &str) -> Option<u64> {
        let mut constants = self.members(self.find(ENUM, enumeration)?, &[ENUM]);
        constants.find_map(|[offset, value]| self.is_named(offset, name).then_some(value.into()))
    }

    /// Where the BTF has the length of a map's value, if that is an array.
    pub fn place_of_value_length(&self, map: &str) -> Option<usize> {
        let head = |id, kind| read::<[u32; 3]>(&self.bytes, self.resolve(id, kind)?);
        let mut variables =
            self.members(self.find(DATASEC, ".maps")?, &[DATASEC]).filter_map(|[id, _, _]| head(id, VAR));
        let [_, _, definition] = variables.find(|&[name, ..]| self.is_named(name, map))?;
        let mut fields = self.members::<3>(self.resolve(definition, STRUCT)?, &[STRUCT]);
        let [_, pointer, _] = fields.find(|&[name, ..]| self.is_named(name, "value"))?;
        let [_, _, value] = head(pointer, PTR)?;
        // In `struct btf_array` it follows the types of the element and of the index.
        Some(self.resolve(value, ARRAY)? + HEAD + 8)
    }
}
