//! A benchmark's program with its constants coded as integers, so that every engine gets the same rules and data.
//! The peers' build script compiles this file too, and must not need tidelog. It reads only what these programs use:
//! one rule a line, with atoms, negation, comparisons, and `min` in a head.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
pub const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";
/// Where the points-to analysis of hmmer and its facts are, within the shared folder.
pub const HMMER: &str = "conformance/example/hmmer";

/// The folder with the public data sets, if there is one.
pub fn shared_folder(checkout: &Path) -> Option<PathBuf> {
    let folder = std::env::var_os("TIDELOG_SHARED").map_or_else(|| checkout.join("../shared"), PathBuf::from);
    folder.join("workloads/expected.tsv").exists().then_some(folder)
}

/// The file of a named program. That of hmmer is not ours, so it may be absent.
pub fn locate(checkout: &Path, name: &str) -> Option<PathBuf> {
    match name {
        "hmmer" => Some(shared_folder(checkout)?.join(HMMER).join("hmmer.dl")),
        _ => Some(checkout.join(format!("benches/programs/{name}.dl"))),
    }
}

#[derive(Clone)]
pub enum Literal {
    Atom { negated: bool, relation: String, terms: Vec<String> },
    Comparison(String),
}

impl Literal {
    pub fn text(&self, rename: fn(&str) -> String) -> String {
        match self {
            Literal::Atom { negated, relation, terms } => {
                format!("{}{}({})", if *negated { "!" } else { "" }, rename(relation), terms.join(", "))
            }
            Literal::Comparison(text) => text.clone(),
        }
    }
}

#[derive(Clone)]
pub struct Rule {
    pub head: Literal,
    pub body: Vec<Literal>,
}

impl Rule {
    pub fn text(&self, rename: fn(&str) -> String) -> String {
        let body: Vec<String> = self.body.iter().map(|literal| literal.text(rename)).collect();
        format!("{} :- {}.\n", self.head.text(rename), body.join(", "))
    }
}

#[derive(Clone, Default)]
pub struct Program {
    pub arities: BTreeMap<String, usize>,
    /// The input relations that some rule reads.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub rules: Vec<Rule>,
    /// Symbols and IRIs as data files spell them, in order of first use. A constant's code is its position.
    pub constants: Vec<String>,
    prefixes: BTreeMap<String, String>,
}

impl Program {
    pub fn read(path: &Path) -> std::io::Result<Program> {
        let prefixes = [("rdf", RDF), ("rdfs", RDFS)].map(|(name, iri)| (name.to_owned(), iri.to_owned()));
        let mut program = Program { prefixes: prefixes.into(), ..Program::default() };
        for line in std::fs::read_to_string(path)?.lines().map(str::trim) {
            if let Some(directives) = line.strip_prefix('.') {
                directives.split(" .").for_each(|directive| program.directive(directive));
            } else if !line.is_empty() && !line.starts_with("//") {
                program.rule(line);
            }
        }
        let bodies = || program.rules.iter().flat_map(|rule| &rule.body);
        let read =
            |input: &String| bodies().any(|it| matches!(it, Literal::Atom { relation, .. } if relation == input));
        program.inputs.retain(read);
        Ok(program)
    }

    fn directive(&mut self, text: &str) {
        let (keyword, rest) = text.split_once(' ').expect("a directive names something");
        let name = rest.split(['(', ':']).next().unwrap_or(rest).trim().to_owned();
        match keyword {
            "decl" => drop(self.arities.insert(name, rest.matches(':').count())),
            "input" => self.inputs.push(name),
            "output" => self.outputs.push(name),
            "prefix" => drop(self.prefixes.insert(name, rest.split(['<', '>']).nth(1).expect("an IRI").to_owned())),
            "type" => {}
            _ => panic!("benchmark programs cannot use .{keyword}"),
        }
    }

    fn rule(&mut self, line: &str) {
        let (head, body) = line.trim_end_matches('.').split_once(":-").expect("one rule a line");
        let head = self.literal(head);
        let mut inside = false;
        let separates = |character: char| {
            inside = character == '(' || inside && character != ')';
            character == ',' && !inside
        };
        let body = body.split(separates).map(|literal| self.literal(literal)).collect();
        self.rules.push(Rule { head, body });
    }

    fn literal(&mut self, text: &str) -> Literal {
        let text = text.trim();
        let Some((name, terms)) = text.strip_suffix(')').and_then(|atom| atom.split_once('(')) else {
            return Literal::Comparison(text.to_owned());
        };
        let terms = terms.split(',').map(|term| self.term(term.trim())).collect();
        Literal::Atom { negated: name.starts_with('!'), relation: name.trim_start_matches('!').to_owned(), terms }
    }

    fn term(&mut self, text: &str) -> String {
        let constant = match text.split_once(':') {
            _ if text.starts_with('"') => text.trim_matches('"').to_owned(),
            Some((prefix, local)) => format!("<{}{local}>", self.prefixes[prefix]),
            None => return text.to_owned(),
        };
        let known = self.constants.iter().position(|other| *other == constant);
        let code = known.unwrap_or_else(|| {
            self.constants.push(constant);
            self.constants.len() - 1
        });
        code.to_string()
    }

    /// The declaration of a relation whose columns are all numbers.
    pub fn declaration(&self, relation: &str, rename: fn(&str) -> String) -> String {
        let columns: Vec<String> = (0..self.arities[relation]).map(|column| format!("c{column}: number")).collect();
        format!(".decl {}({})", rename(relation), columns.join(", "))
    }
}
