//! Builds the BPF programs from source, for the library to embed.

fn main() {
    println!("cargo::rustc-env=VTN_BPF_OBJECT={}", vtn_build::build("../vtn-ebpf", &[]).display());
}
