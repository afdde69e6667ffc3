//! Stands in for `read` and `write` in a build without the feature `sqlite`. No database can be opened.

use std::path::Path;

use crate::formats::Loaded;
use crate::formats::blocks::Target;
use crate::formats::settings::Settings;
use crate::model::error::left_out;
use crate::model::schema::Schema;
use crate::{Error, ErrorKind, Facts};

pub(in crate::formats) fn read(
    path: &Path,
    _: &str,
    _: &Settings,
    _: Option<&Schema>,
    _: Target,
) -> Result<Loaded, Error> {
    Err(Error::new(ErrorKind::Unsupported, format!("cannot read {}: {}", path.display(), left_out("SQLite", "sqlite"))))
}

pub(in crate::formats) enum Database {}

impl Database {
    pub fn begin(_: &Path) -> Result<Database, String> {
        Err(left_out("SQLite", "sqlite"))
    }

    pub fn reserve(&mut self, _: &str) -> bool {
        match *self {}
    }

    pub fn write(&self, _: &str, _: &Settings, _: &Schema, _: &Facts) -> Result<Option<String>, String> {
        match *self {}
    }

    pub fn commit(self) -> Result<(), String> {
        match self {}
    }
}
