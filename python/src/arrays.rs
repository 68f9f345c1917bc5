//! NumPy arrays in and out, through NumPy's Python functions.
//!
//! The `numpy` crate would turn on features of faer's dependencies, and so compile faer a second
//! time. The buffer protocol is in the stable ABI only from Python 3.11, and Humble has 3.10.

use std::borrow::Borrow;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyByteArray, PyBytes, PyTuple, PyType};

use crate::error::ArgumentError;

static AS_ARRAY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
static FROM_BUFFER: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
static NDARRAY: PyOnceLock<Py<PyType>> = PyOnceLock::new();
static FLOAT64: PyOnceLock<Py<PyAny>> = PyOnceLock::new();

fn as_array<'py>(value: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    AS_ARRAY.import(value.py(), "numpy", "asarray")?.call1((value,))
}

/// A new array of float64.
pub fn to_numpy<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyAny>> {
    let bytes = PyByteArray::new_with(py, size_of_val(values), |bytes| {
        let words = bytes.as_chunks_mut().0.iter_mut();
        words.zip(values).for_each(|(word, value)| *word = value.to_ne_bytes());
        Ok(())
    })?;
    FROM_BUFFER.import(py, "numpy", "frombuffer")?.call1((bytes,))
}

fn has_float64(array: &Bound<PyAny>) -> PyResult<bool> {
    let py = array.py();
    let float64 = FLOAT64.get_or_try_init(py, || {
        py.import("numpy")?.call_method1("dtype", ("float64",)).map(Bound::unbind)
    })?;
    Ok(array.getattr(intern!(py, "dtype"))?.is(float64))
}

/// Those of an array of float64, row by row.
fn values_of(array: &Bound<PyAny>) -> PyResult<Vec<f64>> {
    let bytes = array.call_method0(intern!(array.py(), "tobytes"))?.cast_into::<PyBytes>()?;
    Ok(bytes.as_bytes().as_chunks().0.iter().map(|&word| f64::from_ne_bytes(word)).collect())
}

/// A new array of float64, from its values row by row.
pub fn to_shaped<'py>(
    py: Python<'py>,
    values: &[f64],
    shape: &[usize],
) -> PyResult<Bound<'py, PyAny>> {
    to_numpy(py, values)?.call_method1(intern!(py, "reshape"), (shape.to_vec(),))
}

/// One value for each name. A step's usual argument, an array of that many floats, takes a short way.
pub fn read_vector(
    name: &str,
    value: &Bound<PyAny>,
    names: &[impl Borrow<str>],
) -> PyResult<Vec<f64>> {
    let py = value.py();
    if value.is_exact_instance(NDARRAY.import(py, "numpy", "ndarray")?)
        && value.len().is_ok_and(|length| length == names.len())
        && value.getattr(intern!(py, "ndim"))?.extract::<usize>()? == 1
        && has_float64(value)?
    {
        return values_of(value);
    }
    Ok(Array::read(name, value)?.into_vector(names)?)
}

/// The same for a few values.
pub fn read_array<const N: usize>(
    name: &str,
    value: &Bound<PyAny>,
    names: [&str; N],
) -> PyResult<[f64; N]> {
    let values = read_vector(name, value, &names)?;
    Ok(std::array::from_fn(|i| values[i]))
}

/// A copy of an argument, so that another thread may change the original during a training.
pub struct Array<'a> {
    name: &'a str,
    shape: Vec<usize>,
    /// Row by row.
    values: Vec<f64>,
}

impl<'a> Array<'a> {
    /// Takes whatever NumPy reads as real numbers.
    pub fn read(name: &'a str, value: &Bound<PyAny>) -> PyResult<Self> {
        let py = value.py();
        let mut array = as_array(value).map_err(|error| {
            if error.is_instance_of::<PyValueError>(py) || error.is_instance_of::<PyTypeError>(py) {
                let cause = error.value(py).to_string();
                return ArgumentError::NotAnArray { name: name.into(), cause }.into();
            }
            error
        })?;
        if !has_float64(&array)? {
            let dtype = array.getattr(intern!(py, "dtype"))?;
            // A cast alone would parse strings, read `None` as NaN, and drop imaginary parts.
            if !"fiub".contains(dtype.getattr(intern!(py, "kind"))?.extract::<char>()?) {
                let dtype = dtype.to_string();
                return Err(ArgumentError::NotReal { name: name.into(), dtype }.into());
            }
            array = array.call_method1(intern!(py, "astype"), ("float64",))?;
        }
        let shape = array.getattr(intern!(py, "shape"))?.cast_into::<PyTuple>()?;
        Ok(Self {
            name,
            shape: shape.iter().map(|length| length.extract()).collect::<PyResult<_>>()?,
            values: values_of(&array)?,
        })
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// One value for all names, or one for each.
    pub fn into_each(self, names: &[&str]) -> Result<Vec<f64>, ArgumentError> {
        if self.shape.is_empty() { Ok(self.values) } else { self.into_vector(names) }
    }

    /// Any number of times.
    pub fn into_times(self) -> Result<Vec<f64>, ArgumentError> {
        match self.shape[..] {
            [_] => Ok(self.values),
            _ => Err(self.misshapen("(n,)".into(), "one time for each row".into())),
        }
    }

    /// One value for each name. With one name, a scalar will do.
    pub fn into_vector(self, names: &[impl Borrow<str>]) -> Result<Vec<f64>, ArgumentError> {
        if self.shape == [names.len()] || names.len() == 1 && self.shape.is_empty() {
            return Ok(self.values);
        }
        let meaning = format!("one value for each of {}", names.join(", "));
        Err(self.misshapen(tuple(&[names.len()]), meaning))
    }

    /// A column for each name. With one name, a vector will do.
    pub fn into_table(self, rows: usize, names: &[&str]) -> Result<Vec<f64>, ArgumentError> {
        if self.shape == [rows, names.len()] || names.len() == 1 && self.shape == [rows] {
            return Ok(self.values);
        }
        let meaning = format!("a row for each time, and a column for each of {}", names.join(", "));
        Err(self.misshapen(tuple(&[rows, names.len()]), meaning))
    }

    fn misshapen(&self, needed: String, meaning: String) -> ArgumentError {
        ArgumentError::Shape { name: self.name.into(), found: tuple(&self.shape), needed, meaning }
    }
}

/// A shape as Python prints it.
fn tuple(shape: &[usize]) -> String {
    match shape {
        [length] => format!("({length},)"),
        _ => format!("({})", shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", ")),
    }
}
