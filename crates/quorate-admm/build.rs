//! Compiles the frames of `proto/`, and the pieces that carry them.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    let descriptors = protox::compile(["frames.proto", "session.proto"], ["proto"])?;
    prost_build::Config::new()
        .bytes([".quorate.v1.Piece"])
        .compile_fds(descriptors)?;
    Ok(())
}
