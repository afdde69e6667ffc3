//! What an engine has been told so far, and random changes to that.

use std::collections::BTreeSet;
use std::fmt::Write;

use crate::model::{Atom, Database, Fact, Kind, Program, list};
use crate::random::Random;
use crate::{functions, matching};

#[derive(Clone, Default)]
pub struct World {
    pub base: Database,
    pub program: Program,
    pub outputs: BTreeSet<usize>,
    pub queries: BTreeSet<Atom>,
}

pub fn line(sign: &str, (relation, data): &Fact) -> String {
    format!("{sign}r{relation}({}).\n", list(data))
}

impl World {
    pub fn visible(&self, facts: &Database) -> Database {
        let is_asked = |fact| self.queries.iter().any(|query| matching::matches(query, fact));
        facts.iter().filter(|fact| self.outputs.contains(&fact.0) || is_asked(fact)).cloned().collect()
    }

    /// Makes one random change, and returns it as a statement.
    pub fn change(&mut self, random: &mut Random) -> String {
        let Program { rules, limits, .. } = &mut self.program;
        match random.rng.u8(..20) {
            11 if random.has_effects && random.one_in(2) => match limits.pop_first() {
                Some((relation, size)) => format!("-.limitsize r{relation}(n={size})\n"),
                None => {
                    let (relation, size) = (random.relation().max(random.relation()), random.rng.usize(1..12));
                    limits.insert((relation, size));
                    format!("+.limitsize r{relation}(n={size})\n")
                }
            },
            0..7 => {
                let fact = random.fact();
                self.base.insert(fact.clone());
                line("+", &fact)
            }
            7..12 => {
                let present = random.rng.choice(&self.base).cloned().filter(|_| !random.one_in(6));
                let fact = present.unwrap_or_else(|| random.fact());
                self.base.remove(&fact);
                line("-", &fact)
            }
            12..16 if rules.len() < random.rng.usize(if random.has_algorithms { 6..16 } else { 3..12 }) => {
                let rule = random.rule();
                // How several counters share the numbers is tidelog's own affair.
                if rules
                    .iter()
                    .any(|other| other.outline() == rule.outline() || other.has_counter() && rule.has_counter())
                {
                    return String::new();
                }
                rules.push(rule.clone());
                format!("+{rule}\n")
            }
            12..16 => format!("-{}\n", rules.remove(random.rng.usize(..rules.len()))),
            16 => match random.rng.choice(&self.outputs).copied().filter(|_| !random.one_in(3)) {
                Some(relation) if self.outputs.remove(&relation) => format!("-.output r{relation}\n"),
                _ => {
                    let relation = random.relation().max(random.relation());
                    self.outputs.insert(relation);
                    format!("+.output r{relation}\n")
                }
            },
            _ => match random.rng.choice(&self.queries).cloned().filter(|_| self.queries.len() > random.rng.usize(..8))
            {
                Some(query) if self.queries.remove(&query) => format!("-?- {query}.\n"),
                _ => {
                    let query = random.query();
                    self.queries.insert(query.clone());
                    format!("+?- {query}.\n")
                }
            },
        }
    }

    pub fn as_batch(&self, declarations: &str) -> String {
        let mut text = declarations.to_owned() + &self.base.iter().map(|fact| line("+", fact)).collect::<String>();
        self.program.rules.iter().for_each(|rule| writeln!(text, "+{rule}").unwrap());
        for (relation, size) in &self.program.limits {
            writeln!(text, "+.limitsize r{relation}(n={size})").unwrap();
        }
        self.outputs.iter().for_each(|relation| writeln!(text, "+.output r{relation}").unwrap());
        self.queries.iter().for_each(|query| writeln!(text, "+?- {query}.").unwrap());
        text
    }
}

pub fn declarations(random: &Random, program: &Program) -> String {
    let mut text = "+.type Pair = [n: number, s: symbol]\n".to_owned() + functions::DECLARATIONS;
    for (relation, kinds) in random.relations.iter().enumerate() {
        let name = |kind: &Kind| ["number", "symbol", "Pair", "unsigned", "float"][*kind as usize];
        let columns = kinds.iter().enumerate().map(|(column, kind)| format!("c{column}: {}", name(kind)));
        let domains = program.domains.iter().filter(|(own, _)| *own == relation);
        let domains =
            list(domains.map(|(_, columns)| format!("({})", list(columns.iter().map(|at| format!("c{at}"))))));
        let keyword = if domains.is_empty() { "" } else { " choice-domain " };
        let keyword = if program.equivalences.contains(&relation) { " eqrel" } else { keyword };
        writeln!(text, "+.decl r{relation}({}){keyword}{domains}", list(columns)).unwrap();
    }
    text
}
