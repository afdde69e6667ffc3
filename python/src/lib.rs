//! The module `tidelog._native`, on which the Python package is built. It uses only the library's public interface.

mod engine;
mod errors;
mod facts;
mod tables;
mod values;
mod waiting;

// The wheel also has the `tidelog` command, which is the binary's own source.
#[path = "../../src/bin/tidelog/cli/mod.rs"]
mod cli;
#[path = "../../src/bin/tidelog/console.rs"]
mod console;
#[path = "../../src/bin/tidelog/repl/mod.rs"]
mod repl;
#[path = "../../src/bin/tidelog/server/mod.rs"]
mod server;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `tidelog` command, and returns its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| cli::main(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<engine::Batch>()?;
    module.add_class::<engine::Engine>()?;
    module.add_class::<engine::Watch>()?;
    module.add_class::<facts::Facts>()?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
