//! Modules import in one direction.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those before it.
const LIBRARY: [&str; 13] = [
    "model",
    "mirror",
    "formats",
    "syntax",
    "check",
    "sizes",
    "demand",
    "plan",
    "evaluators",
    "proof",
    "storage",
    "engine",
    "streams",
];
const BINARY: [&str; 4] = ["console", "repl", "server", "cli"];

fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(path)
}

/// The files of a module, but for its tests, which may drive the whole crate.
fn files(module: &Path) -> Vec<PathBuf> {
    match fs::read_dir(module) {
        _ if module.file_stem().is_some_and(|name| name == "tests" || name == "fuzz") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) if module.extension().is_some_and(|extension| extension != "rs") => Vec::new(),
        Err(_) => vec![module.with_extension("rs")],
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| !character.is_alphanumeric() && character != '_').filter(|word| !word.is_empty())
}

/// Each name that follows `crate::` in code, alone or in braces.
fn imports(text: &str) -> Vec<String> {
    let code = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//"))).join("\n");
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| Some(words(path).next()?.to_owned())).collect()
}

/// `root` is the text of the crate's root, which says from which module each public name comes.
fn imports_against(order: &[&str], folder: &Path, root: &str) -> Vec<String> {
    let exports = Vec::from_iter(root.split("pub use ").skip(1).map(|rest| rest.split(';').next().unwrap()));
    let mut faults = Vec::new();
    for (position, module) in order.iter().enumerate() {
        for file in files(&folder.join(module)) {
            for name in imports(&fs::read_to_string(&file).unwrap()) {
                let export = exports.iter().find(|export| words(export).any(|word| word == name));
                let home =
                    export.filter(|_| !order.contains(&&*name)).map_or(&*name, |path| words(path).next().unwrap());
                if order[position + 1..].contains(&home) {
                    faults.push(format!("{} imports {name}, but `{home}` comes after `{module}`", file.display()));
                }
            }
        }
    }
    faults
}

#[test]
fn modules_import_only_those_before_them() {
    let root = fs::read_to_string(source("lib.rs")).unwrap();
    assert_eq!(imports_against(&LIBRARY, &source(""), &root), [""; 0]);
    assert_eq!(imports_against(&BINARY, &source("bin/tidelog"), ""), [""; 0]);
    assert!(!imports_against(&["engine", "model"], &source(""), &root).is_empty(), "a wrong order must be noticed");
}

#[test]
fn every_module_has_a_place_in_the_order() {
    for entry in fs::read_dir(source("")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(LIBRARY.contains(&&*name) || name == "lib.rs" || name == "bin" || name.starts_with('.'), "src/{name}");
    }
}
