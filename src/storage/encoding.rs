//! Encodes facts as keys of the database. This is part of the stored format, so a tag must keep its meaning for ever.
//!
//! A key is the fact's values end to end. A value is a tag and then its parts; integers and lengths are LEB128. Equal
//! values have equal bytes, so a table of keys is a set of facts.

use std::sync::Arc;

use tidelog_dataflows::values::MAX_RECORD_DEPTH;

use crate::Value;

const NUMBER: u8 = 0;
const UNSIGNED: u8 = 1;
const FLOAT: u8 = 2;
const SYMBOL: u8 = 3;
const RDF: u8 = 4;
const NIL: u8 = 5;
const RECORD: u8 = 6;
const BRANCH: u8 = 7;

const NAN: u64 = 0x7ff8 << 48;

pub fn encode(fact: &[Value], key: &mut Vec<u8>) {
    for value in fact {
        match value {
            Value::Number(number) => tagged(NUMBER, ((number << 1) ^ (number >> 63)) as u64, key),
            Value::Unsigned(number) => tagged(UNSIGNED, *number, key),
            Value::Float(float) => {
                key.push(FLOAT);
                key.extend(if float.is_nan() { NAN } else { (float + 0.0).to_bits() }.to_be_bytes());
            }
            Value::Symbol(text) => tagged_text(SYMBOL, text, key),
            Value::Rdf(spelling) => tagged_text(RDF, spelling, key),
            Value::Nil => key.push(NIL),
            Value::Record(fields) => {
                tagged(RECORD, fields.len() as u64, key);
                encode(fields, key);
            }
            Value::Branch(name, fields) => {
                tagged_text(BRANCH, name, key);
                integer(fields.len() as u64, key);
                encode(fields, key);
            }
            other => unreachable!("{other} is of a kind that has no tag"),
        }
    }
}

fn integer(mut number: u64, key: &mut Vec<u8>) {
    while number >= 0x80 {
        key.push(number as u8 | 0x80);
        number >>= 7;
    }
    key.push(number as u8);
}

fn tagged(tag: u8, number: u64, key: &mut Vec<u8>) {
    key.push(tag);
    integer(number, key);
}

fn tagged_text(tag: u8, text: &str, key: &mut Vec<u8>) {
    tagged(tag, text.len() as u64, key);
    key.extend(text.as_bytes());
}

/// Decodes a fact. Returns `None` unless `key` holds exactly `arity` values.
pub fn decode(key: &[u8], arity: usize) -> Option<Vec<Value>> {
    let mut reader = Reader(key);
    reader.values(arity as u64, 0).filter(|_| reader.0.is_empty())
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn values(&mut self, count: u64, depth: u32) -> Option<Vec<Value>> {
        (0..count).map(|_| self.value(depth)).collect()
    }

    fn value(&mut self, depth: u32) -> Option<Value> {
        Some(match *self.0.split_off_first()? {
            NUMBER => self.integer().map(|folded| Value::Number((folded >> 1) as i64 ^ -((folded & 1) as i64)))?,
            UNSIGNED => Value::Unsigned(self.integer()?),
            FLOAT => f64::from_be_bytes(self.0.split_off(..8)?.try_into().ok()?).into(),
            SYMBOL => Value::Symbol(self.text()?),
            RDF => Value::Rdf(self.text()?),
            NIL => Value::Nil,
            RECORD => Value::Record(self.fields(depth)?),
            BRANCH => Value::Branch(self.text()?, self.fields(depth)?),
            _ => return None,
        })
    }

    fn fields(&mut self, depth: u32) -> Option<Arc<[Value]>> {
        let count = self.integer().filter(|_| depth <= MAX_RECORD_DEPTH)?;
        self.values(count, depth + 1).map(Arc::from)
    }

    fn integer(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn text(&mut self) -> Option<Arc<str>> {
        let length = self.integer()?.try_into().ok()?;
        str::from_utf8(self.0.split_off(..length)?).ok().map(Arc::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(fact: &[Value]) -> Vec<u8> {
        let mut key = Vec::new();
        encode(fact, &mut key);
        key
    }

    #[test]
    fn every_kind_reads_back_and_no_part_of_a_key_does() {
        let record = Value::Record([Value::Nil, "añb\0".into()].into());
        let fact = [
            i64::MIN.into(),
            i64::MAX.into(),
            Value::Unsigned(u64::MAX),
            f64::NEG_INFINITY.into(),
            f64::NAN.into(),
            Value::Rdf("<http://x/y>".into()),
            Value::Branch("Leaf".into(), [record].into()),
        ];
        let key = key(&fact);
        assert_eq!(decode(&key, fact.len()).unwrap(), fact);
        assert!((0..key.len()).all(|end| decode(&key[..end], fact.len()).is_none()));
        assert_eq!(decode(&key, fact.len() - 1), None);
    }

    #[test]
    fn equal_floats_have_one_key() {
        assert_eq!(key(&[Value::Float(-0.0), Value::Float(-f64::NAN)]), key(&[0.0.into(), f64::NAN.into()]));
    }
}
