//! The current plan for people: as text, stratum by stratum, or as a Graphviz drawing.
//!
//! Columns are written `$1`, `$2` and so on. An index lists its key before a bar, and a step numbers the columns of its
//! left index first, then those of its right one after the key.

use std::collections::BTreeMap;

use tidelog_dataflows::plan::{Formula, Id, Operand, Operation, Role, Route, Split, Spread, Target};
use tidelog_dataflows::values::Word;

use super::Planner;
use super::derivation::Store;
use crate::ir::readable;

/// One operator of the plan.
struct Node {
    name: String,
    text: String,
    inputs: Vec<String>,
    target: Id,
}

impl Planner {
    pub fn explain(&self) -> String {
        let mut strata: BTreeMap<u32, BTreeMap<Id, Vec<String>>> = BTreeMap::new();
        for node in self.nodes() {
            strata
                .entry(self.records.schedules[&node.target].stratum)
                .or_default()
                .entry(node.target)
                .or_default()
                .push(node.text);
        }
        let mut text = String::from("Indexes\n");
        self.indexes().for_each(|(id, _, description)| text += &format!("  index{id} = {description}\n"));
        for (number, stores) in strata.into_values().enumerate() {
            text += &format!("\nStratum {}\n", number + 1);
            for (id, steps) in stores {
                let recursive = if self.records.schedules[&id].recursive { ", recursive" } else { "" };
                let split = match self.store(id).split {
                    Split::AllColumns => String::new(),
                    Split::Column(column) => format!(", split by ${}", column + 1),
                    Split::Nothing => ", on one worker".to_owned(),
                };
                text += &format!("  {}{recursive}{split}\n", self.store_name(id));
                steps.iter().for_each(|step| text += &format!("    <- {step}\n"));
            }
        }
        text
    }

    pub fn draw(&self) -> String {
        let mut text = String::from("digraph plan {\n  rankdir=LR;\n  node [fontname=\"sans-serif\"];\n");
        let mut node = |name: &str, label: &str, shape: &str, inputs: &[String], output: Option<Id>| {
            text +=
                &format!("  {name} [shape={shape}, label=\"{}\"];\n", label.replace('\\', "\\\\").replace('"', "\\\""));
            inputs.iter().for_each(|input| text += &format!("  {input} -> {name};\n"));
            output.iter().for_each(|target| text += &format!("  {name} -> store{target};\n"));
        };
        self.stores.iter().for_each(|(id, _)| node(&format!("store{id}"), &self.store_name(id), "cylinder", &[], None));
        for (id, source, description) in self.indexes() {
            node(
                &format!("index{id}"),
                &format!("index{id} = {description}"),
                "box",
                &[format!("store{source}")],
                None,
            );
        }
        self.nodes().iter().for_each(|own| node(&own.name, &own.text, "ellipse", &own.inputs, Some(own.target)));
        text + "}\n"
    }

    fn store_name(&self, id: Id) -> String {
        match self.stores.get(id) {
            Store::Named(name, _) => readable(name),
            Store::Unit => "true".to_owned(),
            Store::Substitutions(..) => format!("part{id}"),
        }
    }

    fn indexes(&self) -> impl Iterator<Item = (Id, Id, String)> {
        self.records.routes.iter().filter_map(|(_, route)| {
            let Target::Index(id) = route.target else { return None };
            let index = self.records.indexes.get(id).0;
            let spread = if index.spread == Spread::Everywhere { ", on every worker" } else { "" };
            Some((id, route.source, self.route_text(route, Some(index.key)) + spread))
        })
    }

