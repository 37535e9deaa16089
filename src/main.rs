//! The `upager` command.

fn main() -> std::process::ExitCode {
    upager::main(&[])
}
