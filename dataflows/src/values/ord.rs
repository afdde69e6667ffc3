//! `ord`: a number for each value, which does not depend on the order in which values arrive.
//!
//! The `ord` of a symbol or record is 63 bits of its SipHash-1-3 under a fixed key. The bytes that are hashed are laid
//! down here, little-endian, so it is the same on every platform. A record hashes the kinds and `ord`s of its fields, and
//! so costs only its width once those are known. Stored facts and users' files hold these numbers: they must not change.

use std::hash::Hasher;

use siphasher::sip::SipHasher13;

use super::Value;
use super::value::{Class, canonical};

const KEY: &[u8; 16] = b"tidelog ord key1";

/// The least `ord` that is a hash. Such an `ord` is too wide to be its own word, so it has an entry in the table, which
/// records the value that it belongs to.
pub(super) const LEAST: i64 = 1 << 30;

/// The hash of one symbol, RDF term, record or branch.
pub(super) struct Digest(SipHasher13);

impl Digest {
    pub fn new(class: Class) -> Digest {
        let mut hasher = SipHasher13::new_with_key(KEY);
        hasher.write(&[class as u8]);
        Digest(hasher)
    }

    pub fn text(mut self, text: &str) -> Digest {
        self.0.write(text.as_bytes());
        self
    }

    /// Adds one field. A branch adds its name, as a symbol, before its fields.
    pub fn field(mut self, class: Class, ord: i64) -> Digest {
        self.0.write(&[class as u8]);
        self.0.write(&ord.to_le_bytes());
        self
    }

    pub fn finish(self) -> i64 {
        ((self.0.finish() >> 1) as i64).max(LEAST)
    }
}

/// The `ord` of a value. Only a [`Dictionary`](super::Dictionary) can tell whether another value has it too.
pub(super) fn of(value: &Value) -> i64 {
    let digest = Digest::new(value.class());
    let add = |digest: Digest, field: &Value| digest.field(field.class(), of(field));
    match value {
        Value::Number(number) => *number,
        Value::Unsigned(number) => *number as i64,
        Value::Float(float) => canonical(*float).to_bits() as i64,
        Value::Nil => 0,
        Value::Symbol(text) | Value::Rdf(text) => digest.text(text).finish(),
        Value::Record(fields) => fields.iter().fold(digest, add).finish(),
        Value::Branch(name, fields) => fields.iter().fold(add(digest, &Value::Symbol(name.clone())), add).finish(),
    }
}
