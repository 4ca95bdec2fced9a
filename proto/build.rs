use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=conclave");
    let schemas = ["conclave/v1/conclave.proto", "conclave/admin/v1/admin.proto"];
    let flatten = "#[serde(flatten)]";
    prost_build::Config::new()
        // A blob then shares the buffer of the request that brought it.
        .bytes(["."])
        .type_attribute(".conclave.admin.v1", "#[derive(serde::Serialize)]")
        .field_attribute(".conclave.admin.v1.UserDetail.user", flatten)
        .field_attribute(".conclave.admin.v1.GroupDetail.group", flatten)
        .compile_fds(protox::compile(schemas, ["."])?)?;
    Ok(())
}
