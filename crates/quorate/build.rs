//! Compiles the gRPC service of `proto/`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto/link.proto");
    let descriptors = protox::compile(["link.proto"], ["proto"])?;
    tonic_prost_build::configure()
        .bytes(".")
        .extern_path(".quorate.v1", "::quorate_net::wire")
        .compile_fds(descriptors)?;
    Ok(())
}
