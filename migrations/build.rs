fn main() {
    // Cargo can't otherwise tell that a new file changes what `embed_migrations!` finds.
    println!("cargo::rerun-if-changed=sql");
}
