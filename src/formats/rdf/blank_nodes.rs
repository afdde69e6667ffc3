//! Gives blank nodes labels that are the same each time a file is read.

use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::values::Word;

use crate::formats::Loaded;
use crate::{Facts, Value};

/// The parsers label anonymous nodes with 128 random bits in hexadecimal. Such a label almost always has at least this
/// many digits.
const RANDOM_LABEL: usize = 20;

/// The labels in the text of a file that look like those which the parsers make up.
#[derive(Default)]
pub struct Written(FxHashSet<String>);

impl Written {
    /// Notes the label at the start of `text`.
    pub fn add(&mut self, text: &str) {
        let length = text.bytes().take_while(u8::is_ascii_hexdigit).count();
        if length >= RANDOM_LABEL {
            self.0.insert(text[..length].to_owned());
        }
    }

    /// Notes each label that follows `_:` in `text`.
    pub fn find_in(&mut self, text: &str) {
        memchr::memmem::find_iter(text.as_bytes(), "_:").for_each(|at| self.add(&text[at + 2..]));
    }
}

/// The distinct blank nodes of a file, under the labels that the parser gave them.
#[derive(Default)]
pub struct BlankNodes {
    in_order: Vec<Word>,
    seen: FxHashSet<Word>,
}

impl BlankNodes {
    pub fn add(&mut self, node: Word) {
        if self.seen.insert(node) {
            self.in_order.push(node);
        }
    }

    /// Adds the nodes of a later part of the file.
    pub fn append(&mut self, later: BlankNodes) {
        later.in_order.into_iter().for_each(|node| self.add(node));
    }

    /// Gives the blank nodes in `facts` their final labels. New labels depend only on the file's path and content, so
    /// unloading a file retracts what loading it inserted. `written` is given if the syntax has anonymous nodes.
    pub fn label(self, mut facts: Facts, path: &Path, scope: bool, written: Option<&Written>) -> Loaded {
        let file = if self.in_order.is_empty() { 0 } else { fingerprint(path) };
        let (mut kept, mut renamed) = (Vec::new(), FxHashMap::default());
        for (count, node) in self.in_order.into_iter().enumerate() {
            let Value::Rdf(spelling) = facts.value(node) else { continue };
            let label = &spelling[2..];
            let random = label.len() >= RANDOM_LABEL && label.bytes().all(|byte| byte.is_ascii_hexdigit());
            // JSON-LD allows any text as a label, even one that no other syntax could write.
            let is_odd = || oxrdf::BlankNodeRef::new(label.trim_end_matches('.')).is_err();
            let spelling = if written.is_some_and(|written| random && !written.0.contains(label) || is_odd()) {
                format!("_:a{file:012x}_{count}")
            } else if scope {
                format!("_:f{file:012x}_{label}")
            } else {
                kept.push(spelling);
                continue;
            };
            renamed.insert(node, facts.word(&Value::Rdf(spelling.into())));
        }
        if !renamed.is_empty() {
            facts.rows.words.iter_mut().for_each(|word| *word = *renamed.get(word).unwrap_or(word));
        }
        Loaded { facts, warnings: Vec::new(), blank_nodes: kept }
    }
}

/// Hashes a path to 48 bits with FNV-1a, which unlike the standard hashers is the same in every release.
fn fingerprint(path: &Path) -> u64 {
    let full = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let here = Path::new(".").canonicalize().unwrap_or_default();
    let bytes = full.strip_prefix(here).unwrap_or(&full).as_os_str().as_encoded_bytes();
    let hash =
        bytes.iter().fold(0xCBF2_9CE4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3));
    (hash ^ hash >> 48) & ((1 << 48) - 1)
}
