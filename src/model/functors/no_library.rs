//! A stand-in for `library.rs` on platforms whose calling convention tidelog does not know. It refuses to load any
//! library.

use std::path::Path;

use tidelog_dataflows::values::{Fault, Signature};

use crate::{Error, ErrorKind, Value};

pub enum Library {}

impl Library {
    pub unsafe fn open(_: &Path) -> Result<Library, Error> {
        Err(Error::new(ErrorKind::Unsupported, "libraries of functors need Unix on x86-64 or AArch64"))
    }

    pub fn name(&self) -> &str {
        match *self {}
    }

    pub fn exports(&self, _: &str) -> bool {
        match *self {}
    }

    pub fn call(&self, _: &Signature, _: &[Value]) -> Option<Result<Value, Fault>> {
        match *self {}
    }
}
