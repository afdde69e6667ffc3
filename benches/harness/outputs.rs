//! What a whole process wrote, reduced to numbers that can be compared.

use std::fs;
use std::hash::BuildHasher;
use std::path::Path;

use rustc_hash::FxBuildHasher;

use crate::Fallible;

/// The number of some rows, and a hash of them that does not depend on their order.
#[derive(Default)]
pub struct Digest {
    pub rows: u64,
    hash: u64,
}

impl Digest {
    pub fn of_folder(folder: &Path) -> Fallible<Digest> {
        let mut digest = Digest::default();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let file = entry.file_name().display().to_string();
            fs::read_to_string(entry.path())?.lines().for_each(|row| digest.add(&file, row));
        }
        Ok(digest)
    }

    pub fn add(&mut self, file: &str, row: &str) {
        self.rows += 1;
        self.hash = self.hash.wrapping_add(FxBuildHasher.hash_one((file, row)));
    }

    pub fn numbers(&self) -> [u64; 2] {
        [self.rows, self.hash]
    }
}

pub fn count_rows(folder: &Path) -> Fallible<u64> {
    fs::read_dir(folder)?.map(|entry| Ok(count_lines(&fs::read(entry?.path())?))).sum()
}

/// Describes the first file that does not have its number of rows.
pub fn wrong_size(folder: &Path, sizes: &[(String, u64)]) -> Option<String> {
    sizes.iter().find_map(|(file, expected)| match fs::read(folder.join(file)).map(|text| count_lines(&text)) {
        Ok(rows) => (rows != *expected).then(|| format!("{file} has {rows} rows, against {expected}")),
        Err(error) => Some(format!("cannot read {file}: {error}")),
    })
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}
