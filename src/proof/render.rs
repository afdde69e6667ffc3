//! Writes a proof as text, JSON or DOT. The output is proportional to the list of nodes, however deep the proof is and
//! however often it uses a fact.

use std::collections::VecDeque;
use std::fmt::{self, Display, Formatter, Write};

use serde_json::{Value, json};

use super::{CitedRule, Kind, Node, Proof};

/// In text, a premise that lies deeper than this is proved in a separate tree further down.
const MAX_DEPTH: usize = 12;

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Kind::Base => "base",
            Kind::Derived => "derived",
            Kind::Subsumed => "subsumed",
            Kind::Negation => "negation",
            Kind::Condition => "condition",
            Kind::Absent => "absent",
            Kind::Attempt => "attempt",
            Kind::Failed => "failed",
        }
    }
}

impl Display for Node {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (text, rule) = (&self.text, self.rule.map_or(0, |rule| rule + 1));
        match self.kind {
            Kind::Base => write!(f, "{text}  [base fact]"),
            Kind::Derived => write!(f, "{text}  [rule {rule}]"),
            Kind::Subsumed => write!(f, "{text}  [rule {rule}, subsumed later]"),
            Kind::Negation | Kind::Condition => f.write_str(text),
            Kind::Absent if self.premises.is_empty() => write!(f, "{text}  [not a base fact, and no rule derives it]"),
            Kind::Absent => write!(f, "{text}  [does not hold]"),
            Kind::Attempt => write!(f, "not by rule {rule}"),
            Kind::Failed => write!(f, "{text}  [fails]"),
        }
    }
}

impl Display for CitedRule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text.lines().collect::<Vec<_>>().join("\n    "))?;
        self.place.iter().try_for_each(|(file, line)| write!(f, "  [{file}:{line}]"))
    }
}

impl Display for Proof {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut places: Vec<Option<&str>> = vec![None; self.nodes.len()];
        let mut trees = VecDeque::from([0]);
        while let Some(root) = trees.pop_front() {
            if root > 0 {
                f.write_str("\n\n")?;
            }
            places[root] = None;
            // For each level, the premises that are still to be written.
            let mut levels = vec![std::slice::from_ref(&root)];
            while let Some(level) = levels.last_mut() {
                let Some(&id) = level.split_off_first() else {
                    levels.pop();
                    continue;
                };
                if let [_, outer @ .., own] = &levels[..] {
                    f.write_char('\n')?;
                    outer.iter().try_for_each(|level| f.write_str(if level.is_empty() { "   " } else { "│  " }))?;
                    f.write_str(if own.is_empty() { "└─ " } else { "├─ " })?;
                }
                let node = &self.nodes[id];
                if levels.len() > MAX_DEPTH && !node.premises.is_empty() && places[id].is_none() {
                    places[id] = Some("below");
                    trees.push_back(id);
                }
                match places[id] {
                    Some(place) if !node.premises.is_empty() => write!(f, "{}  [proved {place}]", node.text)?,
                    _ => {
                        write!(f, "{node}")?;
                        places[id] = Some("above");
                        levels.push(&node.premises);
                    }
                }
            }
        }
        for (position, rule) in self.rules.iter().enumerate() {
            write!(f, "{}\nrule {}: {rule}", if position == 0 { "\n" } else { "" }, position + 1)?;
        }
        Ok(())
    }
}

impl Proof {
    /// The proof as `{"fact", "holds", "nodes", "rules"}`. Nodes refer to their premises and rule by position, and the
    /// first is the fact itself. `docs/reference/proofs.md` has the details.
    pub fn to_json(&self) -> Value {
        let node = |node: &Node| json!({"kind": node.kind.name(), "text": node.text, "rule": node.rule, "premises": node.premises});
        let rule = |rule: &CitedRule| {
            let (file, line) = rule.place.clone().unzip();
            json!({"text": rule.text, "file": file, "line": line})
        };
        let mut proof = json!({"fact": self.fact(), "holds": self.holds()});
        proof["nodes"] = self.nodes.iter().map(node).collect();
        proof["rules"] = self.rules.iter().map(rule).collect();
        proof
    }

    /// The proof as a Graphviz drawing, with an arrow from each premise to what it supports.
    pub fn to_dot(&self) -> String {
        let dot = fmt::from_fn(|f| {
            writeln!(f, "digraph proof {{\n  rankdir=BT;\n  node [shape=box];")?;
            for (id, node) in self.nodes.iter().enumerate() {
                let style = match node.kind {
                    Kind::Base => "style=filled",
                    Kind::Derived => "style=solid",
                    Kind::Subsumed => "style=dotted",
                    Kind::Negation | Kind::Condition => "style=rounded",
                    Kind::Absent | Kind::Attempt | Kind::Failed => "style=dashed, color=red",
                };
                writeln!(f, "  n{id} [label=\"{}\", {style}];", escape(&node.to_string()))?;
                node.premises.iter().try_for_each(|premise| writeln!(f, "  n{premise} -> n{id};"))?;
            }
            let rules =
                self.rules.iter().enumerate().map(|(position, rule)| format!("rule {}: {rule}\n", position + 1));
            writeln!(f, "  label=\"{}\";\n}}", escape(&rules.collect::<String>()))
        });
        dot.to_string()
    }
}

/// Graphviz reads both backslash escapes and HTML entities in a quoted label.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', "\\l")
}
