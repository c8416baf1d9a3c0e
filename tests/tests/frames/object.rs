//! The BPF object as libbpf sees it: what it costs the verifier, and the types of its maps.

use std::collections::BTreeSet;
use std::sync::Mutex;

use libbpf_rs::btf::types::{Array, Composite, Ptr, Var};
use libbpf_rs::libbpf_sys::{BPF_CALL, BPF_JMP, BPF_PSEUDO_CALL, bpf_insn};
use libbpf_rs::{AsRawLibbpf, Btf, ObjectBuilder, PrintLevel};
use vtn_router::BPF_OBJECT;
use vtn_tests::require_root;

/// The kernel's limit is a million, and older verifiers need more for the same program.
const MOST_INSTRUCTIONS: u32 = 400_000;
/// The kernel's limit is 512.
const MOST_STACK: u32 = 480;
const LOG_STATISTICS: u32 = 4;

static LOG: Mutex<String> = Mutex::new(String::new());

/// The stack that the deepest chain of calls takes, from the frames of the functions in the order of their code.
fn combined_stack(code: &[bpf_insn], frames: &[u32]) -> u32 {
    let is_call = |(_, insn): &(usize, &bpf_insn)| {
        u32::from(insn.code) == BPF_JMP | BPF_CALL && u32::from(insn.src_reg()) == BPF_PSEUDO_CALL
    };
    let calls = code.iter().enumerate().filter(is_call);
    let calls: Vec<_> = calls.map(|(at, insn)| (at, (at + 1).wrapping_add_signed(insn.imm as isize))).collect();
    let starts: BTreeSet<_> = calls.iter().map(|&(_, target)| target).chain([0]).collect();
    assert_eq!(starts.len(), frames.len(), "the verifier reports a frame for each function");
    let function = |at: usize| starts.range(..=at).count() - 1;
    // Older kernels round every frame up to 32 bytes, an empty one too.
    let own: Vec<_> = frames.iter().map(|&frame| frame.max(1).next_multiple_of(32)).collect();
    let mut deepest = own.clone();
    for _ in frames {
        for &(at, target) in &calls {
            let caller = function(at);
            deepest[caller] = deepest[caller].max(own[caller] + deepest[function(target)]);
        }
    }
    deepest[0]
}

/// The instructions verified, and each function's stack frame, in the log of one program.
fn statistics(log: &str) -> (u32, Vec<u32>) {
    let after = |text: &'_ str, words| {
        let word = text.split_once(words).and_then(|(_, rest)| rest.split_whitespace().next());
        word.unwrap_or_else(|| panic!("no {words:?} in:\n{text}")).to_owned()
    };
    let frames = match after(log, "stack depth ").as_str() {
        // Linux 7.3 gives each function a line.
        "max" => log.lines().filter(|line| line.starts_with("subprog ")).map(|line| after(line, " stack ")).collect(),
        sum => sum.split('+').map(String::from).collect::<Vec<_>>(),
    };
    (after(log, "processed ").parse().unwrap(), frames.iter().map(|frame| frame.parse().unwrap()).collect())
}

#[test]
fn the_logs_of_old_and_new_verifiers_are_read_alike() {
    let old = "stack depth 240+48\nprocessed 7872 insns (limit 1000000)";
    let new = "stack depth max 288\nsubprog 0 (a) main insns_self 7712 stack 240\n\
               subprog 1 (stack_end) global insns_self 160 stack 48\nprocessed 7872 insns (limit 0)";
    assert_eq!([statistics(old), statistics(new)], [(7872, vec![240, 48]), (7872, vec![240, 48])]);
}

#[test]
fn the_verifier_has_room_to_spare() {
    require_root!();
    libbpf_rs::set_print(Some((PrintLevel::Debug, |_, text| LOG.lock().unwrap().push_str(&text))));
    let mut object = ObjectBuilder::default().open_memory(BPF_OBJECT).expect("libbpf reads the object");
    object.progs_mut().for_each(|mut program| program.set_log_level(LOG_STATISTICS));
    let object = object.load();
    let log = LOG.lock().unwrap().clone();
    let object = object.unwrap_or_else(|error| panic!("{error}: {}", &log[log.len().saturating_sub(3000)..]));

    assert!(object.progs().count() >= 3);
    for program in object.progs() {
        let name = program.name().to_string_lossy();
        let (_, own) = log.split_once(&format!("'{name}': -- BEGIN PROG LOAD LOG")).expect("the program's log");
        let (instructions, frames) = statistics(own.split("-- END PROG LOAD LOG").next().unwrap_or(own));
        let stack = combined_stack(program.insns(), &frames);
        let code = program.insns().len();
        println!("{name}: {code} instructions, {instructions} verified, {stack} bytes of stack");
        assert!(instructions <= MOST_INSTRUCTIONS && stack <= MOST_STACK);
    }
}

#[test]
fn the_maps_have_types_with_field_names() {
    let object = ObjectBuilder::default().open_memory(BPF_OBJECT).expect("libbpf reads the object");
    // SAFETY: the pointer is that of an open object, which outlives the reference.
    let btf = Btf::from_bpf_object(unsafe { object.as_libbpf_object().as_ref() }).unwrap().expect("it has BTF");
    for (map, field) in [
        ("directory", "neighbours"),
        ("actions", "kind"),
        ("labels", "vtn"),
        ("counters", "verdicts"),
        ("shared", "queues"),
    ] {
        let variable: Var = btf.type_by_name(map).expect(map);
        let definition = Composite::try_from(variable.next_type().unwrap().skip_mods_and_typedefs()).unwrap();
        let value = definition.iter().find(|member| member.name == Some("value".as_ref())).expect("a value type");
        let pointer: Ptr = btf.type_by_id(value.ty).expect("a pointer");
        let value = pointer.next_type().unwrap().skip_mods_and_typedefs();
        let element = Array::try_from(value).map_or(value, |array| array.contained_type());
        let value = Composite::try_from(element).expect("a struct");
        let fields: Vec<_> = value.iter().filter_map(|member| member.name?.to_str()).collect();
        assert!(fields.contains(&field), "the values of {map} have the fields {fields:?}");
    }
}
