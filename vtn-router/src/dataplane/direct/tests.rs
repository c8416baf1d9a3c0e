//! Resizes the real object, and copies of it that were tampered with.

use object::{Object, ObjectSection};

use super::{places::MASKS, *};
use crate::dataplane::object::OBJECT;

const CAPACITY: Capacity = Capacity { cells: 1 << 20, fib_entries: 1 << 13, labels: 70_000 };
/// The `info` word of a BTF array.
const BTF_ARRAY: u32 = 3 << 24;

/// Where a section starts in the file.
fn start(section: &str) -> usize {
    object::File::parse(OBJECT).unwrap().section_by_name(section).unwrap().file_range().unwrap().0 as usize
}

fn read<T: bytemuck::Pod>(object: &[u8], at: usize) -> T {
    bytemuck::pod_read_unaligned(&object[at..at + size_of::<T>()])
}

/// The object with these bytes at a place, resized.
fn resized_with(at: usize, bytes: &[u8]) -> Result<Vec<u8>> {
    let mut object = OBJECT.to_vec();
    object[at..at + bytes.len()].copy_from_slice(bytes);
    Ok(bytemuck::cast_slice(&resized(&object, CAPACITY)?)[..object.len()].into())
}

#[track_caller]
fn assert_refused(at: usize, bytes: &[u8], words: &str) {
    let message = resized_with(at, bytes).map(drop).expect_err("it is refused").to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn only_the_listed_masks_and_the_maps_lengths_change() {
    let Capacity { cells, fib_entries, labels } = CAPACITY;
    let mut expected = OBJECT.to_vec();
    let mut set = |at: usize, value: u32| expected[at..at + 4].copy_from_slice(&value.to_le_bytes());
    let masks = places::masks(OBJECT).unwrap();
    assert!(!masks.is_empty());
    for operand in masks.into_iter().map(|at| at + 4) {
        let length = match read::<u32>(OBJECT, operand) as usize + 1 {
            CELLS => cells,
            WORDS => 4 * cells,
            LINES => cells / 4,
            FIB_ENTRIES => fib_entries,
            other => panic!("a mask for the length {other}"),
        };
        set(operand, length - 1);
    }
    for (map, length) in [("cells", cells), ("actions", fib_entries), ("labels", labels)] {
        set(places::value_length(OBJECT, map).unwrap(), length);
    }
    assert!(resized_with(0, &[]).unwrap() == expected);
}

#[test]
fn look_alikes_are_left_alone() {
    let masks = places::masks(OBJECT).unwrap();
    let code = (start("xdp.frags")..).step_by(8).find(|at| !masks.contains(at)).unwrap();
    let data = start(".debug_str").next_multiple_of(8);
    let instruction = read::<[u8; 8]>(OBJECT, masks[0]);
    let array = [0, BTF_ARRAY, 0, 1, 1, CELLS as u32];
    let other_length = (start(".BTF")..).step_by(4).find(|&at| {
        let [name, info, size, _, _, length] = read::<[u32; 6]>(OBJECT, at);
        [name, info, size] == array[..3] && ![CELLS, FIB_ENTRIES, LABELS].contains(&(length as usize))
    });
    let array = bytemuck::bytes_of(&array);
    for (at, bytes) in [(code, &instruction[..]), (data, &instruction), (data, array), (other_length.unwrap(), array)] {
        let mut expected = resized_with(0, &[]).unwrap();
        expected[at..at + bytes.len()].copy_from_slice(bytes);
        assert!(resized_with(at, bytes).unwrap() == expected, "{bytes:?} at byte {at}");
    }
}

#[test]
fn a_listed_instruction_that_is_no_known_mask_is_refused() {
    let at = places::masks(OBJECT).unwrap()[0];
    // Another opcode, source register, offset and operand.
    for bit in [0, 12, 16, 32] {
        assert_refused(at, &(read::<u64>(OBJECT, at) ^ 1 << bit).to_le_bytes(), "is not a table's mask");
    }
}

#[test]
fn an_entry_that_names_no_instruction_is_refused() {
    for addend in [4, 1 << 40, u64::MAX - 7] {
        assert_refused(start(MASKS), &addend.to_le_bytes(), "is not the address of an instruction");
    }
    // The relocation's type follows its offset.
    assert_refused(start(&format!(".rel{MASKS}")) + 8, &[0], "is not the address of an instruction");
}

#[test]
fn an_object_without_the_list_is_refused() {
    let name = OBJECT.windows(MASKS.len()).rposition(|it| it == MASKS.as_bytes()).unwrap();
    assert_refused(name, b"_", "it has no section");
}

#[test]
fn a_map_of_another_type_is_refused() {
    let at = places::value_length(OBJECT, "labels").unwrap();
    assert_refused(at, &7_u32.to_le_bytes(), "the map labels is not declared with the length");
    for map in ["directory", "absent"] {
        assert_eq!(places::value_length(OBJECT, map), Err(format!("it has no map {map} whose value is an array")));
    }
}
