//! Compiles the frames of `proto/`, the pieces that carry them, and checkpoints.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    let descriptors = protox::compile(
        ["frames.proto", "session.proto", "checkpoint.proto"],
        ["proto"],
    )?;
    let mut config = prost_build::Config::new();
    // Checkpoints store these inside a method's state.
    for name in [
        "Linearization",
        "Bookkeeping",
        "Attendance",
        "Register",
        "FitFold",
    ] {
        config.type_attribute(name, "#[derive(serde::Serialize, serde::Deserialize)]");
    }
    config
        .prost_path("crate::wire::codec")
        .bytes([".quorate.v1.Piece"])
        .compile_fds(descriptors)?;
    Ok(())
}
