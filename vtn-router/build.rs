//! Builds the BPF programs from source, for the library to embed.

fn main() {
    let features: &[&str] = if cfg!(feature = "log") { &["log"] } else { &[] };
    println!("cargo::rustc-env=VTN_BPF_OBJECT={}", vtn_build::build("../vtn-ebpf", features).display());
}