    fn nodes(&self) -> Vec<Node> {
        let (records, mut nodes) = (&self.records, Vec::new());
        let mut feeds: BTreeMap<Target, &Route> = BTreeMap::new();
        for (id, route) in records.routes.iter() {
            feeds.insert(route.target, route);
            if let Target::Store(target) = route.target {
                let (text, inputs) = (self.route_text(route, None), vec![format!("store{}", route.source)]);
                nodes.push(Node { name: format!("route{id}"), text, inputs, target });
            }
        }
        for (id, step) in records.steps.iter() {
            let [left, right] = [step.left, step.right].map(|index| records.indexes.get(index).0);
            let verb = if right.role == Role::Guard { "without" } else { "join" };
            let formula = self.formula_text(&step.formula, left.width + right.width - right.key, Vec::new(), None);
            let inputs = vec![format!("index{}", step.left), format!("index{}", step.right)];
            let text = format!("{} {verb} {} {formula}", inputs[0], inputs[1]);
            nodes.push(Node { name: format!("step{id}"), text, inputs, target: step.target });
        }
        let fed_by = |targets: Vec<Target>| -> (Vec<String>, Vec<String>) {
            let routes = targets.iter().filter_map(|target| feeds.get(target));
            routes
                .map(|route| (format!("[{}]", self.route_text(route, None)), format!("store{}", route.source)))
                .unzip()
        };
        for (id, (triangle, _)) in records.triangles.iter() {
            let (sides, inputs) = fed_by((0..3).map(|side| Target::Side(id, side)).collect());
            let registers = |side: &Vec<usize>| self.list(side.iter().map(|&register| Operand::Register(register)));
            let sides: Vec<String> = sides
                .iter()
                .zip(&triangle.sides)
                .map(|(text, side)| format!("{text} as ({})", registers(side)))
                .collect();
            let registers = triangle.sides.iter().flatten().max().map_or(0, |last| last + 1);
            let text = format!(
                "triangle of {} {}",
                sides.join(", "),
                self.formula_text(&triangle.formula, registers, Vec::new(), None)
            );
            nodes.push(Node { name: format!("triangle{id}"), text, inputs, target: triangle.target });
        }
        for (id, (group, _)) in records.groups.iter() {
            let (sides, inputs) = fed_by(vec![Target::Member(id), Target::Key(id)]);
            let text =
                format!("{} of the last column of {}", group.aggregator.spelling(), sides.join(", for each of "));
            nodes.push(Node { name: format!("group{id}"), text, inputs, target: group.target });
        }
        nodes
    }

    fn route_text(&self, route: &Route, key: Option<usize>) -> String {
        let test = |&(column, word): &(usize, Word)| format!("${} = {}", column + 1, self.dictionary.value(word));
        let (tests, arity) = (route.constants.iter().map(test).collect(), self.stores.get(route.source).arity());
        format!("{} {}", self.store_name(route.source), self.formula_text(&route.formula, arity, tests, key))
    }

    fn formula_text(
        &self,
        formula: &Formula,
        mut registers: usize,
        mut parts: Vec<String>,
        key: Option<usize>,
    ) -> String {
        let record = |branch: &Option<Word>, fields: String| match branch {
            Some(name) => format!("{}({fields})", self.dictionary.value(*name)),
            None => format!("[{fields}]"),
        };
        for operation in &formula.operations {
            let mut new = |count| {
                registers += count;
                self.list((registers - count..registers).map(Operand::Register))
            };
            let list = |operands: &[Operand]| self.list(operands.iter().copied());
            parts.push(match operation {
                Operation::Test(comparison, a, b) => {
                    format!("{} {} {}", list(&[*a]), comparison.spelling(), list(&[*b]))
                }
                Operation::Call(functor, arguments) => {
                    format!("{} = {}({})", new(1), functor.spelling(), list(arguments))
                }
                Operation::Pack { branch, fields } => format!("{} = {}", new(1), record(branch, list(fields))),
                Operation::Unpack { branch, whole, fields } => {
                    format!("{} = {}", record(branch, new(*fields)), list(&[*whole]))
                }
                Operation::InRange(value, arguments) => format!("{} in range({})", list(&[*value]), list(arguments)),
                Operation::Range(arguments) => format!("{} = range({})", new(1), list(arguments)),
            });
        }
        let (front, back) = formula.output.split_at(key.unwrap_or(0));
        let key = key.map(|_| format!("{} | ", self.list(front.iter().copied()))).unwrap_or_default();
        let conditions = if parts.is_empty() { String::new() } else { format!("where {} ", parts.join(", ")) };
        format!("{conditions}gives ({key}{})", self.list(back.iter().copied()))
    }

    fn list(&self, operands: impl Iterator<Item = Operand>) -> String {
        let text = |operand| match operand {
            Operand::Register(register) => format!("${}", register + 1),
            Operand::Constant(word) => self.dictionary.value(word).to_string(),
        };
        operands.map(text).collect::<Vec<_>>().join(", ")
    }
}
