//! Shows the current plan to people: as text, stratum by stratum, or as a Graphviz drawing.

use std::collections::BTreeMap;
use std::fmt::Write;

use tidelog_dataflows::plan::{self, Best, Condition, Coverage, Grouping, Id, Mode, Role, Split, Term};

use super::Planner;
use super::draft::Store;
use crate::model::ir::readable;
use crate::model::print::joined;

const ORDER: &str =
    "// No order of joins and no index is shown, since a run picks them batch by batch from the rows at hand.
// `--profile` shows what they came to.\n";

impl Planner {
    pub fn explain(&self) -> String {
        let mut strata: BTreeMap<u32, BTreeMap<Id, Vec<&plan::Rule>>> = BTreeMap::new();
        for (_, rule) in self.sent.rules.iter() {
            let stratum = strata.entry(self.sent.schedules[&rule.target].stratum).or_default();
            stratum.entry(rule.target).or_default().push(rule);
        }
        let mut text = String::from(ORDER);
        for (number, stores) in strata.into_values().enumerate() {
            let _ = writeln!(text, "\nStratum {}", number + 1);
            for (id, rules) in stores {
                let _ = writeln!(text, "  {}", self.store_text(id));
                rules.into_iter().for_each(|rule| _ = writeln!(text, "    {}", self.rule_text(rule)));
            }
        }
        text
    }

    pub fn draw(&self) -> String {
        let mut text = String::from("digraph plan {\n  rankdir=LR;\n  node [fontname=\"sans-serif\"];\n");
        let quoted = |label: String| label.replace('\\', "\\\\").replace('"', "\\\"");
        for (id, _) in self.stores.iter() {
            let _ = writeln!(text, "  store{id} [shape=cylinder, label=\"{}\"];", quoted(self.store_text(id)));
        }
        for (id, rule) in self.sent.rules.iter() {
            let _ = writeln!(text, "  rule{id} [shape=box, label=\"{}\"];", quoted(self.rule_text(rule)));
            rule.atoms.iter().for_each(|atom| _ = writeln!(text, "  store{} -> rule{id};", atom.store));
            let _ = writeln!(text, "  rule{id} -> store{};", rule.target);
        }
        text + "}\n"
    }

    pub(super) fn store_name(&self, id: Id) -> String {
        match *self.stores.get(id) {
            Store::Named(ref name, _) => readable(name),
            Store::Part { .. } => format!("part{id}"),
            Store::Copy(source, _) => format!("{}_copy{id}", self.store_name(source)),
            Store::Twin(source) => format!("{}_gathered", self.store_name(source)),
        }
    }

    fn store_text(&self, id: Id) -> String {
        let mut parts = vec![self.store_name(id)];
        parts.extend(self.records[&id].grouping.map(|Grouping { aggregator, coverage }| {
            let members = match coverage {
                Coverage::All => "",
                Coverage::SoFar => ", round by round",
                Coverage::Within(_) => " within each of its bounds, from a search tree",
            };
            format!("the {} of each key{members}", aggregator.spelling())
        }));
        match &self.sent.schedules[&id].mode {
            Mode::Once => {}
            Mode::Recursive => parts.push("recursive".to_owned()),
            Mode::Best(Best { column, is_greatest, .. }) => {
                let which = if *is_greatest { "greatest" } else { "least" };
                parts.push(format!("keeps the {which} of column {} step by step", column + 1));
            }
            Mode::Ordered(admission) => {
                parts.push("computed afresh when a change concerns its stratum".to_owned());
                for admission in admission.iter() {
                    let columns =
                        |domain: &Vec<usize>| joined(domain.iter().map(|column| column + 1), ", ").to_string();
                    parts.extend(
                        admission.domains.iter().map(|domain| format!("one fact for columns ({})", columns(domain))),
                    );
                    parts.extend(admission.limit.map(|limit| format!("until it has {limit} facts")));
                    parts.extend(admission.numbering.map(|_| "numbered in its last column".to_owned()));
                }
            }
        }
        parts.extend(self.splits.get(&id).map(|split| match split {
            Split::AllColumns => "split by all columns".to_owned(),
            Split::Column(column) => format!("split by column {}", column + 1),
            Split::First => "in process 0".to_owned(),
            Split::Everywhere => "in every process".to_owned(),
        }));
        parts.join(", ")
    }

    fn rule_text(&self, rule: &plan::Rule) -> String {
        let atom = |store: Id, terms: &[Term]| format!("{}({})", self.store_name(store), self.list(terms));
        let head = match rule.role {
            Role::Fact => atom(rule.target, &rule.head),
            Role::Member => format!("member of {}", atom(rule.target, &rule.head)),
            Role::Key => format!("key of {}", atom(rule.target, &rule.head[..rule.head.len() - 1])),
            Role::Dominated => format!("remove {}", atom(rule.target, &rule.head)),
        };
        let atoms = rule
            .atoms
            .iter()
            .map(|own| if own.is_negated { "!" } else { "" }.to_owned() + &atom(own.store, &own.terms));
        let body = Vec::from_iter(atoms.chain(rule.conditions.iter().map(|condition| self.condition_text(condition))));
        if body.is_empty() { head + "." } else { format!("{head} :- {}.", body.join(", ")) }
    }

    fn condition_text(&self, condition: &Condition) -> String {
        let one = |term: &Term| self.list(&[*term]);
        match condition {
            Condition::Test(comparison, a, b) => format!("{} {} {}", one(a), comparison.spelling(), one(b)),
            Condition::Differ(pairs) => {
                let (own, other): (Vec<Term>, Vec<Term>) = pairs.iter().copied().unzip();
                format!("[{}] != [{}]", self.list(&own), self.list(&other))
            }
            Condition::Call { result, functor, arguments } => {
                format!("{} = {}({})", one(result), functor.spelling(), self.list(arguments))
            }
            Condition::Record { whole, branch: None, fields } => format!("{} = [{}]", one(whole), self.list(fields)),
            Condition::Record { whole, branch: Some(name), fields } => {
                format!(
                    "{} = ${}({})",
                    one(whole),
                    self.dictionary.value(*name).to_string().trim_matches('"'),
                    self.list(fields)
                )
            }
            Condition::Range { value, arguments } => format!("{} = range({})", one(value), self.list(arguments)),
        }
    }

    fn list(&self, terms: &[Term]) -> String {
        let text = |term: &Term| match *term {
            Term::Variable(variable) => format!("v{}", variable + 1),
            Term::Constant(word) => self.dictionary.value(word).to_string(),
            Term::Any => "_".to_owned(),
        };
        joined(terms.iter().map(text), ", ").to_string()
    }
}
