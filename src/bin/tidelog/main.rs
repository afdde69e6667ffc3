//! The `tidelog` command. It uses only the library's public interface.

mod cli;
mod console;
mod repl;
mod server;

use std::process::ExitCode;

/// The stack size of the threads that handle values. Records can nest thousands deep, and are printed and compared by
/// recursion. Only the pages that are used cost memory.
const STACK: usize = 256 << 20;

fn main() -> ExitCode {
    match std::thread::Builder::new().name("tidelog".into()).stack_size(STACK).spawn(cli::main) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => console::Failure::io("start a thread", &error).report(),
    }
}
