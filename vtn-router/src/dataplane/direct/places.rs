//! Where the BPF object says that its tables' sizes are, as offsets in the file.

use object::{
    LittleEndian, Object, ObjectSection, ObjectSymbol, Relocation, RelocationFlags, RelocationTarget, SectionKind,
    read::elf::{ElfFile64, ElfSection64},
};

use crate::linux::Btf;

type Elf<'a> = ElfFile64<'a, LittleEndian>;
type Section<'a, 'file> = ElfSection64<'a, 'file, LittleEndian>;

pub const MASKS: &str = vtn_common::masks_section!();
/// The relocation of a 64-bit address in data (Documentation/bpf/llvm_reloc.rst). The `object` crate lacks it.
const R_BPF_64_ABS64: u32 = 2;
/// The bytes of an instruction.
const INSTRUCTION: u64 = 8;

fn parse(object: &[u8]) -> Result<Elf<'_>, String> {
    Elf::parse(object).map_err(|error| error.to_string())
}

fn section<'a, 'file>(elf: &'file Elf<'a>, name: &str) -> Result<Section<'a, 'file>, String> {
    elf.section_by_name(name).ok_or_else(|| format!("it has no section {name}"))
}

/// The instructions that mask a table's index.
pub fn masks(object: &[u8]) -> Result<Vec<usize>, String> {
    let elf = parse(object)?;
    let list = section(&elf, MASKS)?;
    let entries = list.data().map_err(|error| error.to_string())?;
    let resolve = |(at, relocation)| instruction(&elf, entries.get(at as usize..)?, &relocation);
    let places: Vec<_> = list.relocations().filter_map(resolve).collect();
    if places.len() * size_of::<u64>() != entries.len() {
        return Err(format!("an entry of {MASKS} is not the address of an instruction"));
    }
    Ok(places)
}

/// The instruction that a relocation refers to. BPF has no explicit addends: the entry itself holds it.
fn instruction(elf: &Elf<'_>, entry: &[u8], relocation: &Relocation) -> Option<usize> {
    let (RelocationFlags::Elf { r_type: R_BPF_64_ABS64 }, RelocationTarget::Symbol(symbol)) =
        (relocation.flags(), relocation.target())
    else {
        return None;
    };
    let symbol = elf.symbol_by_index(symbol).ok()?;
    let code = elf.section_by_index(symbol.section_index()?).ok().filter(|it| it.kind() == SectionKind::Text)?;
    let offset = symbol.address().checked_add(u64::from_le_bytes(*entry.first_chunk()?))?;
    let (start, size) = code.file_range()?;
    (offset < size && offset.is_multiple_of(INSTRUCTION)).then(|| (start + offset) as usize)
}

/// The length of the array that is a map's value.
pub fn value_length(object: &[u8], map: &str) -> Result<usize, String> {
    let elf = parse(object)?;
    let types = section(&elf, ".BTF")?;
    let btf = types.data().ok().and_then(|bytes| Btf::parse(bytes.into()));
    let (btf, (start, _)) = btf.zip(types.file_range()).ok_or("its BTF is malformed")?;
    let at = btf.place_of_value_length(map).ok_or_else(|| format!("it has no map {map} whose value is an array"))?;
    Ok(start as usize + at)
}
