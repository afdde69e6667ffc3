//! Operations that have a result, but hardly the one that was meant. They are noted for a warning, and change no fact.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Comparison, Filter, Functor, Item, Size, Table, Word, text, word, xsd};

/// The operations that can be in doubt. Each has a bit in [`Doubts::noted`].
const OPERATIONS: [&str; 10] = ["cat", "+", "strlen", "substr", "to_string", "match", "contains", "min", "max", "<"];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// A string operation was given an RDF term, and used its spelling.
    Spelling { operation: &'static str, term: String },
    /// `min`, `max` or `<` put two values in an order that means nothing.
    Incomparable { operation: &'static str, values: [String; 2] },
}

#[derive(Default)]
pub(super) struct Doubts {
    noted: AtomicU32,
    list: Mutex<Vec<Doubt>>,
}

impl Doubts {
    #[inline]
    pub fn inspect_call(&self, table: &Table, functor: Functor, arguments: &[Word]) {
        let is_rdf = |&word: &Word| matches!(table.item(word), Item::Rdf(_));
        match (functor, arguments) {
            (Functor::Filter(Filter::Test(comparison)), _) => self.inspect_test(table, comparison, arguments),
            (Functor::Filter(Filter::Try), [code, operands @ ..]) => {
                if let Some(tried) = word::to_number(*code).and_then(|code| Filter::functor_of(&code.into())) {
                    self.inspect_call(table, tried, operands);
                }
            }
            (Functor::Cat | Functor::Strlen | Functor::Substr | Functor::ToString, _) => {
                self.inspect_texts(table, functor.spelling(), arguments)
            }
            (Functor::Add, &[a, b]) if arguments.iter().any(is_rdf) => {
                let are_texts = arguments.iter().all(|&word| table.item(word).text().is_some());
                if are_texts && !xsd::are_operands(&table.value(a), &table.value(b)) {
                    self.inspect_texts(table, "+", arguments);
                }
            }
            (Functor::Min | Functor::Max, _) if arguments.iter().any(is_rdf) => {
                for pair in arguments.windows(2).map(|pair| [pair[0], pair[1]]) {
                    self.inspect_extremes(functor, pair.map(|word| table.item(word)));
                }
            }
            _ => {}
        }
    }

    #[inline]
    pub fn inspect_test(&self, table: &Table, comparison: Comparison, sides: &[Word]) {
        match comparison {
            Comparison::Match | Comparison::NotMatch => self.inspect_texts(table, "match", sides),
            Comparison::Contains | Comparison::NotContains => self.inspect_texts(table, "contains", sides),
            Comparison::Less | Comparison::LessOrEqual if let &[a, b] = sides => {
                let items = [a, b].map(|word| table.item(word));
                if have_no_common_order(items) {
                    self.note_order("<", items);
                }
            }
            _ => {}
        }
    }

    pub fn inspect_extremes(&self, functor: Functor, items: [Item; 2]) {
        if items.iter().any(|item| matches!(item, Item::Rdf(_))) {
            let [a, b] = items.map(Size::of_item);
            if a.class() != b.class() || matches!(a, Size::Unordered) || have_no_common_order(items) {
                self.note_order(functor.spelling(), items);
            }
        }
    }

    fn note_order(&self, operation: &'static str, items: [Item; 2]) {
        let spell = |item: Item| item.scalar().map_or("a record".into(), |value| text::excerpt(&value));
        self.note(operation, || Doubt::Incomparable { operation, values: items.map(spell) });
    }

    fn inspect_texts(&self, table: &Table, operation: &'static str, operands: &[Word]) {
        if let Some(&term) = operands.iter().find(|&&word| matches!(table.item(word), Item::Rdf(_))) {
            self.note(operation, || Doubt::Spelling { operation, term: text::excerpt(&table.value(term)) });
        }
    }

    fn note(&self, operation: &str, doubt: impl FnOnce() -> Doubt) {
        let bit = 1 << OPERATIONS.iter().position(|&listed| listed == operation).expect("it is listed");
        if self.noted.load(Relaxed) & bit == 0 && self.noted.fetch_or(bit, Relaxed) & bit == 0 {
            self.list.lock().push(doubt());
        }
    }

    pub fn take(&self) -> Vec<Doubt> {
        let mut doubts = std::mem::take(&mut *self.list.lock());
        self.noted.store(0, Relaxed);
        doubts.sort();
        doubts
    }
}

/// Whether `<` would order the two by their spelling, although that says nothing. It does say something for two strings,
/// for two literals with a language, and for IRIs and blank nodes, which programs order to break ties.
#[inline]
fn have_no_common_order(items: [Item; 2]) -> bool {
    #[derive(PartialEq)]
    enum Kind {
        String,
        Node,
        Tagged,
        Typed,
    }
    let kind = |item| match item {
        Item::Symbol(_) => Some(Kind::String),
        Item::Rdf(spelling) if !spelling.starts_with('"') => Some(Kind::Node),
        Item::Rdf(spelling) => Some(if spelling.ends_with('>') { Kind::Typed } else { Kind::Tagged }),
        _ => None,
    };
    let [Some(a), Some(b)] = items.map(kind) else { return false };
    (a != b || a == Kind::Typed) && items.iter().all(|&item| matches!(Size::of_item(item), Size::Term))
}
