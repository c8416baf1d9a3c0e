//! Builds the API's code from its .proto.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto/vtn.proto");
    let api = protox::compile(["vtn.proto"], ["proto"])?;
    let mut generator = tonic_prost_build::configure().build_transport(false).emit_rerun_if_changed(false);
    // Release 0.1 had these traits here, and prost does not derive them for a message with a list of messages.
    for message in ["Policy", "Policy.Match"] {
        generator = generator.message_attribute(message, "#[derive(Eq, Hash)]");
    }
    Ok(generator.compile_fds(api)?)
}
