//! Real programs: rules from public checkouts, with facts and Soufflé's sizes from the shared folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::Fallible;
use crate::plan::Plan;
use crate::process::{self, Answer, OUTPUTS, Process};

/// The checkout that each program needs within `$TIDELOG_SOURCES`.
const CHECKOUTS: [(&str, &str); 4] =
    [("doop", "doop"), ("doop-micro", "doop"), ("ddisasm", "ddisasm"), ("crdt", "dynamic-datalog")];

#[derive(Clone, Default)]
pub struct RealProgram {
    pub name: &'static str,
    /// A scratch folder of its own.
    pub folder: PathBuf,
    pub rules: PathBuf,
    pub facts: PathBuf,
    /// The rows of each output file.
    pub sizes: Vec<(String, u64)>,
    include_dir: Option<PathBuf>,
    macros: &'static [&'static str],
    /// The name of a library of functors in `folder`.
    library: Option<&'static str>,
}

/// An `.input` directive.
pub struct Input {
    pub relation: String,
    pub file: String,
    pub delimiter: String,
}

/// Runs a tool to its end, and returns what it printed.
pub fn execute(command: &mut Command) -> Fallible<String> {
    let output = command.stderr(Stdio::piped()).output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        false => Err(format!("{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

/// Those of the named programs that are wanted and can be had.
pub fn programs(plan: &mut Plan, names: &[&'static str]) -> Fallible<Vec<RealProgram>> {
    let shared = plan.shared().map(|shared| shared.join("real")).filter(|folder| folder.exists());
    let sources = process::named_by("TIDELOG_SOURCES")?;
    let mut programs = Vec::new();
    for &name in names {
        if !plan.wants(name) {
            continue;
        }
        let checkout = match CHECKOUTS.iter().find(|(program, _)| *program == name) {
            None => Ok(PathBuf::new()),
            Some((_, checkout)) => (sources.as_ref().map(|sources| sources.join(checkout)).filter(|it| it.exists()))
                .ok_or_else(|| format!("the checkout `{checkout}` in $TIDELOG_SOURCES")),
        };
        let source = match (&shared, checkout) {
            (Some(shared), Ok(checkout)) => {
                programs.push(RealProgram::prepare(name, shared, &checkout, plan.scratch.path().join(name))?);
                "public"
            }
            (_, checkout) => {
                let need = checkout.err().unwrap_or_else(|| "the folder `real` in $TIDELOG_SHARED".to_owned());
                eprintln!("{name} is left out: it needs {need}");
                "absent"
            }
        };
        plan.sources.insert(name.to_owned(), source.to_owned());
    }
    Ok(programs)
}

impl RealProgram {
    fn prepare(name: &'static str, shared: &Path, checkout: &Path, folder: PathBuf) -> Fallible<RealProgram> {
        fs::create_dir(&folder)?;
        let mut program = RealProgram { name, facts: folder.join("facts"), folder: folder.clone(), ..Self::default() };
        for line in fs::read_to_string(shared.join("expected.tsv"))?.lines() {
            if let Some((file, rows)) = line.strip_prefix(&format!("{name}\t")).and_then(|it| it.split_once('\t')) {
                program.sizes.push((file.to_owned(), rows.parse()?));
            }
        }
        if name == "crdt" {
            let problem = checkout.join("problems/crdt");
            execute(Command::new("unzip").arg(problem.join("input.zip")).current_dir(&folder))?;
            return Ok(RealProgram { rules: problem.join("query.dl"), facts: folder.join("input"), ..program });
        }
        execute(Command::new("tar").arg("-xf").arg(shared.join(format!("{name}.tar.xz"))).current_dir(&folder))?;
        Ok(match name {
            "doop-micro" => {
                RealProgram { rules: checkout.join("souffle-logic/analyses/micro/self-contained.dl"), ..program }
            }
            "doop" => RealProgram {
                rules: shared.join("doop.dl"),
                include_dir: Some(checkout.join("souffle-logic")),
                macros: &[
                    "CONFIGURATION=ContextInsensitiveConfiguration",
                    "MERGE_LIBRARY_OBJECTS_PER_METHOD",
                    "X_STATS_DEFAULT",
                ],
                ..program
            },
            "ddisasm" => {
                // The stand-ins for its functors are plain C functions, which take no symbol table.
                let (rules, symbols) = (folder.join("rules"), folder.join("rules/symbols.dl"));
                execute(Command::new("cp").arg("-R").arg(checkout.join("src/datalog")).arg(&rules))?;
                fs::write(&symbols, fs::read_to_string(&symbols)?.replace(" stateful", ""))?;
                let flags = ["-O2", "-shared", "-fPIC", "-o", "libbytes.so"];
                execute(Command::new("cc").args(flags).arg(shared.join("bytes.c")).current_dir(&folder))?;
                RealProgram { rules: rules.join("main.dl"), macros: &["ARCH_AMD64"], library: Some("bytes"), ..program }
            }
            _ => RealProgram { rules: shared.join(name).with_extension("dl"), ..program },
        })
    }

    /// The program, as both tidelog and Soufflé are told it.
    pub fn arguments(&self) -> Vec<String> {
        let mut arguments = vec![self.rules.display().to_string()];
        arguments.extend(self.include_dir.iter().map(|folder| format!("-I{}", folder.display())));
        if !self.macros.is_empty() {
            arguments.extend(["-M".to_owned(), self.macros.join(" ")]);
        }
        if let Some(library) = self.library {
            arguments.extend([format!("-L{}", self.folder.display()), format!("-l{library}")]);
        }
        arguments
    }

    /// A command that is further told where the facts are, and must write outputs of the right sizes.
    pub fn process(&self, binary: &Path, arguments: Vec<String>) -> Process {
        let mut process = Process { binary: binary.to_owned(), arguments, ..Process::default() };
        process.answer = Answer::Sizes(self.sizes.clone());
        if self.library.is_some() {
            let sections = self.folder.join("facts/sections.hex");
            process.environment = vec![("SECTIONS", sections), ("LD_LIBRARY_PATH", self.folder.clone())];
        }
        process.with(["-F", &self.facts.display().to_string(), "-D", OUTPUTS])
    }

    pub fn tidelog(&self, binary: &Path) -> Process {
        self.process(binary, [vec!["run".to_owned()], self.arguments()].concat())
    }

    /// It reads only what these programs use: one directive a line, and none with facts inside a component.
    pub fn inputs(&self) -> Fallible<Vec<Input>> {
        let mut preprocessor = Command::new("cc");
        preprocessor.args(["-E", "-P", "-w", "-x", "c"]).args(self.macros.iter().map(|name| format!("-D{name}")));
        preprocessor.args(self.include_dir.iter().map(|folder| format!("-I{}", folder.display())));
        let text = execute(preprocessor.arg(&self.rules))?;
        let mut inputs = Vec::new();
        for directive in text.lines().filter_map(|line| line.trim().strip_prefix(".input ")) {
            let (relations, options) = directive.split_once('(').unwrap_or((directive, ""));
            let option = |key: &str| Some(options.split_once(key)?.1.split('"').nth(1)?.to_owned());
            inputs.extend(relations.split(',').map(str::trim).map(|relation| Input {
                relation: relation.to_owned(),
                file: option("filename").unwrap_or_else(|| format!("{relation}.facts")),
                delimiter: option("delimiter").unwrap_or_else(|| "\\t".to_owned()),
            }));
        }
        Ok(inputs)
    }
}
