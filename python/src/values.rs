//! Converts values between Python and the library. Each comes back equal to what went in, and of the same type.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyFloat, PyInt, PyList, PyString, PyTuple, PyType};
use tidelog::{Value, value_from_json};

use crate::errors;

/// The library's limit on how deeply records nest. It also ends the walk through a list that contains itself.
const MAX_DEPTH: usize = 10_000;

struct Classes {
    unsigned: Py<PyType>,
    rdf: Py<PyType>,
    branch: Py<PyType>,
}

fn classes(py: Python<'_>) -> PyResult<&Classes> {
    static CLASSES: PyOnceLock<Classes> = PyOnceLock::new();
    CLASSES.get_or_try_init(py, || {
        let class = |name| py.import("tidelog.values")?.getattr(name)?.extract().map_err(PyErr::from);
        Ok(Classes { unsigned: class("Unsigned")?, rdf: class("Rdf")?, branch: class("Branch")? })
    })
}

/// Runs `descend`, which recurses one level into a record, on a stack with room for that.
fn deeper<T>(descend: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 8 << 20, descend)
}

pub fn from_python(object: &Bound<PyAny>) -> PyResult<Value> {
    convert(object, 0)
}

fn convert(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    let py = object.py();
    let wrong = |why: String| errors::new(py, "DataError", why);
    let integer = || {
        let number = object.extract().map(Value::Number).or_else(|_| object.extract().map(Value::Unsigned));
        number.map_err(|_| wrong("an integer must lie between -2**63 and 2**64 - 1".into()))
    };
    let fields = |fields: &Bound<PyAny>| match depth < MAX_DEPTH {
        true => deeper(|| fields.try_iter()?.map(|field| convert(&field?, depth + 1)).collect()),
        false => Err(errors::new(py, "LimitError", format!("records may nest at most {MAX_DEPTH} deep"))),
    };
    if object.is_exact_instance_of::<PyInt>() {
        integer()
    } else if let Ok(text) = object.cast::<PyString>() {
        text.to_str().map(Value::from).map_err(|_| wrong("a string has a lone surrogate, and so is not Unicode".into()))
    } else if let Ok(float) = object.cast::<PyFloat>() {
        Ok(Value::Float(float.value()))
    } else if object.is_none() {
        Ok(Value::Nil)
    } else if object.is_instance_of::<PyTuple>() || object.is_instance_of::<PyList>() {
        fields(object).map(Value::Record)
    } else if object.is_instance_of::<PyBool>() {
        Err(wrong("Datalog has no truth values; use 0 and 1, or a relation of the things that are true".into()))
    } else if object.is_instance(classes(py)?.unsigned.bind(py))? {
        object.extract().map(Value::Unsigned)
    } else if object.is_instance(classes(py)?.rdf.bind(py))? {
        let spelling: String = object.getattr("spelling")?.extract()?;
        value_from_json(&serde_json::json!({"rdf": spelling})).map_err(|error| errors::raise(py, &error))
    } else if object.is_instance(classes(py)?.branch.bind(py))? {
        let name: String = object.getattr("name")?.extract()?;
        Ok(Value::Branch(name.into(), fields(&object.getattr("fields")?)?))
    } else if object.hasattr("__index__")? && !object.hasattr("__len__")? {
        integer()
    } else if object.hasattr("dtype")? && object.hasattr("as_integer_ratio")? {
        object.extract().map(Value::Float)
    } else {
        let kind = object.get_type().name()?;
        Err(wrong(format!("a `{kind}` is not a value; use an int, float, str, tuple, None, Unsigned, Rdf or Branch")))
    }
}

pub fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Number(number) => Ok(PyInt::new(py, *number).into_any()),
        Value::Unsigned(number) => classes(py)?.unsigned.bind(py).call1((number,)),
        Value::Float(float) => Ok(PyFloat::new(py, *float).into_any()),
        Value::Symbol(text) => Ok(PyString::new(py, text).into_any()),
        Value::Rdf(spelling) => classes(py)?.rdf.bind(py).call1((&**spelling,)),
        Value::Record(fields) => deeper(|| tuple(py, fields)).map(Bound::into_any),
        Value::Branch(name, fields) => classes(py)?.branch.bind(py).call1((&**name, deeper(|| tuple(py, fields))?)),
        _ => Ok(py.None().into_bound(py)),
    }
}

pub fn tuple<'py>(py: Python<'py>, values: &[Value]) -> PyResult<Bound<'py, PyTuple>> {
    PyTuple::new(py, values.iter().map(|value| to_python(py, value)).collect::<PyResult<Vec<_>>>()?)
}
