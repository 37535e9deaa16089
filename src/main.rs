//! The `upager` command.

#[cfg(target_os = "linux")]
#[path = "linux/sys/allocator.rs"]
mod allocator;

fn main() -> std::process::ExitCode {
    #[cfg(target_os = "linux")]
    {
        /// What `run` exits with for a failure of its own, since lower codes are the program's.
        const RUN_FAILED: u8 = 125;
        let mut words = std::env::args_os().skip(1);
        if words
            .find(|word| !word.as_encoded_bytes().starts_with(b"-"))
            .is_some_and(|it| it == "run")
        {
            allocator::set_exit_status(RUN_FAILED);
        }
    }
    upager::main(&[])
}
