//! Reads tables column by column, without a Python object for each value.

use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{Array, ArrayRef, RecordBatchReader, downcast_integer_array, types};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};
use tidelog::{Facts, Value};

use crate::{errors, values};

enum Column<'a> {
    Values(Vec<Value>),
    Packed(String, &'a [u8]),
    Arrow(String, Vec<ArrayRef>),
}

type Values<'a> = Box<dyn Iterator<Item = Value> + 'a>;

/// The numbers in `bytes`, given their type code in Python's `array` module.
pub fn unpack<'a>(code: &str, bytes: &'a [u8]) -> impl Iterator<Item = Value> + use<'a> {
    let convert: fn([u8; 8]) -> Value = match code {
        "q" => |bytes| Value::Number(i64::from_ne_bytes(bytes)),
        "Q" => |bytes| Value::Unsigned(u64::from_ne_bytes(bytes)),
        _ => |bytes| Value::Float(f64::from_ne_bytes(bytes)),
    };
    bytes.as_chunks().0.iter().copied().map(convert)
}

/// Each source is a list of values, a type code with the bytes of numbers, or any number of columns that come through
/// Arrow's stream interface.
pub fn read(py: Python, relation: &str, sources: &[Bound<PyAny>]) -> PyResult<Facts> {
    let wrong = |why: String| errors::new(py, "DataError", format!("the table for `{relation}` {why}"));
    let mut columns = Vec::new();
    for source in sources {
        if let Ok(list) = source.cast::<PyList>() {
            columns
                .push(Column::Values(list.iter().map(|value| values::from_python(&value)).collect::<PyResult<_>>()?));
        } else if source.hasattr("__arrow_c_stream__")? {
            let capsule = source.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
            let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<FFI_ArrowArrayStream>();
            // SAFETY: by Arrow's PyCapsule interface, a capsule of this name holds a stream that its consumer may move out.
            let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr()) };
            columns.extend(py.detach(|| read_stream(stream)).map_err(|why| wrong(format!("cannot be read: {why}")))?);
        } else {
            let (code, bytes) = source.extract()?;
            columns.push(Column::Packed(code, bytes));
        }
    }
    py.detach(|| zip(&columns)).map_err(wrong)
}

fn read_stream(stream: FFI_ArrowArrayStream) -> Result<Vec<Column<'static>>, String> {
    let reader = RecordBatchStreamReader::try_new(stream).map_err(|error| error.to_string())?;
    let schema = reader.schema();
    let batches = reader.collect::<Result<Vec<_>, _>>().map_err(|error| error.to_string())?;
    let chunks = |at: usize| batches.iter().map(|batch| batch.column(at).clone()).collect();
    Ok(schema.fields().iter().enumerate().map(|(at, field)| Column::Arrow(field.name().clone(), chunks(at))).collect())
}

fn zip(columns: &[Column]) -> Result<Facts, String> {
    if columns.iter().any(|column| column.len() != columns[0].len()) {
        return Err("has columns of different lengths".into());
    }
    let mut columns = columns.iter().map(Column::values).collect::<Result<Vec<_>, _>>()?;
    let mut facts = Facts::new(columns.len());
    facts.push_values((0..facts.arity()).cycle().map_while(|at| columns[at].next()));
    Ok(facts)
}

impl Column<'_> {
    fn len(&self) -> usize {
        match self {
            Column::Values(values) => values.len(),
            Column::Packed(_, bytes) => bytes.len() / 8,
            Column::Arrow(_, chunks) => chunks.iter().map(|chunk| chunk.len()).sum(),
        }
    }

    fn values(&self) -> Result<Values<'_>, String> {
        let (name, chunks) = match self {
            Column::Values(values) => return Ok(Box::new(values.iter().cloned())),
            Column::Packed(code, bytes) => return Ok(Box::new(unpack(code, bytes))),
            Column::Arrow(name, chunks) => (name, chunks),
        };
        let mut parts = Vec::new();
        for chunk in chunks.iter().filter(|chunk| !chunk.is_empty()) {
            if chunk.logical_null_count() > 0 {
                return Err(format!("has missing values in the column `{name}`; drop those rows, or fill them in"));
            }
            let kind = chunk.data_type();
            parts
                .push(of_array(chunk).ok_or_else(|| {
                    format!("has the type {kind} in the column `{name}`; cast it to numbers or text")
                })?);
        }
        Ok(Box::new(parts.into_iter().flatten()))
    }
}

/// The values of an array without nulls. Only 64-bit unsigned integers become unsigned values, since narrower ones are
/// mostly ids and counts that should match other integers.
fn of_array(array: &dyn Array) -> Option<Values<'_>> {
    fn texts<'a>(texts: impl Iterator<Item = Option<&'a str>> + 'a) -> Option<Values<'a>> {
        Some(Box::new(texts.map(|text| Value::from(text.unwrap_or_default()))))
    }
    if let Some(array) = array.as_primitive_opt::<types::UInt64Type>() {
        Some(Box::new(array.values().iter().map(|&number| Value::Unsigned(number))))
    } else if let Some(array) = array.as_primitive_opt::<types::Float64Type>() {
        Some(Box::new(array.values().iter().map(|&float| Value::Float(float))))
    } else if let Some(array) = array.as_primitive_opt::<types::Float32Type>() {
        Some(Box::new(array.values().iter().map(|&float| Value::Float(float.into()))))
    } else if let Some(array) = array.as_string_opt::<i32>() {
        texts(array.iter())
    } else if let Some(array) = array.as_string_opt::<i64>() {
        texts(array.iter())
    } else if let Some(array) = array.as_string_view_opt() {
        texts(array.iter())
    } else if let Some(array) = array.as_any_dictionary_opt() {
        let values = Vec::from_iter(of_array(array.values())?);
        Some(Box::new(array.normalized_keys().into_iter().map(move |key| values[key].clone())))
    } else {
        downcast_integer_array!(
            array => Some(Box::new(array.values().iter().map(|&number| Value::Number(i128::from(number) as i64)))),
            _ => None,
        )
    }
}
