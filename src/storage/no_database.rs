//! Stands in for `database` in a build without the feature `data-dir`. No data folder can be opened.

use std::path::Path;

use super::{Entry, State};
use crate::model::error::left_out;
use crate::{Error, ErrorKind};

pub enum DataFolder {}

pub struct Staged;

impl DataFolder {
    pub fn open(folder: &Path) -> Result<DataFolder, Error> {
        let cause = format!("cannot open {}: {}", folder.display(), left_out("data folders", "data-dir"));
        Err(Error::new(ErrorKind::Unsupported, cause))
    }

    pub fn read_only(folder: &Path) -> Result<Option<State>, Error> {
        DataFolder::open(folder)?.read()
    }

    pub fn path(&self) -> &Path {
        match *self {}
    }

    pub fn read(&mut self) -> Result<Option<State>, Error> {
        match *self {}
    }

    pub fn stage(&mut self, _: &Entry) -> Result<Staged, Error> {
        match *self {}
    }

    pub fn commit(&mut self, _: Staged) -> Result<(), Error> {
        match *self {}
    }
}
