//! The content of an element with `rdf:parseType="Literal"`, in exclusive canonical XML, as RDF asks.

use super::{Attribute, Fault, Namespaces, declared_prefix, split_name, write_attribute};

pub struct Literal {
    /// The depth of the element that holds the literal.
    pub depth: usize,
    pub text: String,
    /// The namespaces that `text` declares. Each is declared on the outermost elements that use it.
    shown: Namespaces,
}

impl Literal {
    pub fn new(depth: usize) -> Literal {
        Literal { depth, text: String::new(), shown: Namespaces::default() }
    }

    /// Adds a start tag. `namespaces` are those of the document at this point.
    pub fn open(
        &mut self,
        name: &str,
        mut attributes: Vec<Attribute>,
        depth: usize,
        namespaces: &Namespaces,
    ) -> Result<(), Fault> {
        attributes.retain(|attribute| declared_prefix(attribute.name).is_none());
        let prefixes = attributes.iter().map(|attribute| split_name(attribute.name).0);
        let mut used: Vec<&str> = prefixes.filter(|prefix| !prefix.is_empty()).chain([split_name(name).0]).collect();
        used.sort_unstable();
        self.text.extend(["<", name]);
        for prefix in used {
            let namespace = namespaces.get(prefix);
            if namespace.is_empty() && !prefix.is_empty() {
                return Err(Fault::syntax(format!("the prefix `{prefix}` is not declared")));
            }
            if self.shown.get(prefix) != namespace {
                self.shown.declare(depth, prefix, namespace);
                let colon = if prefix.is_empty() { "" } else { ":" };
                write_attribute(&format!("xmlns{colon}{prefix}"), namespace, &mut self.text);
            }
        }
        attributes.sort_by_key(|attribute| match split_name(attribute.name) {
            ("", local) => ("", local),
            (prefix, local) => (namespaces.get(prefix), local),
        });
        attributes.iter().for_each(|attribute| write_attribute(attribute.name, &attribute.value, &mut self.text));
        self.text.push('>');
        Ok(())
    }

    pub fn close(&mut self, name: &str, depth: usize) {
        self.text.extend(["</", name, ">"]);
        self.shown.close(depth);
    }
}
