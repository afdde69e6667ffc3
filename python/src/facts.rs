//! Lists of facts, which become Python objects only when they are looked at.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyTuple};
use tidelog::Value;

use crate::{errors, tables, values};

#[pyclass(frozen, module = "tidelog._native")]
pub struct Facts(pub tidelog::Facts);

/// The values of one column. Numbers of one kind are kept as their bytes.
enum Column {
    Packed(&'static str, Vec<u8>),
    Values(Vec<Value>),
}

/// The type code of Python's `array` module for a number, and its bytes.
fn packed(value: &Value) -> Option<(&'static str, [u8; 8])> {
    match value {
        Value::Number(number) => Some(("q", number.to_ne_bytes())),
        Value::Unsigned(number) => Some(("Q", number.to_ne_bytes())),
        Value::Float(float) => Some(("d", float.to_ne_bytes())),
        _ => None,
    }
}

impl Column {
    fn push(&mut self, value: Value) {
        match (&mut *self, packed(&value)) {
            (Column::Packed(code, bytes), Some((own, more))) if *code == own || bytes.is_empty() => {
                *code = own;
                bytes.extend(more);
            }
            (Column::Packed(code, bytes), _) => {
                *self = Column::Values(tables::unpack(code, bytes).chain([value]).collect())
            }
            (Column::Values(values), _) => values.push(value),
        }
    }
}

#[pymethods]
impl Facts {
    /// Facts from an iterable of tuples or lists. Any other item is a fact of one column.
    #[staticmethod]
    fn from_rows(relation: &str, rows: &Bound<PyAny>) -> PyResult<Facts> {
        let (py, mut facts, mut fact) = (rows.py(), None, Vec::new());
        for (number, row) in rows.try_iter()?.enumerate() {
            let row = row?;
            fact.clear();
            if row.is_instance_of::<PyTuple>() || row.is_instance_of::<PyList>() {
                row.try_iter()?.try_for_each(|value| values::from_python(&value?).map(|value| fact.push(value)))?;
            } else {
                fact.push(values::from_python(&row)?);
            }
            let facts = facts.get_or_insert_with(|| tidelog::Facts::new(fact.len()));
            if fact.len() != facts.arity() {
                let cause =
                    format!("row {number} of `{relation}` has {} values, but row 0 has {}", fact.len(), facts.arity());
                return Err(errors::new(py, "DataError", cause));
            }
            facts.push(&fact);
            if number % 65_536 == 65_535 {
                py.check_signals()?;
            }
        }
        Ok(Facts(facts.unwrap_or_default()))
    }

    /// Facts from sources of columns. `tables::read` says what those are.
    #[staticmethod]
    fn from_columns(py: Python, relation: &str, sources: Vec<Bound<PyAny>>) -> PyResult<Facts> {
        tables::read(py, relation, &sources).map(Facts)
    }

    #[staticmethod]
    fn none(arity: usize) -> Facts {
        Facts(tidelog::Facts::new(arity))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn rows<'py>(&self, py: Python<'py>, start: usize, end: usize) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        (start..end).map_while(|position| self.0.get(position)).map(|fact| values::tuple(py, &fact)).collect()
    }

    /// Each column, as a type code with the bytes of its numbers, or else as a list.
    fn columns<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let mut columns = Vec::from_iter((0..self.0.arity()).map(|_| Column::Packed("q", Vec::new())));
        py.detach(|| {
            self.0.iter().for_each(|fact| columns.iter_mut().zip(fact).for_each(|(column, value)| column.push(value)))
        });
        let convert = |column| match column {
            Column::Packed(code, bytes) if !bytes.is_empty() => {
                Ok((code, PyBytes::new(py, &bytes)).into_pyobject(py)?.into_any())
            }
            Column::Packed(..) => Ok(PyList::empty(py).into_any()),
            Column::Values(all) => Ok(values::tuple(py, &all)?.to_list().into_any()),
        };
        columns.into_iter().map(convert).collect()
    }
}
