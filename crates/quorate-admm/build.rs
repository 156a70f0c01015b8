//! Compiles the frames of `proto/`, and the pieces that carry them.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    let descriptors = protox::compile(["frames.proto", "session.proto"], ["proto"])?;
    let mut config = prost_build::Config::new();
    // Checkpoints store these inside a worker's state.
    for name in ["Linearization", "Bookkeeping"] {
        config.type_attribute(name, "#[derive(serde::Serialize, serde::Deserialize)]");
    }
    config
        .bytes([".quorate.v1.Piece"])
        .compile_fds(descriptors)?;
    Ok(())
}
