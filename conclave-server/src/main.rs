fn main() -> std::process::ExitCode {
    conclave_server::process::main()
}
