//! Makes the exceptions of `tidelog.errors`.

use pyo3::prelude::*;
use tidelog::Error;

/// The exception or warning for an error of the library.
pub fn to_python<'py>(py: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let details = (format!("{:?}", error.kind()), error.to_string(), error.message(), error.file(), error.line());
    py.import("tidelog.errors")?.call_method1("_of_kind", details)
}

pub fn raise(py: Python, error: &Error) -> PyErr {
    to_python(py, error).map_or_else(|failure| failure, PyErr::from_value)
}

/// An exception of the given class, such as `DataError`, for a fault that the library has not seen.
pub fn new(py: Python, class: &str, message: impl Into<String>) -> PyErr {
    let exception = py.import("tidelog.errors").and_then(|errors| errors.call_method1(class, (message.into(),)));
    exception.map_or_else(|failure| failure, PyErr::from_value)
}
