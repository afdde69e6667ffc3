//! Translates the benchmarks' programs for Ascent and FlowLog, each with the glue that makes it a `Peer`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use program::{Literal, Program, Rule};

#[allow(dead_code, reason = "the harness uses the rest")]
#[path = "../harness/program.rs"]
mod program;

const PROGRAMS: [&str; 7] = ["tc", "tc_nonlinear", "same_generation", "rhodfs", "rhodfs_s", "owl2rl", "hmmer"];
/// These aggregate in a head, and only FlowLog runs them.
const AGGREGATING: [&str; 2] = ["shortest_paths", "components"];

fn main() -> io::Result<()> {
    println!("cargo:rerun-if-env-changed=TIDELOG_SHARED");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    let (mut modules, mut arms) = (String::new(), String::new());
    for name in PROGRAMS.into_iter().chain(AGGREGATING) {
        let Some(path) = program::locate(Path::new("../.."), name) else { continue };
        println!("cargo:rerun-if-changed={}", path.display());
        let program = Program::read(&path)?;
        if PROGRAMS.contains(&name) {
            modules += &format!("mod {name} {{ {} }}\n", ascent(&program));
            arms += &format!("{name:?} => tidelog_peers::measure({name}::Rerun::default()),\n");
        }

        let source = out.join(format!("{name}.dl"));
        write_if_changed(&source, &flowlog(&program))?;
        flowlog_build::compile(&source)?;
        write_if_changed(&out.join(format!("flowlog_{name}.rs")), &flowlog_main(name, &program))?;
    }
    let main = format!(
        "fn main() {{ match tidelog_peers::program().as_str() {{ {arms} other => panic!(\"no program {{other}}\") }} }}"
    );
    write_if_changed(&out.join("ascent.rs"), &(modules + &main))
}

/// FlowLog has cargo watch its source, so one that is always written anew would always be built anew.
fn write_if_changed(path: &Path, text: &str) -> io::Result<()> {
    if fs::read_to_string(path).is_ok_and(|old| old == text) {
        return Ok(());
    }
    fs::write(path, text)?;
    fs::File::options().write(true).open(path)?.set_modified(std::time::UNIX_EPOCH)
}

/// A relation's name that is no keyword of Rust or FlowLog, in the lower case that FlowLog gives it.
fn rename(relation: &str) -> String {
    format!("r_{}", relation.to_lowercase())
}

fn each<T>(items: impl IntoIterator<Item = T>, separator: &str, text: impl Fn(T) -> String) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(separator)
}

/// A `match` that runs `statement` for the input relation of `table`, with its tuples in `rows`.
fn dispatch(program: &Program, integer: &str, statement: impl Fn(&str) -> String) -> String {
    let arms = each(&program.inputs, "\n", |input| {
        let tuple = each(0..program.arities[input], " ", |column| format!("row[{column}] as {integer},"));
        let statement = statement(&rename(input));
        format!("{input:?} => {{ let rows: Vec<_> = table.rows().map(|row| ({tuple})).collect(); {statement} }}")
    });
    format!("match table.relation.as_str() {{ {arms} other => panic!(\"no input {{other}}\") }}")
}

fn ascent(program: &Program) -> String {
    let relations = each(&program.arities, "\n", |(name, &arity)| {
        format!("relation {}({});", rename(name), vec!["u32"; arity].join(", "))
    });
    let rules = each(&program.rules, "\n", |rule| {
        let body = each(&rule.body, ", ", |literal| match literal {
            Literal::Comparison(text) => format!("if {text}"),
            atom => atom.text(rename),
        });
        format!("{} <-- {body};", rule.head.text(rename))
    });
    let stage = dispatch(program, "u32", |input| format!("self.next.{input}.extend(rows)"));
    let keep = each(&program.inputs, "\n", |input| format!("next.{0} = self.next.{0}.clone();", rename(input)));
    let size = each(&program.outputs, " + ", |output| format!("self.current.{}.len()", rename(output)));
    format!(
        "ascent::ascent! {{ struct Rules; {relations} {rules} }}
        #[derive(Default)]
        pub struct Rerun {{ current: Rules, next: Rules }}
        impl tidelog_peers::Peer for Rerun {{
            fn stage(&mut self, table: tidelog_peers::Table, retract: bool) {{
                assert!(!retract, \"Ascent only gains facts\");
                {stage}
            }}
            fn prepare(&mut self, last: bool) {{
                let mut next = Rules::default();
                if !last {{ {keep} }}
                self.current = std::mem::replace(&mut self.next, next);
            }}
            fn commit(&mut self) -> u64 {{ self.current.run(); ({size}) as u64 }}
        }}"
    )
}

/// Takes `min` out of the heads, and returns its column for each such relation. FlowLog has it in the declaration.
fn take_least(rules: &mut [Rule]) -> BTreeMap<String, usize> {
    let mut columns = BTreeMap::new();
    for rule in rules {
        let Literal::Atom { relation, terms, .. } = &mut rule.head else { continue };
        for (column, term) in terms.iter_mut().enumerate() {
            if let Some(value) = term.strip_prefix("min(").and_then(|rest| rest.strip_suffix(')')) {
                *term = value.to_owned();
                columns.insert(relation.clone(), column);
            }
        }
    }
    columns
}

fn flowlog(program: &Program) -> String {
    let mut rules = program.rules.clone();
    let least = take_least(&mut rules);
    let relations = each(program.arities.keys(), "", |name| {
        let mut declaration = program.declaration(name, rename);
        if let Some(column) = least.get(name) {
            declaration = declaration.replace(&format!("c{column}: number"), &format!("c{column}: min<number>"));
        }
        match program.inputs.contains(name) {
            true => format!("{declaration} mutable\n.input {}\n", rename(name)),
            false => format!("{declaration}\n"),
        }
    });
    let sizes = each(&program.outputs, "", |output| format!(".printsize {}\n", rename(output)));
    relations + &sizes + &each(&rules, "", |rule| rule.text(rename))
}

fn flowlog_main(name: &str, program: &Program) -> String {
    let stage = dispatch(program, "i32", |input| {
        format!("if retract {{ self.engine.remove_{input}(rows) }} else {{ self.engine.insert_{input}(rows) }}")
    });
    let growth = each(&program.outputs, " + ", |output| format!("results.{}_size", rename(output)));
    format!(
        "#[allow(warnings)]
        mod generated {{ include!(concat!(env!(\"OUT_DIR\"), \"/{name}.rs\")); }}
        struct Live {{ engine: generated::IncrementalEngine, facts: i64 }}
        impl tidelog_peers::Peer for Live {{
            fn stage(&mut self, table: tidelog_peers::Table, retract: bool) {{ {stage} }}
            fn commit(&mut self) -> u64 {{
                let results = self.engine.commit();
                self.facts += i64::from({growth});
                self.facts as u64
            }}
        }}
        fn main() {{
            let engine = generated::IncrementalEngine::new(tidelog_peers::workers());
            tidelog_peers::measure(Live {{ engine, facts: 0 }})
        }}"
    )
}
